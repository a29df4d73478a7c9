"""A vague prior for common terms that the deaths cannot pin down."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space

from spmort.arrays import Bools, Floats, Ints
from spmort.errors import listing, warn
from spmort.priors.penalty import Penalty
from spmort.terms.term import Term, completed, free_widths
from spmort.threads import one_thread

VAGUE = Penalty("vague", fixed=0.01)  # A standard deviation of 10 on the scale of the log rate.


@one_thread()
def identified(
    terms: list[Term], deaths: Floats, off: set[str], possible: Bools, years: Ints, ages: Floats
) -> list[Term]:
    """`terms`, with `VAGUE` on the common ones if some rate would otherwise run off to zero.

    That can happen when a combination of their unpenalised directions touches no cell with a death.
    Penalties named in `off` are fixed at zero. Cells (year, age) that are not `possible` have no rate to warn of.
    """
    common = [term for term in terms if term.space is None and term.prior is None and not term.cut]
    seen = deaths.any(axis=0)
    free = np.hstack([np.empty((seen.size, 0)), *(_unpenalised(term, off) for term in common)])
    if not free.size or np.linalg.matrix_rank(free[seen.ravel()], tol=1e-7) == free.shape[1]:
        return terms
    lost = np.linalg.norm(free @ null_space(free.T @ (seen.reshape(-1, 1) * free), 1e-12), axis=1) > 1e-6
    if (lost := lost & possible.ravel()).any():
        t, a = np.nonzero(lost.reshape(seen.shape))
        warn(
            f"Too few deaths determine the rates at age {listing(np.unique(ages[a]))} in "
            f"{listing(np.unique(years[t]))}. They rest on a vague prior, and their intervals are wide. "
            "Pool more areas, years or ages."
        )
    vague = [replace(term, penalties=[*term.penalties, VAGUE]) if term in common else term for term in terms]
    return [completed(term, deaths.shape) for term in vague]  # type: ignore[arg-type]


def _unpenalised(term: Term, off: set[str]) -> Floats:
    """The surfaces, as columns over (year, age), that cost the term nothing."""
    size = int(np.prod(free_widths(term)))
    matrices = [np.kron(p.year.toarray(), p.age.toarray()) for p in term.penalties if p.name not in off]
    values, vectors = np.linalg.eigh(sum((k / abs(k).max() for k in matrices), np.zeros((size, size))))
    free = vectors[:, values < 1e-12]
    coef = (free if term.ties is None else term.ties @ free).T.reshape(-1, term.year.shape[1], term.age.shape[1])
    return (term.year @ coef @ term.age.T).reshape(len(coef), len(term.year) * len(term.age)).T
