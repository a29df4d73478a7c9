"""`spmort report`: the pages again, from saved fits."""

from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from spmort.cli.arguments.recorder import Recorder
from spmort.cli.folder import Folder, saved
from spmort.cli.folder.record import runs
from spmort.cli.writers import output, pages
from spmort.errors import about

if TYPE_CHECKING:
    import pandas as pd

    from spmort import Fit


def add_arguments(parser: Recorder) -> None:
    saved.add_arguments(parser)
    pages.add_arguments(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: the fit's folder, whose pages are replaced")
    parser.add_argument("--overwrite", action="store_true", help="write into another folder that is not empty")


def run(options: Namespace) -> None:
    from spmort.publish.report.study import Study

    files = saved.paths(options.fit)
    out = options.out or files[0].parent
    beside = out.resolve() == files[0].parent.resolve()
    output.prepare(out, overwrite=options.overwrite or beside)
    options.title, options.whole = (
        getattr(options, name) or _earlier(files[0].parent, name) for name in ("title", "whole")
    )
    tag = _tag(files[0]) if len(files) == 1 else ""
    with Folder(out, options, files, replace=beside) as folder:
        folder.expect([*(f"report{_tag(path)}.html" for path in files), f"explore{tag}.html"])
        written = pages.Pages(folder, options.title, several=len(files) > 1, tag=tag)
        for path, fit in saved.each(files):
            with about(fit.data.sex):
                written.add(Study(fit, options.whole), _tag(path), _backtest(path, fit))
        written.finish()


def _earlier(folder: Path, option: str) -> str | None:
    """The last value of an `option` that was given for the folder's pages since its fit was made, if any."""
    for run in reversed(runs(folder)):
        if (value := run.get("settings", {}).get(option)) or any(name.endswith(".spmort") for name in run["files"]):
            return value
    return None


def _tag(path: Path) -> str:
    """The suffix that the pages of a saved fit have in their names.

    >>> [_tag(Path(name)) for name in ("fit.spmort", "fit_male.spmort", "city.spmort")]
    ['', '_male', '_city']
    """
    return "" if path.stem == "fit" else f"_{path.stem.removeprefix('fit_')}"


def _backtest(path: Path, fit: "Fit") -> "pd.DataFrame | str | None":
    """The backtest that was written with a forecast, or a sentence to say that there is none; None for other fits."""
    import pandas as pd

    if fit.data.projected is None:
        return None
    if any({path.name, "backtest.csv"} <= set(run["files"]) for run in runs(path.parent)):
        scores = pd.read_csv(path.with_name("backtest.csv"), index_col=0)
        if len(of_sex := scores[scores["sex"] == fit.data.sex] if "sex" in scores else scores):
            return of_sex
    return "spmort forecast wrote no backtest.csv with this fit."
