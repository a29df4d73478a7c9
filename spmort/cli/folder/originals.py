"""The files that a command reads, which its results must never replace."""

import glob
from argparse import Namespace
from pathlib import Path

from spmort.errors import DataError

_OPTIONS = (
    "counts more_counts population areas neighbours lookup standard future_population excess among config "
    "population_error_file completeness_file"
)
_BESIDE_A_SHAPEFILE = (".dbf", ".shx", ".prj", ".cpg")


def named(options: Namespace) -> list[Path]:
    """The files that the options or their description name, or that their patterns match."""
    paths: list[Path] = []
    for given in filter(None, [*(getattr(options, name, None) for name in _OPTIONS.split()), _described(options)]):
        for path in (Path(one).expanduser() for one in (given if isinstance(given, list) else [given])):
            paths += [path] if path.exists() else map(Path, sorted(glob.glob(str(path))))
            if path.suffix.lower() == ".shp":
                paths += [path.with_suffix(suffix) for suffix in _BESIDE_A_SHAPEFILE]
    return paths


def _described(options: Namespace) -> list[str]:
    """The files of a description, if COUNTS is one."""
    if not str(counts := getattr(options, "counts", "")).lower().endswith(".toml"):
        return []
    from spmort.reading.description.parsing import parsed

    return list({section.file: 0 for section in parsed(Path(counts).expanduser())._sections})


def among(path: Path, inputs: list[Path]) -> Path | None:
    """The input that is the same file as `path`, under whatever name or link."""
    return next((one for one in inputs if path.exists() and one.exists() and path.samefile(one)), None)


def protect(target: Path, inputs: list[Path]) -> None:
    """Refuse to write at `target` if an input is there, or something that is no file."""
    if source := among(target, inputs):
        raise DataError(f"Writing {target} would replace the input {source}. Rename that, or choose another --out.")
    if target.exists() and not target.is_file():
        raise DataError(f"Cannot write {target}: it is a folder or a device. Move it, or choose another --out.")
