"""Binomial deaths, out of as many people at risk as the exposure."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from spmort.arrays import Bools, Floats
from spmort.errors import DataError, note, warn
from spmort.observation.family import Family

_HIGHEST = 0.999  # Past this probability the loss goes on as a parabola, so that a step that overshoots can come back.


@dataclass(frozen=True)
class Binomial(Family):
    """Each of ``n = exposure`` people dies with probability ``p = exp(eta)``: the log-binomial model."""

    name = "binomial"

    def dispersion(self, mu: Floats, exposure: Floats) -> Floats:
        return -1 / np.maximum(np.where(exposure > 0, exposure, np.inf), mu / _HIGHEST)

    def evaluate(self, deaths: Floats, exposure: Floats, eta: Floats, information: Floats) -> float:
        held = np.minimum(eta, np.log(_HIGHEST))
        survivors, p, beyond = exposure - deaths, np.exp(held), eta - held
        # Survivors keep p below 1. Where everyone died, the parabola curves as if one had lived.
        curving = np.where((beyond > 0) & (exposure > 0), np.maximum(survivors, 1), survivors)
        score, information[...] = deaths - survivors * p / (1 - p), curving * p / (1 - p) ** 2
        loss = -deaths * held - survivors * np.log1p(-p) - score * beyond + information * beyond**2 / 2
        eta[...] = score - information * beyond
        return float(loss.sum())

    def simulate(self, mu: Floats, exposure: Floats, rng: np.random.Generator) -> Floats:
        trials = np.ceil(exposure).astype(np.int64)
        return rng.binomial(trials, np.minimum(mu / np.maximum(trials, 1), 1)).astype(float)

    def normaliser(self, deaths: Floats, exposure: Floats) -> tuple[float, list[float]]:
        return float((gammaln(exposure - deaths + 1) - gammaln(exposure + 1) + deaths * np.log(exposure)).sum()), []

    def check(self, deaths: Floats, exposure: Floats, describe: Callable[[Bools], str]) -> None:
        if (too_many := deaths > exposure).any():
            raise DataError(
                f"There are more deaths than people in {describe(too_many)}, which binomial counts cannot have. "
                "Give the people at risk as the exposure, lower the open age, or use family='poisson'."
            )
        if (everyone := (deaths == exposure) & (deaths > 0)).any():
            warn(
                f"Everyone died in {describe(everyone)}. Where a fitted probability reaches 1, on the boundary of "
                "the log-binomial model, its standard error does not hold. Lower the open age, or use "
                "family='poisson'."
            )
        note(
            "Binomial rates are deaths over people at risk. If the exposure counts those alive at the start of each "
            "year, they are probabilities of dying, and life tables made from them are a little too favourable.",
            publishable=True,
        )
