"""One design on one set of counts, with the buffers that all its factorisations share."""

from spmort.arrays import Floats, Ints
from spmort.engine.design import Design
from spmort.engine.hessian.factorisation import Factorisation
from spmort.engine.hessian.inverse import Inverse
from spmort.engine.hessian.system import System
from spmort.engine.likelihood import Likelihood
from spmort.engine.loan import Loan
from spmort.engine.precision import Prior
from spmort.observation.bounds import Bounds


class Problem:
    """The likelihood and the prior. `latest` is the one factorisation that still answers, if there is one."""

    def __init__(
        self,
        design: Design,
        deaths: Floats,
        exposure: Floats,
        block_order: Ints | None = None,
        bounds: Bounds | None = None,
    ) -> None:
        self.design, self.prior = design, Prior(design)
        self._system = System(design, self.prior, block_order)
        self._inverse = Inverse(self._system)
        self.likelihood = Likelihood(design, deaths, exposure, bounds)
        self.latest: Factorisation | None = None
        self.factorisations = 0  # A tally, for a fit's history.

    def factorise(self, weights: Loan[Floats], lam: Floats) -> Factorisation:
        """Assemble and factor ``H``."""
        if self.latest is not None:
            self.latest.loan.recall()
            self.latest = None
        self.latest = Factorisation(self._system, self._inverse, weights, lam)
        self.factorisations += 1
        return self.latest
