"""The one class that every model returns."""

from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path

import pandas as pd

from spmort.results import agreement, contrasts, diagnosis, measures, sampling, storage, summary
from spmort.results.checks import compare_direct, overdispersion, residuals
from spmort.results.core import Fitted


class Fit(Fitted):
    """A fitted model: arrays of log rates, and tables of what follows from them, each with an interval.

    Most tables take these options.

    - ``by`` groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area. A group's rates
      are means weighted by exposure, and its interval respects the covariance between its areas.
    - ``years`` picks a year or a list of years, with a row for each.
    - ``periods`` pools years: a list of ``(first, last)``, or a dict from names to such spans or to lists.
    - ``level`` is the coverage of the intervals, which take the smoothing parameters as known.
    - ``seed`` fixes random draws. Without it, a fit repeats its own, which are independent of any other fit's.
    """

    rates = measures.rates
    life_expectancy = measures.life_expectancy
    life_table = measures.life_table
    death_probability = measures.death_probability
    standardised_rate = measures.standardised_rate
    smr = measures.smr

    change = contrasts.change
    difference = contrasts.difference
    shock_effect = contrasts.shock_effect
    inequality = contrasts.inequality

    draw_rates = sampling.draw_rates
    derive = sampling.derive
    dissimilarity = sampling.dissimilarity

    compare_areas = agreement.compare_areas
    compare_direct = compare_direct
    residuals = residuals
    overdispersion = overdispersion

    @cached_property
    def checks(self) -> pd.DataFrame:
        """A row for each check that the fit makes of itself: whether it ``passed``, and its ``finding``."""
        return pd.DataFrame(diagnosis.diagnose(self)).set_index("name").rename_axis("check")

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, whole or not at all, for `spmort.load`. The file holds the raw counts."""
        storage.write(self, Path(path))

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page of findings and checks."""
        from spmort.report import write_report  # The one import that runs upward: pages are built on `Fit`.

        write_report(self, Path(path))

    def summary(self) -> str:
        """The model, the data, how well it fits, its terms and smoothing parameters, its checks, and any notes."""
        return summary.text(self, self.checks)

    def __repr__(self) -> str:
        areas, years, ages = self.data.shape
        outcome = "" if self.converged else ", not converged"
        return f"<Fit of {self.model} to {areas:,} x {years} x {ages} cells: ED {self.ed:,.1f}{outcome}>"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"


def load(path: str | PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this version of spmort or an earlier one."""
    return storage.read(Path(path), Fit)
