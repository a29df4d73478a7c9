"""A term of the linear predictor: a Kronecker product of bases, with a Gaussian prior on its coefficients."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from math import isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from spmort.arrays import Bools
from spmort.errors import DataError, listing
from spmort.priors.graphs import is_icar
from spmort.priors.penalty import AXES, Penalty, PenaltySum
from spmort.priors.prior import Prior


@dataclass(frozen=True, eq=False)
class Term:
    """``sum over c of space[area, c] * (year @ coef[c] @ age.T)``, added to the log rate.

    Parameters
    ----------
    name
        How the fit refers to this component.
    space
        A matrix with a row for each area, best sparse. Left out, the term is common to all areas. With the
        identity, and no penalty across space, the term is local and costs the solver almost nothing.
        Each column is one covariate, which has the same value in every year: the columns of an area-by-year
        array are not matched to the years.
    year, age
        Bases with a row for each year and age group, a column of ones where left out.
    penalties
        With none, the coefficients are free.
    shock_columns
        The columns of `year` that hold the model's shocks, as positions or a slice: `Fit.shock_effect` leaves them
        out of the trend. By default, those that `year_basis` makes. None that reaches an ordinary year counts.
    strata
        A basis with a row for each stratum, such as ``data.strata.contrasts("sex")``. Left out, the term is the same
        in all. The fit holds ``kron(strata, age)`` as the term's age basis.
    ties
        A matrix ``C`` with independent columns and a row for each coefficient, in the order (space, year, age). The
        coefficients are then ``C @ theta``, and the penalties act on ``theta``.
    prior
        In place of `penalties`, a `spmort.priors.prior.Prior` that is not linear in its hyperparameters.
    constraints
        A matrix with a column for each column of `space`, and a row for each constraint. At every year and age column,
        it times the coefficients is exactly zero: a row of ones makes them sum to zero over the areas.
    yearly
        Whether `space` has a row for each area and year, with an area's years together: a covariate that changes over
        time, or a basis in one. Its coefficients are the same in every year, so the term takes no `year`.
    labels
        Names for the columns of `space`, by which `Fit.fixed_effects` lists their coefficients.
    nuisance
        Whether the term is in the mean of the deaths and in no reported rate, as an error in the counts or in the
        populations is. The deaths can seldom tell it from the rates, so give it a penalty that is fixed.
    cut
        The opposite: whether the term is in the reported rates and not in the likelihood, as in a cut model. It keeps
        its prior, so it widens the intervals and moves no estimate. Its penalties must be fixed, and diagonal.

    Examples
    --------
    A slope over four years for each of three areas, shrunk towards zero:

    >>> Term("trend", space=np.eye(3), year=np.arange(4), penalties=[Penalty("trend")])
    <Term 'trend': 3 x 1 x 1 coefficients; penalties: trend>
    """

    name: str
    _: KW_ONLY
    space: Any = None
    year: Any = None
    age: Any = None
    penalties: Sequence[Penalty] = ()
    shock_columns: Sequence[int] | slice | None = None
    strata: Any = None
    ties: Any = None
    prior: Prior | None = None
    constraints: Any = None
    yearly: bool = False
    labels: Sequence[str] | None = None
    nuisance: bool = False
    cut: bool = False

    def __repr__(self) -> str:
        sizes = [(*np.shape(getattr(self, axis)), 1, 1)[1] for axis in AXES]
        sizes[1] = 1 if self.yearly else sizes[1]
        names = ", ".join(penalty.name for penalty in self.penalties) or "none"
        return f"<Term {self.name!r}: {' x '.join(map(str, sizes))} coefficients; penalties: {names}>"


def effect(name: str, *penalties: Penalty, **bases: Any) -> Term:
    """A `Term` that holds no shocks unless its `bases` say so, however its year basis looks."""
    return Term(name, penalties=penalties, shock_columns=bases.pop("shock_columns", ()), **bases)


def checked(terms: Any) -> list[Term]:
    """What a model's author returned, as a list of terms whose penalties agree wherever they share a name."""
    listed: list[Any] = list(terms) if isinstance(terms, Iterable) else [None]
    if not all(isinstance(term, Term) for term in listed):
        raise DataError(f"terms(data) returned {terms!r}. Return a list of Term objects.")
    first: dict[str, Penalty] = {}
    for term in listed:
        for flag in (flag for flag in ("nuisance", "cut") if not isinstance(getattr(term, flag), bool | np.bool_)):
            raise DataError(f"Term {term.name!r}: {flag}={getattr(term, flag)!r} cannot be used. Give True or False.")
        if not isinstance(term.penalties, Sequence) or not all(isinstance(p, Penalty) for p in term.penalties):
            raise DataError(f"Term {term.name!r}: penalties={term.penalties!r}. Give a list of Penalty objects.")
        for penalty in term.penalties:
            if np.shape(penalty.prior) != (2,):
                raise DataError(f"Penalty {penalty.name!r}: prior={penalty.prior!r}. Give a pair, (shape, rate).")
            if not all(isinstance(value, Real) and isfinite(value) for value in penalty.prior) or penalty.prior[1] < 0:
                raise DataError(
                    f"Penalty {penalty.name!r}: prior={penalty.prior!r} is no gamma prior, and would push lambda to "
                    "its limit. Give a finite shape, and a rate of zero or more."
                )
            if penalty.fixed is not None and not (
                isinstance(penalty.fixed, Real) and 0 <= float(penalty.fixed) < np.inf
            ):
                raise DataError(
                    f"Penalty {penalty.name!r}: fixed={penalty.fixed!r}. Give a finite number, zero or more."
                )
            other = first.setdefault(penalty.name, penalty)
            if (other.fixed, *other.prior) != (penalty.fixed, *penalty.prior):
                raise DataError(f"Two penalties named {penalty.name!r} differ in fixed or prior. Rename one.")
    return [term if term.prior is None else _with_matrices(term, term.prior) for term in listed]


