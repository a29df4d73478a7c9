"""All the tables of a fit, in one class: what figures and pages are drawn from."""

from spmort.results import summary
from spmort.results.borrowing import Borrowing
from spmort.results.checks import Checks
from spmort.results.contrasts import Contrasts
from spmort.results.deaths import Deaths
from spmort.results.decomposition import Reasons
from spmort.results.gaps import Gaps
from spmort.results.ranks import Ranks
from spmort.results.sampling import Draws


class Tables(Borrowing, Checks, Contrasts, Deaths, Draws, Gaps, Ranks, Reasons):
    """A `Fit`, but for writing files."""

    def summary(self) -> str:
        """The model, the data, how well it fits, its terms and smoothing parameters, its checks, and any notes."""
        return summary.text(self, self.checks)

    def __repr__(self) -> str:
        areas, years, ages = self.data.shape
        outcome = "" if self.converged else ", not converged"
        strata = "" if self.data.strata is None else f" in {len(self.data.strata)} strata"
        return f"<Fit of {self.model} to {areas:,} x {years} x {ages} cells{strata}: ED {self.ed:,.1f}{outcome}>"
