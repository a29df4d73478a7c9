"""The saved fit: a zip of NumPy arrays and one JSON document, described in docs/file-format.md."""

import json
import os
import zipfile
import zlib
from dataclasses import fields
from io import BytesIO
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
from scipy import sparse

from spmort import __version__
from spmort.data import MortalityData
from spmort.engine.newton import Mode
from spmort.engine.selection import Selection
from spmort.errors import DataError, SpmortError
from spmort.extras import require
from spmort.results.core import Fitted, Kind
from spmort.terms import Penalty, Term

FORMAT, VERSION = "spmort-fit", 2
_DOCUMENT = "fit.json"
_RECORDS = {kind.__name__: kind for kind in (Term, Penalty, Mode, Selection)}
_DATA = ("deaths", "exposure", "ages", "years", "areas", "neighbours", "boundaries", "sex", "notes")


def write(fit: Fitted, path: Path) -> None:
    """Write beside `path`, and move the file into place only when it is complete."""
    partial = path.parent / f".{uuid4().hex}.partial"
    state = {name.lstrip("_"): value for name, value in fit.__getstate__().items() if name != "_problem"}
    try:
        with partial.open("wb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                content = {name: _encode(value, archive) for name, value in state.items()}
                document = {"format": FORMAT, "version": VERSION, "spmort": __version__, "fit": content}
                archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise DataError(f"Cannot save to {path}: {error.strerror or error}. Choose another path.") from error
    finally:
        if partial.exists():
            partial.unlink()


def read(path: Path, kind: type[Kind]) -> Kind:
    """Read and check the file. No code in it is ever run."""
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            if document["format"] != FORMAT:
                raise ValueError("another format")
            if document["version"] > VERSION:
                raise DataError(
                    f"{path} has format version {document['version']}, from a newer spmort; this one reads up to "
                    f"version {VERSION}. Upgrade spmort."
                )
            names = [field.name for field in fields(kind) if field.name != "_problem"]
            fit = kind(**{name: _decode(document["fit"][name.lstrip("_")], archive) for name in names})
        if not fit._mode.coef.shape == fit._mode.anchor.shape == (fit._design.size,):
            raise ValueError("the coefficients do not match the terms")
    except SpmortError:
        raise
    except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise DataError(f"Cannot open {path}: {error.strerror}. Give the file that fit.save wrote.") from error
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        OSError,
        RuntimeError,
        LookupError,
        TypeError,
        ValueError,
    ) as error:
        raise DataError(
            f"{path} is truncated, damaged or not a saved fit ({error}). Copy it again, or save the fit anew."
        ) from error
    return fit


def _encode(value: Any, archive: zipfile.ZipFile) -> Any:
    """JSON for `value`. Whatever is not plain JSON becomes an object with one key, which names its kind."""

    def each(*items: Any) -> list[Any]:
        return [_encode(item, archive) for item in items]

    if isinstance(value, np.generic):
        value = value.item()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": str(value)}
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list):
        return each(*value)
    if isinstance(value, tuple):
        return {"tuple": each(*value)}
    if isinstance(value, dict):
        return {"dict": dict(zip(value, each(*value.values()), strict=True))}
    if isinstance(value, np.ndarray):
        name = f"{len(archive.namelist())}.npy"
        with archive.open(name, "w", force_zip64=True) as member:
            np.lib.format.write_array(member, value, allow_pickle=False)
        return {"array": name}
    if isinstance(value, sparse.csr_array):
        return {"csr": each(value.data, value.indices, value.indptr, value.shape)}
    if type(value) in _RECORDS.values():
        return {type(value).__name__: _encode({f.name: getattr(value, f.name) for f in fields(value)}, archive)}
    if isinstance(value, MortalityData):
        return {"data": _encode({name: getattr(value, name) for name in _DATA}, archive)}
    if isinstance(value, pd.DataFrame):
        return {"table": each(value.index, *(column for _, column in value.items()))}
    if getattr(getattr(value, "dtype", None), "name", "") == "geometry":
        return {"shapes": each(value.index, value.to_wkb(hex=True).tolist(), value.crs and value.crs.to_wkt())}
    if isinstance(value, pd.Index | pd.Series):
        if isinstance(value.dtype, pd.CategoricalDtype):
            return {"categorical": each(value.name, value.array.codes, value.dtype.categories, value.dtype.ordered)}
        plain = isinstance(value.dtype, np.dtype) and value.dtype.kind != "O"
        return {"column": each(value.name, str(value.dtype), value.to_numpy() if plain else value.tolist())}
    return str(value)  # A date or another object in a column of the areas.


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    if kind == "dict":
        return {name: _decode(item, archive) for name, item in content.items()}
    parts = _decode(content, archive)
    match kind:
        case "float":
            return float(parts)
        case "tuple":
            return tuple(parts)
        case "array":
            # Reading it whole tests its checksum before NumPy parses any of it.
            return np.lib.format.read_array(BytesIO(archive.read(parts)), allow_pickle=False)
        case "csr":
            matrix = sparse.csr_array(tuple(parts[:3]), shape=parts[3])
            matrix.check_format()
            return matrix
        case "data":
            data = object.__new__(MortalityData)  # They were checked and repaired once, and must not change.
            vars(data).update({name: parts[name] for name in _DATA})
            return data
        case "table":
            return pd.DataFrame({c.name: c.set_axis(pd.Index(parts[0])) for c in parts[1:]}, pd.Index(parts[0]))
        case "shapes":
            geopandas = require("geopandas", extra="geo", purpose="A fit saved with boundaries")
            return geopandas.GeoSeries.from_wkb(parts[1], index=pd.Index(parts[0]), crs=parts[2])
        case "categorical":
            return pd.Series(pd.Categorical.from_codes(parts[1], pd.Index(parts[2]), parts[3]), name=parts[0])
        case "column":
            return pd.Series(parts[2], dtype=parts[1], name=parts[0])
    return _RECORDS[kind](**parts)
