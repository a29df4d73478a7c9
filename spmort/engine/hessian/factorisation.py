"""One factorisation of ``H``, and all that follows from it."""

from spmort.arrays import Floats
from spmort.engine.hessian.inverse import Inverse
from spmort.engine.hessian.system import System
from spmort.engine.loan import Loan
from spmort.terms.term import dimension


class Factorisation:
    """``H`` at these working `weights` and weights `lam` of the priors' matrices. Made by `Problem.factorise`.

    It lives in buffers that the problem's next factorisation takes over, and then refuses to answer.
    """

    def __init__(self, system: System, inverse: Inverse, weights: Loan[Floats], lam: Floats) -> None:
        system.factorise(weights.get(), lam)
        self.weights, self.lam, self.loan = weights, lam, Loan((system, inverse))
        self._traces: Floats | None = None
        self._has_variance = self._inverted = False

    @property
    def system(self) -> System:
        """The assembled matrix, its factor, and the areas' eliminated blocks."""
        return self.loan.get()[0]

    @property
    def inverse(self) -> Inverse:
        """The selected inverse."""
        inverse = self.loan.get()[1]
        if self._traces is None and not self._inverted:
            inverse.invert()
            self._inverted = True
        return inverse

    def solve(self, vectors: Floats) -> Floats:
        """``inv(H) vectors``, for a vector or for each row of a matrix."""
        return self.system.solve(vectors)

    def products(self, vectors: Floats) -> Floats:
        """``vectors inv(H) vectors'``."""
        return self.system.products(vectors)

    def logdet(self) -> float:
        """``log det H``."""
        return self.system.logdet()

    def cell_variance(self) -> Floats:
        """The variance of each log rate, as the working weights lie. To keep it beyond this factorisation, copy it."""
        inverse = self.loan.get()[1]
        if self._traces is None:  # One sweep over the areas gives both.
            self._traces = inverse.update(inverse.cells)
        elif not self._has_variance:
            inverse.sweep(inverse.cells)
        self._has_variance = True
        return inverse.cells

    def traces(self) -> Floats:
        """``tr(inv(H) K)`` for each of the priors' matrices."""
        inverse = self.loan.get()[1]
        if self._traces is None:
            self._traces = inverse.update()
        return self._traces

    def sampled(self) -> tuple[Floats, Floats]:
        """Stand-ins for `cell_variance` and `traces`, right on average, from a sweep over a sample of the areas."""
        return (cells := self.scratch()), self.loan.get()[1].update(cells, sample=True)

    def scratch(self) -> Floats:
        """The room that `cell_variance` uses, for a stand-in to fill."""
        self._has_variance = False
        return self.loan.get()[1].cells

    def effective_dimensions(self) -> dict[str, float]:
        """Each term's share of ``tr(inv(H) X'WX)``: its size less ``tr(inv(H) P)`` on its coefficients."""
        design = self.system.design
        dimensions = {term.name: float(dimension(term)) for term in design.terms}
        for piece, weight, trace in zip(self.system.precision.pieces, self.lam, self.traces(), strict=True):
            dimensions[piece.term.name] -= float(weight * trace)
        return dimensions
