"""The graph of neighbouring areas, and the matrix of an ICAR penalty on it."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from spmort.arrays import Floats, Ints
from spmort.errors import DataError, amount, listing, note, warn

NEAREST = 5
# The prior variance of an ICAR effect's mean, over the conditional variance.
_MEAN_VARIANCE = 100.0


def icar(areas: pd.DataFrame, neighbours: pd.DataFrame | None = None) -> sparse.csr_array:
    """The precision of an intrinsic conditional autoregression: the Laplacian of the neighbours' graph.

    Without `neighbours`, each area is joined to its five nearest. Islands and separate components are
    joined to the nearest area outside them, with a warning that names each link. A faint ridge makes the matrix
    positive definite. A fit knows the matrix by that ridge, and makes the term sum to zero over the areas, unless the
    model has no term common to all areas that could take up its mean.

    `spmort.priors.ICAR` is the same prior for an `Effect`: scaled, and with islands left as they are.

    Parameters
    ----------
    areas
        A table indexed by area, such as ``data.areas``, with any centroids in columns x and y.
    neighbours
        Pairs of adjacent areas, in columns area and neighbour, such as ``data.neighbours``.

    Returns
    -------
    csr_array
        Of shape ``(areas, areas)``: the number of neighbours plus the ridge on the diagonal, and -1 for each pair.

    References
    ----------
    Besag, York and Mollié (1991). Bayesian image restoration, with two applications in spatial statistics. *Annals of
    the Institute of Statistical Mathematics* 43, 1-20.

    Examples
    --------
    >>> import pandas as pd
    >>> pairs = pd.DataFrame({"area": ["a", "b"], "neighbour": ["b", "c"]})
    >>> icar(pd.DataFrame(index=["a", "b", "c"]), pairs).toarray().round(2).tolist()
    [[1.0, -1.0, 0.0], [-1.0, 2.0, -1.0], [0.0, -1.0, 1.0]]
    """
    n, pairs, points = len(areas), _pairs(areas, neighbours), _points(areas)
    links = _links(pairs, np.arange(n, dtype=float)[:, None] if points is None else points)
    if len(links):
        names = [f"{area!r}" for area in areas.index.tolist()]
        if "name" in areas:
            names = [f"{area} ({name})" for area, name in zip(names, areas["name"], strict=True)]
        nearness = "in the table's order, as there are no centroids" if points is None else "by centroid"
        warn(
            f"Areas cut off from the rest were joined to the nearest other area, {nearness}: "
            f"{'; '.join(f'{names[i]} to {names[j]}' for i, j in links)}. To choose, add pairs to the neighbours.",
            publishable=True,
        )
    linked = adjacency(np.vstack([pairs, links]), n)
    return sparse.csr_array(sparse.diags_array(linked.sum(axis=1) + 1 / (_MEAN_VARIANCE * n)) - linked)


def is_icar(matrix: sparse.csr_array) -> bool:
    """Whether this is a multiple of a matrix that `icar` returns."""
    links = sparse.triu(matrix, k=1).data
    if not len(links) or links[0] > 0 or np.ptp(links):
        return False
    return np.allclose(matrix.sum(axis=1), -links[0] / (_MEAN_VARIANCE * matrix.shape[0]), rtol=1e-3, atol=0)


def graph(
    areas: pd.DataFrame, neighbours: pd.DataFrame | None, codes: Ints | None = None, groups: pd.Index | None = None
) -> sparse.csr_array:
    """The adjacency matrix of the `areas`; or of some `groups` of them, where `codes` has each area's."""
    pairs, labels = _pairs(areas, neighbours), areas.index if groups is None else groups
    linked = adjacency(pairs if codes is None else codes[pairs], len(labels))
    if not linked.nnz:
        raise DataError("no two areas are neighbours, so nothing is spatial. Check the neighbours, or use IID.")
    count, component = connected_components(linked, directed=False)
    if count > 1:
        islands = labels[np.bincount(component)[component] == 1]
        named = f", of which {amount(len(islands), 'island')}: {listing(islands)}" if len(islands) else ""
        note(f"The graph of neighbours has {count:,} components{named}. They are not joined.", publishable=True)
    return linked


def _points(areas: pd.DataFrame) -> Floats | None:
    return areas[["x", "y"]].to_numpy(dtype=float) if "x" in areas else None


def _pairs(areas: pd.DataFrame, neighbours: pd.DataFrame | None) -> Ints:
    """The positions of neighbouring areas: those that are given, or else the nearest."""
    if neighbours is not None:
        pairs = np.column_stack([areas.index.get_indexer(neighbours[end]) for end in ("area", "neighbour")])
        if (pairs < 0).any():
            unknown = neighbours[["area", "neighbour"]].to_numpy()[pairs < 0]
            raise DataError(f"Neighbour {listing(unknown)} is not among the areas. Drop its pairs.")
        return pairs
    if (points := _points(areas)) is None:
        raise DataError("A spatial effect needs to know which areas meet. Give neighbours, boundaries or centroids.")
    nearest = KDTree(points).query(points, k=range(1, min(NEAREST + 1, len(areas)) + 1))[1]
    note(f"No neighbours were given, so each area is joined to its {NEAREST} nearest.", publishable=True)
    return np.column_stack([np.repeat(np.arange(len(areas)), nearest.shape[1]), nearest.ravel()])


def adjacency(pairs: Ints, size: int) -> sparse.csr_array:
    """The symmetric matrix with 1 for each of these `pairs` of distinct positions."""
    i, j = pairs[pairs[:, 0] != pairs[:, 1]].T
    return (sparse.csr_array((np.ones(2 * len(i)), (np.r_[i, j], np.r_[j, i])), (size, size)) > 0).astype(float)


def _links(pairs: Ints, points: Floats) -> Ints:
    """Join the smallest component to its nearest outside area, until one component is left."""
    count, component = connected_components(adjacency(pairs, len(points)), directed=False)
    links = np.empty((count - 1, 2), dtype=np.intp)
    for link in links:
        sizes = np.bincount(component)
        inside = component == np.where(sizes > 0, sizes, np.inf).argmin()
        distance, nearest = KDTree(points[inside]).query(points[~inside])
        link[:] = (np.flatnonzero(inside)[nearest[distance.argmin()]], np.flatnonzero(~inside)[distance.argmin()])
        component[inside] = component[link[1]]
    return links
