"""The Laplace approximation, a Gaussian at the posterior mode: variances by the delta method, and joint draws."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.engine.hessian.factorisation import Factorisation
from spmort.engine.hessian.system import Chunk
from spmort.engine.likelihood import Likelihood
from spmort.engine.newton import Mode
from spmort.engine.reuse import reused
from spmort.threads import pieces, spread

BATCH = 2**23  # Values in the largest array of a batch of draws or of right-hand sides.
_WAVE = 16  # Chunks of areas between two sums over them.


@dataclass(frozen=True, eq=False)
class Linearised:
    """Quantities for groups of areas, to first order in the coefficients.

    Attributes
    ----------
    value
        Of shape (groups, k).
    gradient
        From some areas to the derivatives of their groups' values by their own coefficients, (areas, k, q).
    codes
        Each area's group, or None if each is its own.
    """

    value: Floats
    gradient: Callable[[Ints], Floats]
    codes: Ints | None

    @reused
    def __sub__(self, other: "Linearised") -> "Linearised":
        return Linearised(self.value - other.value, lambda i: self.gradient(i) - other.gradient(i), self.codes)

    def summed(self, weights: Floats, into: Ints) -> "Linearised":
        """Weighted sums of the groups: group ``g`` goes into ``into[g]`` with ``weights[g]``, of length 1 or k."""
        codes = np.arange(len(self.value)) if self.codes is None else self.codes
        value = np.zeros((into.max() + 1, self.value.shape[1]))
        np.add.at(value, into, weights * self.value)
        return Linearised(value, lambda i: weights[codes[i], :, None] * self.gradient(i), into[codes])


class Posterior:
    """``N(mode.coef, inv(H))``."""

    def __init__(self, likelihood: Likelihood, mode: Mode, hessian: Factorisation) -> None:
        self.likelihood, self.mode, self.hessian, self.design = likelihood, mode, hessian, likelihood.design

    def cell_variance(self, term: str | None = None) -> Floats:
        """The variance of each log rate, or of one term's part of it, (area, year, age)."""
        if term is None:
            return self.hessian.cell_variance()[: self.design.shape[0]]
        variance = np.empty((self.design.rows, *self.design.shape[1:]))
        self.hessian.inverse.sweep(variance, self.design.mask(term))
        return variance[: self.design.shape[0]]

    @reused
    def variance(self, quantity: Linearised) -> Floats:
        """Within one area this is read off the selected inverse. Across areas it takes a triangular solve."""
        if quantity.codes is None:
            return self._by_area(self.hessian.inverse.variance, quantity, quantity.value.shape[1:])
        return self._across_areas(lambda whitened: np.vecdot(whitened, whitened), quantity)

    def covariance_within(self, quantity: Linearised, other: Linearised) -> Floats:
        """Of each group's quantities with the same group's one `other`."""
        if quantity.codes is None:
            solved, chunks = self._times_covariance(other), self._chunks(np.arange(len(other.value)))
            return np.vstack(spread(lambda rows: np.vecdot(quantity.gradient(rows), solved[rows]), chunks))
        both = Linearised(
            np.hstack([quantity.value, other.value]),
            lambda areas: np.hstack([quantity.gradient(areas), other.gradient(areas)]),
            quantity.codes,
        )
        return self._across_areas(lambda whitened: np.vecdot(whitened, whitened[:, -1:]), both)[:, :-1]

    def covariance(self, quantity: Linearised, whole: Linearised) -> Floats:
        """Of each group's quantity with one of the whole region's."""
        design, local, k = self.design, self.design.local, whole.value.shape[1]
        chunks, by_local = self._chunks(np.arange(design.shape[0])), np.empty((k, *local.shape))

        def collect(rows: Ints) -> Floats:
            gradient = whole.gradient(rows)
            by_local[:, rows] = gradient[:, :, local.columns].swapaxes(0, 1)
            return self._collected(gradient, rows)

        shared = sum(sum(spread(collect, chunks[wave])) for wave in pieces(len(chunks), _WAVE))
        x = self.hessian.solve(np.hstack([shared, by_local.reshape(k, -1)]))
        solved = x[:, local.span].reshape(by_local.shape).swapaxes(0, 1)

        def products(rows: Ints) -> Floats:
            gradient = quantity.gradient(rows)
            parts = (np.vecdot(gradient[:, :, group.columns], group.expand(x, rows)) for group in design.shared)
            return sum(parts, np.vecdot(gradient[:, :, local.columns], solved[rows]))

        each = np.concatenate(spread(products, chunks))
        if quantity.codes is None:
            return each
        out = np.zeros(quantity.value.shape)
        np.add.at(out, quantity.codes, each)
        return out

    @cached_property
    def mean(self) -> Floats:
        """The posterior mean, to second order. Counts are skewed, so it puts log rates below the mode's."""
        skew = self.likelihood.sensitivities(self.mode.coef, self.mode.values, self.hessian.cell_variance())
        return self.mode.coef - self.hessian.solve(skew.weights_by_coef) / 2

    def draws(self, count: int, seed: int, centre: Floats) -> Iterator[Floats]:
        """`count` coefficient vectors about `centre`, in batches of rows."""
        rng = np.random.default_rng(seed)
        width = sum(group.shape[1] for group in self.design.groups if not group.common)
        for batch in pieces(count, min(250, BATCH / max(self.design.size, self.design.rows * width))):
            yield centre + self.hessian.system.draw(batch.stop - batch.start, rng)

    @reused
    def _times_covariance(self, quantity: Linearised) -> Floats:
        """Each area's gradient times the covariance of the coefficients that it sees."""
        return self._by_area(self.hessian.inverse.times, quantity, (quantity.value.shape[1], self.design.width))

    def _by_area(self, function: Callable[[Chunk, Floats], Floats], quantity: Linearised, shape: tuple) -> Floats:
        """A `function` of the selected inverse and each chunk's gradients, which has this `shape` for an area."""
        out: Floats = np.zeros((len(quantity.value), *shape))

        def task(chunk: Chunk) -> None:
            areas = chunk.rows < len(out)  # The totals row has no quantity, and takes the last area's.
            out[chunk.rows[areas]] = function(chunk, quantity.gradient(np.minimum(chunk.rows, len(out) - 1)))[areas]

        spread(task, self.hessian.system.chunks)
        return out

    def _across_areas(self, products: Callable[[Floats], Floats], quantity: Linearised) -> Floats:
        """Sums of the `products` of each group's whitened gradients, which take (n, k, q) to (n, k)."""
        assert quantity.codes is not None
        out: Floats = np.zeros(quantity.value.shape)
        k, system = out.shape[1], self.hessian.system
        order = np.argsort(quantity.codes, kind="stable")
        members = np.split(order, np.cumsum(np.bincount(quantity.codes, minlength=len(out)))[:-1])

        def eliminated(task: tuple[int, Ints]) -> tuple[Floats, Floats]:
            """Some areas' gradient by the shared coefficients, and the products that their local ones add."""
            rest, y = system.eliminate(task[1], quantity.gradient(task[1]))
            return self._collected(rest, task[1]), products(y).sum(axis=0)

        for batch in pieces(len(out), BATCH / (k * system.size)):
            shared = np.zeros((batch.stop - batch.start, k, system.size))
            tasks = [(n, rows) for n, areas in enumerate(members[batch]) for rows in self._chunks(areas)]
            for wave in pieces(len(tasks), _WAVE):
                for (n, _), (gradient, local) in zip(tasks[wave], spread(eliminated, tasks[wave]), strict=True):
                    shared[n] += gradient
                    out[batch.start + n] += local
            whitened = system.factor.whiten(shared.reshape(-1, system.size).T)
            out[batch] += products(whitened.T.reshape(len(shared), k, len(whitened)))
        return out

    def _collected(self, gradient: Floats, rows: Ints) -> Floats:
        """The sum of some areas' gradients, (areas, k, q), as one by the shared coefficients."""
        return np.hstack([group.collect(gradient[:, :, group.columns], rows) for group in self.design.shared])

    def _chunks(self, rows: Ints) -> list[Ints]:
        width = self.design.shape[1] * max(self.design.width, self.design.shape[2])
        return [rows[part] for part in pieces(len(rows), 2**19 / width)]