def _with_matrices(term: Term, prior: Prior) -> Term:
    """The term with its prior's matrices as its penalties, so that they are checked, folded and saved alike."""
    if not isinstance(prior, Prior) or term.penalties:
        raise DataError(f"Term {term.name!r}: prior={prior!r} cannot be used. Give a Prior, and no penalties with it.")
    return replace(term, penalties=[Penalty(f"{prior.name}[{k}]", **each) for k, each in enumerate(prior.matrices())])


def prior_of(term: Term) -> Prior:
    """The prior of a term's coefficients, whether it was given as one or as penalties."""
    return term.prior or PenaltySum(term.name, term.penalties, term.constraints)


def hyperparameter_names(term: Term) -> list[str]:
    """As a fit knows them."""
    return [each.name for each in prior_of(term).named_hyperparameters()]


def widths(term: Term) -> tuple[int, int, int]:
    """The shape of a completed term's coefficients."""
    return 1 if term.space is None else term.space.shape[1], 1 if term.yearly else term.year.shape[1], term.age.shape[1]


def folded(term: Term, strata: int, ages: int) -> Term:
    """The term for data whose `strata` lie end to end along the age axis."""
    if strata == 1 and term.strata is None:  # Its age basis and its penalties stand as they are.
        return term
    over, age = _basis(term, "strata", strata), _basis(term, "age", ages)
    if term.ties is not None:
        return replace(term, age=_kron(over, age), strata=None)
    penalties = []
    for penalty in term.penalties:
        matrices = [_matrix(term, penalty, axis, basis.shape[1]) for axis, basis in (("strata", over), ("age", age))]
        penalties.append(replace(penalty, age=_kron(*matrices), strata=None))
    return replace(term, age=_kron(over, age), strata=None, penalties=penalties)


