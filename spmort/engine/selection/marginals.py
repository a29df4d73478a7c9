"""The posterior of the hyperparameters, from the derivatives of REML at one point. It touches no cell.

A Gaussian in ``log(lambda)`` would fail just where it matters: where a variance is estimated at zero, the criterion is
level in its logarithm. So each variance ``v`` is taken to act on ``nu`` coefficients that the data measure equally
well, each with the shrinkage weight ``s``. Relative to its estimate ``v0``, minus twice its log likelihood is then

    nu log(r) + S (1 / r - 1),    r = 1 - s + s v / v0

which is exact for a balanced one-way analysis of variance. The three unknowns follow from the term's misfit ``S s``,
its degrees of freedom ``nu s``, and the average information ``S s**2``. Any other hyperparameter has a likelihood that
is Gaussian on its own scale.

Terms that can explain the same thing are rivals, so these curves are joined by a Gaussian copula with the correlations
of the average information. Expectation propagation (Minka 2001) then gives each margin, on a grid.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from spmort.arrays import Floats, Ints
from spmort.priors.hyperparameters import Hyperparameter

POINTS = 301
ALONE = 0.8  # A penalty with this share of its coefficients' precision is as good as their only one.
#: Where no hyperprior is stated, a standard deviation is half-normal, with a scale of so many times the greater of its
#: estimate and its starting value. That is all but flat wherever the data leave it.
VAGUENESS = 3.0
_SWEEPS = 30


class Slopes(NamedTuple):
    """The derivatives of REML without its hyperpriors, on the scale that is searched.

    For a hyperparameter with ``dP`` as the derivative of the prior precision, `misfit` is ``b' dP b`` and `rank` is
    ``tr(pinv(P) dP)``. `overlap` is ``b' dP pinv(P) dP b`` for each pair, and `curvature` is the average information.
    A family's hyperparameter has the number of cells as its rank.
    """

    gradient: Floats
    misfit: Floats
    rank: Floats
    overlap: Floats
    curvature: Floats

    def along(self, directions: Floats) -> "Slopes":
        """Those along each row of `directions`."""
        vectors, matrices = self[:3], self[3:]
        return Slopes(*(directions @ v for v in vectors), *(directions @ m @ directions.T for m in matrices))

    @property
    def shares(self) -> Floats:
        """How much of the precision of its coefficients each penalty gives."""
        return np.divide(self.overlap.diagonal(), self.misfit, out=np.ones(len(self.misfit)), where=self.misfit > 0)


class Curve(NamedTuple):
    """One hyperparameter on a grid of `steps` from its estimate.

    Minus twice its log posterior density is ``root**2 / 2 + rest``, where `root` is what the copula joins. The
    coefficients are nearly linear in `linear`, which is the step itself near the estimate.
    """

    steps: Floats
    root: Floats
    rest: Floats
    linear: Floats


def curve(members: list[tuple[Hyperparameter, float]], slopes: Slopes, j: int) -> Curve:
    """That of direction `j`, along which these hyperparameters move together from their values. The first leads."""
    (each, value), information = members[0], max(slopes.curvature[j, j], 1e-300)
    position = each.position(value)
    width = min(np.sqrt(2 / (information + 2 * each.loss(value)[2])), 1)
    first, last = np.arcsinh((np.array(each.bounds) - position) / width)
    steps = width * np.sinh(np.linspace(first, last, POINTS))
    values = each.value(position + steps)
    if each.kind == "other":
        linear = (values - value) / each.slope(value)
        root, rest = np.sqrt(information) * linear, slopes.gradient[j] * linear
    else:
        root, rest, linear = _of_variance(each, value, values, slopes, j)
    stated = [(other, at) for other, at in members if other.has_hyperprior]
    losses = (other.hyperprior.loss(other, other.value(other.position(at) + steps)) for other, at in stated)
    return Curve(steps, root, rest + 2 * (sum(losses) if stated else _vague(each, value, values)), linear)


def _of_variance(
    each: Hyperparameter, value: float, values: Floats, slopes: Slopes, j: int
) -> tuple[Floats, Floats, Floats]:
    """The formula above. A penalty that shares its coefficients with others changes only its share of the precision."""
    gradient, misfit, information = slopes.gradient[j], slopes.misfit[j], max(slopes.curvature[j, j], 0)
    power = -2 if each.kind == "sd" else 1
    share = slopes.shares[j] if each.kind == "precision" and slopes.shares[j] < ALONE else 1
    variance = 1 / (1 - share + share * (values / value) ** power)
    rate = max(share * power * each.slope(value) / value, 1e-12)  # Of the log precision, by the step.
    if each.kind == "size":  # It is a variance for an effect in every cell.
        s = np.clip(np.sqrt(information / slopes.rank[j]), 1e-12, 1 - 1e-6)
        freedom = information / s
    else:
        freedom = max(misfit - gradient, misfit / 100, 1e-12) / rate
        s = information / rate / max(misfit, 1e-300)
        s = max(min(max(s, freedom * rate / max(slopes.rank[j], 1e-12)), freedom, 1 - 1e-6), 1e-12)
    excess = s * (variance - 1)
    y = excess / (1 + excess)
    spread = np.where(abs(excess) < 1e-4, y**2 / 2, np.log1p(excess) - y)
    return -np.sign(y) * np.sqrt(2 * freedom / s * np.maximum(spread, 0)), -gradient / rate / s * y, -y / s / rate


def _vague(each: Hyperparameter, value: float, values: Floats) -> Floats:
    """Minus the log density, on the scale that is searched, of the hyperprior that stands in where none is stated."""
    if each.kind == "other":
        return -np.log(abs(each.slope(values)))
    power = 1 if each.kind == "sd" else -0.5
    sd = values**power
    return (sd / (VAGUENESS * max(value**power, each.start**power))) ** 2 / 2 - np.log(
        sd * abs(each.slope(values)) / values
    )


def joined(curves: list[Curve], slopes: Slopes) -> tuple[Floats, Floats]:
    """Each curve's marginal probabilities, (curve, point), and the posterior correlations between them."""
    scale = np.sqrt(np.maximum(slopes.curvature.diagonal(), 1e-300))
    rivalry = np.clip(slopes.curvature / scale / scale[:, None], -1, 1)
    np.fill_diagonal(rivalry, 1)
    values, vectors = np.linalg.eigh((rivalry + rivalry.T) / 2)
    # Rounding can leave it indefinite where variances have vanished. A criterion is twice a log density.
    likelihood = (vectors * np.maximum(values, 0.01)) @ vectors.T / 2
    roots = np.array([each.root for each in curves])
    sites = np.array([np.log(np.gradient(each.steps)) - each.rest / 2 for each in curves])
    precisions, shifts = np.zeros(len(curves)), np.zeros(len(curves))  # Of the Gaussian that stands for each site.
    for sweep in range(_SWEEPS):
        covariance = np.linalg.inv(likelihood + np.diag(precisions))
        total = 1 / covariance.diagonal()
        cavity, pull = np.maximum(total - precisions, 0), total * (covariance @ shifts) - shifts
        probabilities = softmax(sites + pull[:, None] * roots - cavity[:, None] * roots**2 / 2, axis=1)
        mean = np.vecdot(probabilities, roots)
        variance = np.vecdot(probabilities, (roots - mean[:, None]) ** 2)
        matched, damping = np.clip(1 / (variance + 1e-8) - cavity, 0, None), 0.5 if sweep else 1
        precisions += damping * (matched - precisions)
        shifts += damping * (mean * (cavity + matched) - pull - shifts)
    return probabilities, covariance * np.sqrt(np.outer(total, total))


def leaders(slopes: Slopes, together: list[list[int]]) -> Ints:
    """For each hyperparameter, the one that it moves with. Each list in `together` has the penalties of one term.

    A term that has vanished comes back only if all its penalties ease. So one that shares its coefficients follows the
    penalty that does most.
    """
    found, work = np.arange(len(slopes.misfit)), slopes.overlap.diagonal()
    for members in together:
        first = max(members, key=lambda j: (work[j], j), default=0)
        found[[j for j in members if slopes.shares[j] < ALONE and j != first]] = first
    while (found[found] != found).any():
        found = found[found]
    return found
