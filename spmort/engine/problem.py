"""One design on one set of counts, with the buffers that all its fits share."""

from functools import cached_property

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.engine.design import Design
from spmort.engine.inverse import Inverse
from spmort.engine.likelihood import Likelihood
from spmort.engine.prior import Prior
from spmort.engine.system import System


class Problem:
    """The parts of the engine, joined. Results refer to the last factorisation, and are kept until the next."""

    def __init__(self, design: Design, deaths: Floats, exposure: Floats, block_order: Ints | None = None) -> None:
        self.design, self.prior = design, Prior(design)
        self.system = System(design, self.prior, block_order)
        self.likelihood = Likelihood(design, deaths, exposure)
        self._inverse = Inverse(self.system)
        self._traces = np.empty(0)
        self._inverted = self._swept = -1

    @cached_property
    def observed_cells(self) -> int:
        return int(np.count_nonzero(self.likelihood.exposure))

    @cached_property
    def _variance(self) -> Floats:
        return np.empty_like(self.likelihood.weights)

    def inverse(self) -> Inverse:
        """The selected inverse."""
        if self._inverted != self.system.factorisations:
            self._traces, self._inverted = self._inverse.update(), self.system.factorisations
        return self._inverse

    def cell_variance(self) -> Floats:
        """The variance of each log rate, (row, year, age), in a buffer that is used again."""
        now = self.system.factorisations
        if self._inverted != now:
            self._traces = self._inverse.update(self._variance)
        elif self._swept != now:
            self._inverse.sweep(self._variance)
        self._inverted = self._swept = now
        return self._variance

    def traces(self) -> Floats:
        """``tr(inv(H) S_j)`` for each smoothing parameter."""
        self.inverse()
        return np.bincount(self.prior.owners, self._traces, minlength=len(self.prior.names)).astype(float)

    def effective_dimensions(self, lam: Floats) -> dict[str, float]:
        """Each term's share of ``tr(inv(H) X'WX)``: its size less ``tr(inv(H) P)`` on its coefficients."""
        self.inverse()
        dimensions = {term.name: float(self.design.index[term.name].size) for term in self.design.terms}
        for piece, trace in zip(self.prior.pieces, self._traces, strict=True):
            dimensions[piece.term.name] -= float(lam[piece.parameter] * trace)
        return dimensions
