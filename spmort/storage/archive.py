"""Writing and reading the zip."""

import json
import zipfile
import zlib
from io import BytesIO
from pathlib import Path

import numpy as np
from numpy.lib.format import read_array

from spmort import __version__
from spmort.errors import DataError
from spmort.results.core import Fitted
from spmort.storage import schema, values
from spmort.storage.migrations import VERSION, migrate
from spmort.writing import replacing

FORMAT, _DOCUMENT = "spmort-fit", "fit.json"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
)


def write(fit: Fitted, path: Path) -> None:
    arrays: values.Arrays = {}
    content = {name: values.encode(value, arrays) for name, value in schema.stored(fit).items()}
    document = {"format": FORMAT, "version": VERSION, "spmort": __version__, "fit": content}
    with replacing(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
        archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))


def read(path: Path) -> Fitted:
    """Read and check the file. No code in it is ever run."""
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            if document["format"] != FORMAT or document["version"] < 1:
                raise ValueError("another format")
            if (version := document["version"]) <= VERSION:
                # Reading a member whole tests its checksum before NumPy parses any of it.
                names = (name for name in archive.namelist() if name.endswith(".npy"))
                arrays = {name: read_array(BytesIO(archive.read(name)), allow_pickle=False) for name in names}
                content = migrate(document["fit"], version)
                return schema.restored({name: values.decode(value, arrays) for name, value in content.items()})
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise DataError(f"Cannot open {path}: {error.strerror}. Give the file that fit.save wrote.") from error
    except _DAMAGE as error:
        raise DataError(
            f"{path} is truncated, damaged or not a saved fit ({error}). Copy it again, or save the fit anew."
        ) from error
    raise DataError(
        f"{path} has format version {version}, from a newer spmort; this one reads up to version {VERSION}. "
        "Upgrade spmort."
    )
