"""One design on one set of counts, with the buffers that all its factorisations share."""

from itertools import compress

import numpy as np

from spmort.arrays import Bools, Floats, Ints
from spmort.engine.design import Design
from spmort.engine.hessian.factorisation import Factorisation
from spmort.engine.hessian.inverse import Inverse, size_classes
from spmort.engine.hessian.system import System
from spmort.engine.likelihood import Likelihood
from spmort.engine.loan import Loan
from spmort.engine.precision import Precision, Values
from spmort.observation.counts import Counts


class Problem:
    """A predictor, its priors and an observation model, as the engine works on them.

    Attributes
    ----------
    hyperparameters
        Those of the priors and of the observation model, by name.
    latest
        The one factorisation that still answers, if there is one.
    """

    def __init__(self, design: Design, observation: Counts, block_order: Ints | None = None) -> None:
        self.design, self.precision = design, Precision(design)
        self._system = System(design, self.precision, block_order)
        self._inverse = Inverse(self._system, size_classes(observation.rough.sum(axis=(1, 2))))
        self.likelihood, self.observed_cells = (
            Likelihood(design, observation),
            int(np.count_nonzero(observation.exposure)),
        )
        self.hyperparameters = self.precision.hyperparameters | self.likelihood.hyperparameters
        self.latest: Factorisation | None = None
        self.factorisations = 0  # A tally, for a fit's history.

    def hyperpriors(self, values: Values) -> Floats:
        """Minus each one's log density, and the first and second derivatives of that: (3, hyperparameters)."""
        losses = [each.loss(values[name]) for name, each in self.hyperparameters.items()]
        return np.reshape(losses, (-1, 3)).T

    def positions(self, values: Values) -> Floats:
        """Where the hyperparameters lie on the scale that is searched. A weight of zero is at minus infinity."""
        with np.errstate(divide="ignore"):
            return np.array([each.position(values[name]) for name, each in self.hyperparameters.items()])

    def stepped(self, values: Values, free: Bools, step: Floats) -> Values:
        """The `values` after a `step` in the `free` hyperparameters, on the scale that is searched."""
        moved = zip(compress(self.hyperparameters.values(), free), step, strict=True)
        return {**values, **{each.name: each.value(each.position(values[each.name]) + by) for each, by in moved}}

    def forget(self) -> None:
        """End the `latest` factorisation."""
        if self.latest is not None:
            self.latest.loan.recall()
            self.latest = None

    def factorise(self, weights: Loan[Floats], lam: Floats) -> Factorisation:
        """Assemble and factor ``H``, from the working `weights` and the weights `lam` of the priors' matrices."""
        self.forget()
        self.latest = Factorisation(self._system, self._inverse, weights, lam)
        self.factorisations += 1
        return self.latest
