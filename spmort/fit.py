"""The one class that every model returns."""

from html import escape
from os import PathLike
from pathlib import Path

from spmort.publish.explore import write_explorer
from spmort.publish.report import write_report
from spmort.results.tables import Tables
from spmort.storage import archive


class Fit(Tables):
    """A fitted model: arrays of log rates, and tables of what follows from them, each with an interval.

    Most tables take these options.

    - ``by`` groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area. A group's rates
      are means weighted by exposure, and its interval respects the covariance between its areas.
    - ``years`` picks a year or a list of years, with a row for each.
    - ``periods`` pools years: a list of ``(first, last)``, or a dict from names to such spans or to lists.
    - ``level`` is the coverage of the intervals, which take the smoothing parameters as known.
    - ``seed`` fixes random draws. Without it, a fit repeats its own, which are independent of any other fit's.
    """

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, whole or not at all, for `spmort.load`. The file holds the raw counts."""
        archive.write(self, Path(path))

    def report(self, path: str | PathLike[str], *, title: str | None = None) -> None:
        """Write one self-contained HTML page of findings and checks."""
        write_report(self, Path(path), title=title)

    def explore(self, path: str | PathLike[str], *, title: str | None = None) -> None:
        """Write one self-contained HTML page on which a reader looks up any area."""
        write_explorer(self, Path(path), title=title)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"


def load(path: str | PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this version of spmort or an earlier one."""
    return Fit(**vars(archive.read(Path(path))))
