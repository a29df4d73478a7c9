"""Poisson deaths, whose variance is their mean."""

from dataclasses import dataclass

import numpy as np

from spmort.arrays import Floats
from spmort.jit import kernel
from spmort.observation.family import Family
from spmort.observation.link import rates


@dataclass(frozen=True)
class Poisson(Family):
    """The distribution of deaths among known person-years, if all have the cell's rate."""

    name, additive = "poisson", True

    def dispersion(self, mu: Floats, exposure: Floats) -> float:
        return 0.0

    def evaluate(self, deaths: Floats, exposure: Floats, eta: Floats, information: Floats) -> float:
        return _evaluate(deaths.ravel(), exposure.ravel(), eta.ravel(), rates(eta, out=information).ravel())

    def simulate(self, mu: Floats, exposure: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(mu).astype(float)

    def information_slope(self, deaths: Floats, mu: Floats, exposure: Floats) -> Floats:
        return mu


@kernel
def _evaluate(d: Floats, e: Floats, eta: Floats, w: Floats) -> float:
    """`w` comes in as ``exp(eta)``."""
    loss = 0.0
    for i in range(len(d)):
        mu = e[i] * w[i]
        loss += mu - d[i] * eta[i]
        eta[i], w[i] = d[i] - mu, mu
    return loss