def _kron(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array(sparse.kron(first, second))


def completed(term: Term, shape: tuple[int, int, int]) -> Term:
    """The term checked against data of this shape, with its matrices in one form.

    Year and age bases become arrays, all else CSR. With ties, a penalty's matrix becomes its `age`, since the free
    coefficients are held as an array (1, 1, theta). Penalties that are zero, as on a single year, are dropped.
    """
    if term.yearly:
        term, shape = _yearly(term, shape), (shape[0] * shape[1], *shape[1:])
    space, year, age = (_basis(term, axis, rows) for axis, rows in zip(AXES, shape, strict=True))
    term = replace(term, space=None if term.space is None else space, year=year.toarray(), age=age.toarray())
    if term.ties is not None:
        term = _tied(term)
    if term.constraints is not None:
        term = _constrained(term)
    if term.labels is not None:
        if np.shape(term.labels) != (space.shape[1],):
            raise DataError(f"Term {term.name!r}: give it a label for each of the {space.shape[1]:,} columns of space.")
        term = replace(term, labels=tuple(map(str, term.labels)))
    penalties = [_penalty(term, penalty) for penalty in term.penalties]
    acting = tuple(p for p in penalties if term.prior or all(getattr(p, axis).nnz for axis in AXES))
    flags: dict[str, Any] = {"nuisance": bool(term.nuisance), "cut": bool(term.cut)}
    return replace(term, penalties=acting, shock_columns=_shock_columns(term), **flags)


def free_widths(term: Term) -> tuple[int, int, int]:
    """The shape of the coefficients on which a completed term's penalties act."""
    return widths(term) if term.ties is None else (1, 1, term.ties.shape[1])


def dimension(term: Term) -> int:
    """The number of a completed term's coefficients that its ties and constraints leave free."""
    columns, years, ages = free_widths(term)
    return (columns - (0 if term.constraints is None else term.constraints.shape[0])) * years * ages


def _yearly(term: Term, shape: tuple[int, int, int]) -> Term:
    """An area sees such a term as one with the identity for its year basis."""
    each, rows = np.eye(shape[1]), np.shape(term.space)[:1]
    plain = term.ties is None and term.constraints is None and (term.year is None or np.array_equal(term.year, each))
    if rows != (shape[0] * shape[1],) or not plain:
        raise DataError(
            f"Term {term.name!r} is yearly. Give its space basis a row for each area and year, "
            f"{shape[0] * shape[1]:,} in all, and leave out year, ties and constraints."
        )
    return replace(term, year=each, shock_columns=())


def _constrained(term: Term) -> Term:
    place, given = f"Term {term.name!r}: the constraints", term.constraints
    matrix, columns = _sparse(given if sparse.issparse(given) else np.atleast_2d(given), place), widths(term)[0]
    if term.ties is not None:
        raise DataError(f"{place} cannot be combined with ties. Build them into the ties.")
    independent = np.linalg.matrix_rank((matrix @ matrix.T).toarray(), hermitian=True) == matrix.shape[0]
    if matrix.shape[1] != columns or not 0 < matrix.shape[0] < columns or not independent:
        raise DataError(
            f"{place} have shape {matrix.shape}. Give them a column for each of the {columns:,} of the space basis, "
            "and fewer rows than that, which must be independent."
        )
    return replace(term, constraints=matrix)


def centred_icars(terms: list[Term]) -> list[Term]:
    """Completed `terms`, with a sum to zero on each whose every penalty has the matrix of `icar` across space.

    A term is left alone if it varies by year or by age and no common term does, since its mean is then the main effect.
    """
    common = [_varies(term) for term in terms if term.space is None and not (term.nuisance or term.cut)]

    def is_due(term: Term) -> bool:
        given = term.prior is not None or term.ties is not None or term.constraints is not None or term.yearly
        if given or not common or not term.penalties or (_varies(term) > np.any(common, axis=0)).any():
            return False
        return all(is_icar(penalty.space) for penalty in term.penalties)

    return [_constrained(replace(t, constraints=np.ones(widths(t)[0]))) if is_due(t) else t for t in terms]


def _varies(term: Term) -> Bools:
    """Whether a completed term changes with the year, and with age."""
    return np.array([np.ptp(basis, axis=0).any() for basis in (term.year, term.age)])


def _tied(term: Term) -> Term:
    ties, rows = _sparse(term.ties, f"Term {term.name!r}: the ties"), int(np.prod(widths(term)))
    if ties.shape[0] != rows or np.linalg.matrix_rank((ties.T @ ties).toarray(), hermitian=True) < max(
        ties.shape[1], 1
    ):
        raise DataError(
            f"Term {term.name!r}: the ties have shape {ties.shape}. Give them independent columns, and a row for each "
            f"of the {rows:,} coefficients."
        )
    penalties = [p if p.ties is None else replace(p, age=p.ties, ties=None) for p in term.penalties]
    return replace(term, ties=ties, penalties=penalties, shock_columns=term.shock_columns or ())


def shock_mask(term: Term, shock_years: Bools) -> Bools:
    """Which of a completed term's year columns are shocks.

    Where the term does not say, they are the indicators of `shock_years` that no penalty ties to another column,
    in a basis that has none for ordinary years. That leaves out a spline that reaches one year alone, a random
    walk, and a free effect for every year.
    """
    if term.shock_columns is not None:
        stated = np.isin(np.arange(term.year.shape[1]), np.asarray(term.shock_columns))
        return stated & ~term.year[~shock_years].any(axis=0)
    alone = (np.count_nonzero(term.year, axis=0) == 1) & (term.year.sum(axis=0) == 1)
    for penalty in term.penalties:
        ties = penalty.year.toarray()
        np.fill_diagonal(ties, 0)
        alone &= ~ties.any(axis=0)
    if term.year[~shock_years][:, alone].any():
        return np.zeros_like(alone)
    return alone


def _basis(term: Term, axis: str, rows: int) -> sparse.csr_array:
    given = getattr(term, axis)
    matrix = _sparse(np.ones(rows) if given is None else given, f"Term {term.name!r}: the {axis} basis")
    if matrix.shape[0] != rows:
        units = {"space": "areas", "strata": "strata"}.get(axis, f"{axis}s")
        raise DataError(
            f"Term {term.name!r}: the {axis} basis has {matrix.shape[0]:,} rows, but the data have {rows:,} "
            f"{units}. Give it a row for each."
        )
    return matrix


def _shock_columns(term: Term) -> tuple[int, ...] | None:
    given, width = term.shock_columns, term.year.shape[1]
    if given is None:
        return None
    if isinstance(given, slice):
        return tuple(range(width)[given])
    if np.ndim(given) != 1 or not all(type(c) is not bool and isinstance(c, Integral) for c in given):
        raise DataError(f"Term {term.name!r}: shock_columns={given!r}. Give a list of positions in the year basis.")
    if outside := [c for c in given if not -width <= c < width]:
        raise DataError(
            f"Term {term.name!r}: the year basis has no column {listing(outside)}. "
            f"Give shock_columns from 0 to {width - 1}."
        )
    return tuple(int(c) % width for c in given)


def _matrix(term: Term, penalty: Penalty, axis: str, size: int) -> sparse.csr_array:
    place, given = f"Term {term.name!r}: the {axis} matrix of {penalty.name!r}", getattr(penalty, axis)
    if given is None:
        return sparse.eye_array(size, format="csr")
    matrix = _sparse(given, place)
    if matrix.shape != (size, size):
        raise DataError(f"{place} has shape {matrix.shape}. Its basis calls for {size} x {size}.")
    if abs((matrix - matrix.T).data).max(initial=0) > 1e-10 * abs(matrix.data).max(initial=0):
        raise DataError(f"{place} is not symmetric. For a difference matrix D, give D.T @ D.")
    return matrix


def _penalty(term: Term, penalty: Penalty) -> Penalty:
    matrices = {axis: _matrix(term, penalty, axis, size) for axis, size in zip(AXES, free_widths(term), strict=True)}
    if penalty.ties is not None:
        raise DataError(f"Penalty {penalty.name!r} has a matrix for ties, and term {term.name!r} has none. Give both.")
    if not (0 < penalty.start < np.inf and 0 < penalty.minimum < np.inf):
        raise DataError(f"Penalty {penalty.name!r}: start and minimum must be positive and finite.")
    return replace(penalty, space=matrices["space"], year=matrices["year"], age=matrices["age"])


def _sparse(values: Any, place: str) -> sparse.csr_array:
    try:
        if not sparse.issparse(values):
            values = np.asarray(values, dtype=float)
            values = values[:, None] if values.ndim == 1 else values
        matrix = sparse.csr_array(values, dtype=float, copy=True)
    except (TypeError, ValueError):
        raise DataError(
            f"{place} is not a matrix of numbers. Functions such as age_basis return a basis and its "
            "roughness: unpack them."
        ) from None
    if not np.isfinite(matrix.data).all():
        raise DataError(f"{place} holds NaN or infinity. Check what it was built from.")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix
