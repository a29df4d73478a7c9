"""Negative binomial deaths, whose variance is ``mu + mu**2 / size``."""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln

from spmort.arrays import Floats
from spmort.jit import kernel
from spmort.observation.censoring import HigherMoments
from spmort.observation.family import Family, Sensitivity
from spmort.observation.link import rates
from spmort.priors.hyperparameters import Hyperparameter


@dataclass(frozen=True)
class NegativeBinomial(Family):
    """Poisson deaths whose rate in each cell has a gamma factor of mean 1 and variance ``1 / size``.

    Derivatives are by ``log(size)``. In them ``r`` is the size, ``s`` is ``r / (r + mu)``, and ``t`` is ``1 - s``.
    """

    size: float = 30.0

    name, hyperparameters = (
        "negative_binomial",
        (Hyperparameter("size", start=30.0, lower=1e-3, upper=1e6, kind="size"),),
    )

    def dispersion(self, mu: Floats, exposure: Floats) -> float:
        return 1 / self.size

    def evaluate(self, deaths: Floats, exposure: Floats, eta: Floats, information: Floats) -> float:
        rates(eta, out=information)
        return _evaluate(deaths.ravel(), exposure.ravel(), eta.ravel(), information.ravel(), float(self.size))

    def simulate(self, mu: Floats, exposure: Floats, rng: np.random.Generator) -> Floats:
        return rng.poisson(mu * rng.gamma(self.size, 1 / self.size, mu.shape)).astype(float)

    def normaliser(self, deaths: Floats, exposure: Floats) -> tuple[float, list[float]]:
        (d, repeats), r = np.unique(deaths, return_counts=True), self.size
        value, slope = gammaln(r) - gammaln(d + r) + d * np.log(r), r * (digamma(r) - digamma(d + r)) + d
        return float(repeats @ value), [float(repeats @ slope)]

    def sensitivities(self, deaths: Floats, mu: Floats) -> list[Sensitivity]:
        d, r = deaths, self.size
        t = mu / (r + mu)
        loss, ts = r * np.log1p(mu / r) - (d + r) * t, t * (1 - t)
        return [
            Sensitivity(float(loss.sum()), float((t**2).sum() / 2), (d - mu) * ts, ts * ((2 * t - 1) * (r + d) + r))
        ]

    def censored_sensitivities(self, moments: HigherMoments, mu: Floats) -> list[Sensitivity]:
        y, t, (exact,) = moments, mu / (self.size + mu), self.sensitivities(moments.mean, mu)
        s, moved_mean, moved_variance = 1 - t, y.covariance_z_h + t * y.variance, y.covariance_z2_h + t * y.third
        kept = np.clip(1 - s * y.variance / mu, 0, 1)  # The share of the information that censoring leaves.
        information = exact.information + s * t * moved_mean - s**2 * (2 * t * y.variance + moved_variance)
        loss, curvature = exact.loss - float(y.mean_h.sum()), float(((kept * t) ** 2).sum() / 2)
        return [Sensitivity(loss, curvature, exact.score + s * moved_mean, information)]


@kernel
def _evaluate(d: Floats, e: Floats, eta: Floats, w: Floats, r: float) -> float:
    """`w` comes in as ``exp(eta)``."""
    loss = 0.0
    for i in range(len(d)):
        mu = e[i] * w[i]
        loss += (d[i] + r) * np.log1p(mu / r) - d[i] * eta[i]
        s = r / (r + mu)
        eta[i], w[i] = (d[i] - mu) * s, mu * s * (r + d[i]) / (r + mu)
    return loss
