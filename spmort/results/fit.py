"""The one class that every model returns."""

from html import escape
from os import PathLike
from pathlib import Path

from spmort.results import checks, contrasts, measures, sampling, storage
from spmort.results.core import Fitted


class Fit(Fitted):
    """A fitted model: arrays of log rates, and tables of what follows from them, each with an interval.

    Most tables take these options.

    - ``by`` groups the areas: a column of ``data.areas``, ``"all"``, or a label for each area. A group's rates
      are means weighted by exposure, and its interval respects the covariance between its areas.
    - ``years`` picks a year or a list of years, with a row for each.
    - ``periods`` pools years: a list of ``(first, last)``, or a dict from names to such spans or to lists.
    - ``level`` is the coverage of the intervals, which take the smoothing parameters as known.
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

    compare_direct = checks.compare_direct
    residuals = checks.residuals
    overdispersion = checks.overdispersion

    def save(self, path: str | PathLike[str]) -> None:
        """Write the fit, whole or not at all, for `spmort.load`. The file holds the raw counts."""
        storage.write(self, Path(path))

    def report(self, path: str | PathLike[str]) -> None:
        """Write one self-contained HTML page of findings and checks."""
        from spmort.report import write_report  # The one import that runs upward: pages are built on `Fit`.

        write_report(self, Path(path))

    def summary(self) -> str:
        """The model, the data, how well it fits, its terms and smoothing parameters, and any notes."""
        outcome = "converged" if self.converged else "DID NOT CONVERGE"
        width = 2 + max(len(name) for name in ("smoothing", *self.smoothing, *self.ed_by_term))
        lines = [
            f"Model     {self.model}",
            f"Data      {repr(self.data).removeprefix('<MortalityData: ').removesuffix('>')}",
            f"Fit       {outcome}; {self.criterion.upper()} {self.criterion_value:,.2f}, "
            f"deviance {self.deviance:,.2f}, effective dimension (ED) {self.ed:,.2f}",
            "",
            f"{'term':<{width}}{'coefficients':>13}{'ED':>11}",
        ]
        sizes = {name: coef.size for name, coef in self.coefficients.items()}
        lines += [f"{name:<{width}}{sizes[name]:>13,}{ed:>11,.2f}" for name, ed in self.ed_by_term.items()]
        if self.smoothing:
            lines += ["", f"{'smoothing':<{width}}{'value':>13}{'SD':>11}"]
        for name, value in self.smoothing.items():
            sd = f"{self.standard_deviations[name]:.3g}" if name in self.standard_deviations else ""
            how = "" if name in self._selection.selected else "  fixed"
            lines.append(f"{name:<{width}}{value:>13.4g}{sd:>11}{how}".rstrip())
        return "\n".join(lines + ["", "Notes"] * bool(self.notes) + [f"- {note}" for note in self.notes])

    def __repr__(self) -> str:
        areas, years, ages = self.data.shape
        outcome = "" if self.converged else ", not converged"
        return f"<Fit of {self.model} to {areas:,} x {years} x {ages} cells: ED {self.ed:,.1f}{outcome}>"

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary())}</pre>"


def load(path: str | PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this version of spmort or an earlier one."""
    return storage.read(Path(path), Fit)
