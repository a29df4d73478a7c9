"""The Laplace approximation, a Gaussian at the posterior mode: variances by the delta method, and joint draws."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spmort.arrays import Floats, Ints
from spmort.engine.design import Group
from spmort.engine.hessian.factorisation import Factorisation
from spmort.engine.hessian.system import Chunk
from spmort.engine.likelihood import Likelihood
from spmort.engine.newton import Mode
from spmort.engine.reuse import reused
from spmort.glam.layers import plane_of, side_by_side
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
    """``N(mode.coef, inv(H) + moves' moves)``.

    At given hyperparameters there are no `moves`. Otherwise they are what the uncertainty of those adds: the first row
    is the shift of the mean, and each other is one standard deviation about that.
    """

    def __init__(self, likelihood: Likelihood, mode: Mode, hessian: Factorisation, moves: Floats | None = None) -> None:
        self.likelihood, self.mode, self.hessian, self.design = likelihood, mode, hessian, likelihood.design
        self.moves = np.empty((0, self.design.size)) if moves is None else moves

    def cell_variance(self, terms: Sequence[str] | None = None, *, about_mean: bool = False) -> Floats:
        """The variance of some `terms`' part of each log rate, (area, year, age); by default, that of them all.

        It is about the mode, and so includes the square of the shift, unless it is `about_mean`.
        """
        design, moves = self.likelihood.design, self.moves[about_mean:]
        keep = design.mask(*(design.index if terms is None else terms))
        if keep.all() and design.link.starts is None:
            return self.count_variance(about_mean=about_mean)
        variance = np.empty((design.rows, *design.shape[1:]))
        self.hessian.inverse.sweep(variance, keep)

        def add(rows: slice) -> None:
            variance[rows] += np.einsum("ikta,ikta->ita", *[changes(rows)] * 2)

        if len(moves):
            changes = design.changes(moves, keep)
            spread(add, design.chunks(len(moves) * design.cells))
        return variance[: design.shape[0]]

    def count_variance(self, *, about_mean: bool = False) -> Floats:
        """As `cell_variance`, for the log of the mean of each cell's count. The ages of a group share one."""
        design, moves, on_rows = self.likelihood.design, self.moves[about_mean:], self.hessian.cell_variance()
        if design.link.starts is None and not len(moves):
            return on_rows[: design.shape[0]]
        variance, log_rates = np.empty(design.shape), design.predictor.log_rates(self.mode.coef[None])
        changes = design.changes(moves if len(moves) else np.zeros((1, design.size)))

        def fill(rows: slice) -> None:
            variance[rows] = design.link.count_variance(log_rates(rows)[:, 0], rows, on_rows[rows], changes(rows))

        spread(fill, design.chunks((1 + len(moves)) * design.cells))
        return variance

    @reused
    def variance(self, quantity: Linearised) -> Floats:
        """Within one area this is read off the selected inverse. Across areas it takes a triangular solve."""

        def within(chunk: Chunk, gradient: Floats) -> Floats:
            moved = self._moved(gradient, chunk.rows)
            return inverse.variance(chunk, gradient) + np.vecdot(moved, moved)

        if quantity.codes is None:
            inverse = self.hessian.inverse
            return self._by_area(within, quantity, quantity.value.shape[1:])
        return self._across_areas(lambda whitened: np.vecdot(whitened, whitened), quantity)

    def covariance_within(self, quantity: Linearised, other: Linearised) -> Floats:
        """Of each group's quantities with the same group's one `other`. It is for a posterior without `moves`."""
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
        whole_gradient = np.hstack([shared, by_local.reshape(k, -1)])
        x = self.hessian.solve(whole_gradient) + whole_gradient @ self.moves.T @ self.moves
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

    def variances_of(self, places: Sequence[int]) -> Floats:
        """Those of a few coefficients, about their mean."""
        units = np.zeros((len(places), self.moves.shape[1]))
        units[np.arange(len(places)), places] = 1
        return self.hessian.products(units).diagonal() + np.square(self.moves[1:, places]).sum(axis=0)

    def deviations(self, quantity: Linearised) -> Callable[[Floats], Floats]:
        """A function from moves of the coefficients, as rows, to what they do to the quantity: (move, group, k)."""
        chunks = self._chunks(np.arange(self.design.shape[0]))
        gradients = spread(quantity.gradient, chunks)

        def of(moves: Floats) -> Floats:
            blocks = [(group, np.ascontiguousarray(group.blocks(moves))) for group in self.design.groups if group.width]
            each = np.concatenate(spread(lambda n: _moved(gradients[n], chunks[n], blocks), range(len(chunks))))
            if quantity.codes is not None:
                each, by_area = np.zeros((len(quantity.value), *each.shape[1:])), each
                np.add.at(each, quantity.codes, by_area)
            return np.moveaxis(each, 2, 0)

        return of

    def without_each_area(self) -> Floats:
        """For each area, the log density of its deaths given all others', less that at the mode.

        Let ``C`` be the covariance of the area's ``u``, and ``G`` and ``s`` the information and the score that its own
        deaths give. Without them the precision is ``inv(C) - G``, and so Laplace's method gives

            log det(I - C G) / 2  -  s' inv(I - C G) C s / 2

        It is minus infinity if they alone determine some of ``u``. The posterior must have no `moves`.
        """
        design, inverse, weights = self.likelihood.design, self.hessian.inverse, self.hessian.weights.get()
        every = side_by_side(map(design.weighted, design.groups))
        plane, width, out = plane_of(every, every), design.width, np.zeros(design.rows)
        log_rates, always = design.predictor.log_rates(self.mode.coef[None]), np.ones((1, design.shape[1]))

        def task(chunk: Chunk) -> None:
            covariance = inverse.times(chunk, np.tile(np.eye(width), (len(chunk.rows), 1, 1)))
            rows, covariance = chunk.rows[chunk.rows < design.shape[0]], covariance[chunk.rows < design.shape[0]]
            if not len(rows):
                return
            counts = self.likelihood.of_areas(rows).at(self.mode.values)
            score = design.predictor.contract(counts.score(log_rates(rows)[:, 0]), rows, always).mT
            left = np.eye(width) - covariance @ plane.inner(weights[rows])
            inverted = np.linalg.inv(left + 1e-12 * np.eye(width))
            alone = abs(np.trace(inverted, axis1=1, axis2=2)) > 1e7  # The eigenvalues are real, and at least 1.
            quadratic = (score.mT @ inverted @ (covariance @ score))[:, 0, 0]
            out[rows] = np.where(alone, -np.inf, (np.linalg.slogdet(left)[1] - quadratic) / 2)

        spread(task, self.hessian.system.chunks)
        return out[: design.shape[0]]

    @cached_property
    def mean(self) -> Floats:
        """The posterior mean: `centre`, with the shift that the uncertainty of the hyperparameters gives it."""
        return self.centre + self.moves[:1].sum(axis=0)

    @cached_property
    def centre(self) -> Floats:
        """The mean at the selected hyperparameters, to second order. Counts are skewed, so it lies below the mode."""
        skew = self.likelihood.sensitivities(self.mode.coef, self.mode.values, self.hessian.cell_variance())
        return self.mode.coef - self.hessian.solve(skew.weights_by_coef) / 2

    def draws(self, count: int, seed: int, *, about_mean: bool) -> Iterator[Floats]:
        """`count` coefficient vectors in batches of rows: about the mean that is `centre`, or else about the mode."""
        rng, moves = np.random.default_rng(seed), self.moves
        centre = self.centre if about_mean else self.mode.coef
        width = sum(group.width for group in self.design.groups if not group.common)
        for batch in pieces(count, min(250, BATCH / max(self.design.size, self.design.rows * width))):
            drawn = centre + self.hessian.system.draw(batch.stop - batch.start, rng)
            yield drawn + rng.standard_normal((len(drawn), len(moves))) @ moves if len(moves) else drawn

    def _moved(self, gradient: Floats, rows: Ints) -> Floats:
        """What each of the `moves` does to quantities of the areas in these `rows`: (areas, k, moves)."""
        return _moved(gradient, rows, self._moves_by_group) if len(self.moves) else gradient[:, :, :0]

    @cached_property
    def _moves_by_group(self) -> list[tuple[Group, Floats]]:
        groups = [group for group in self.design.groups if group.width]
        return [(group, np.ascontiguousarray(group.blocks(self.moves))) for group in groups]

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

        def eliminated(task: tuple[int, Ints]) -> tuple[Floats, Floats, Floats]:
            """Some areas' gradient by the shared coefficients, what their local ones add, and the moves."""
            rows, gradient = task[1], quantity.gradient(task[1])
            rest, y = system.eliminate(rows, gradient)
            return self._collected(rest, rows), products(y).sum(axis=0), self._moved(gradient, rows).sum(axis=0)

        for batch in pieces(len(out), BATCH / (k * system.size)):
            shared = np.zeros((batch.stop - batch.start, k, system.size))
            moved = np.zeros((len(shared), k, len(self.moves)))
            tasks = [(n, rows) for n, areas in enumerate(members[batch]) for rows in self._chunks(areas)]
            for wave in pieces(len(tasks), _WAVE):
                for (n, _), (gradient, local, moves) in zip(tasks[wave], spread(eliminated, tasks[wave]), strict=True):
                    shared[n] += gradient
                    moved[n] += moves
                    out[batch.start + n] += local
            whitened = system.factor.whiten(shared.reshape(-1, system.size).T)
            out[batch] += products(whitened.T.reshape(len(shared), k, len(whitened))) + products(moved)
        return out

    def _collected(self, gradient: Floats, rows: Ints) -> Floats:
        """The sum of some areas' gradients, (areas, k, q), as one by the shared coefficients."""
        return np.hstack([group.collect(gradient[:, :, group.columns], rows) for group in self.design.shared])

    def _chunks(self, rows: Ints) -> list[Ints]:
        width = self.design.shape[1] * max(self.design.width, self.design.shape[2])
        return [rows[part] for part in pieces(len(rows), 2**19 / width)]


def _moved(gradient: Floats, rows: Ints, blocks: list[tuple[Group, Floats]]) -> Floats:
    """The `gradient` of some areas' quantities times some moves, given as each group's `blocks`."""
    return sum((gradient[:, :, group.columns] @ group.seen(each, rows).mT for group, each in blocks), np.zeros(()))
