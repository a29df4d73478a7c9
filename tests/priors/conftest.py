"""Each structure's covariance from its textbook definition, with none of the package's algebra."""

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.sparse.csgraph import connected_components, laplacian

import spmort
from spmort.priors import AR1, BYM2, ICAR, IID, RW, Leroux

YEARS, AGES = np.array([2001, 2002, 2004, 2005, 2008]), np.array([0, 10, 15, 40, 70])
MIDPOINTS = spmort.terms.midpoints(AGES)


def graph(sizes, seed=0):
    """The adjacency matrix of components of these sizes, in a shuffled order."""
    rng, component = np.random.default_rng(seed), np.repeat(np.arange(len(sizes)), sizes)
    links = (np.triu(rng.random((sum(sizes),) * 2) < 0.3, 1) | np.eye(sum(sizes), k=1, dtype=bool)) & (
        component[:, None] == component
    )
    order = rng.permutation(sum(sizes))
    return (links | links.T)[np.ix_(order, order)] * 1.0


def town(adjacency, seed=0, people=3000, years=YEARS, ages=AGES, **labels):
    """Simulated deaths on this graph, with effects of every kind."""
    rng, shape = (
        np.random.default_rng(seed),
        (*map(len, labels.get("strata", {}).values()), len(adjacency), len(years), len(ages)),
    )
    exposure = people * rng.uniform(0.5, 1.5, shape)
    effects = (
        rng.normal(0, 0.3, (*shape[:-2], 1, 1))
        + rng.normal(0, 0.1, (*shape[:-1], 1))
        + rng.normal(0, 0.1, (len(years), 1))
    )
    deaths = rng.poisson(exposure * np.exp(-5.5 + np.asarray(ages) / 20 + effects))
    pairs = pd.DataFrame(np.argwhere(adjacency), columns=["area", "neighbour"])
    return spmort.MortalityData(
        deaths, exposure, ages=ages, years=years, areas=range(len(adjacency)), neighbours=pairs, **labels
    )


def scaled(covariance):
    return covariance / np.exp(np.log(covariance.diagonal()).mean())


def icar_covariance(adjacency, *, scale=True):
    covariance, component = np.eye(len(adjacency)), connected_components(adjacency)[1]
    for members in (np.ix_(*[component == label] * 2) for label in set(component)):
        if adjacency[members].any():
            block = np.linalg.pinv(laplacian(adjacency[members]), hermitian=True, rtol=1e-10)
            covariance[members] = scaled(block) if scale else block
    return covariance


def walk_covariance(positions, order, *, scale=True):
    """That of the part which is penalised. The second order's precision is Lindgren and Rue's, row by row."""
    if order == 1:
        centring = np.eye(len(positions)) - 1 / len(positions)
        covariance = centring @ np.minimum.outer(positions, positions) @ centring
    else:
        precision = np.zeros((len(positions),) * 2)
        for i, (before, after) in enumerate(zip(np.diff(positions)[:-1], np.diff(positions)[1:], strict=True)):
            row = np.array([1 / before, -1 / before - 1 / after, 1 / after])
            precision[i : i + 3, i : i + 3] += 2 / (before + after) * np.outer(row, row)
        free = null_space(np.vander(positions - positions.mean(), 2).T)
        covariance = free @ np.linalg.inv(free.T @ precision @ free) @ free.T
    return scaled(covariance) if scale else covariance


def covariance_of(structure, value, *, adjacency=None, positions=None, steps=None):
    """`value` is that of the structure's own hyperparameter, if it has one."""
    match structure:
        case IID():
            return np.eye(len(positions if adjacency is None else adjacency))
        case RW():
            return walk_covariance(np.asarray(positions, dtype=float), structure.order, scale=structure.scaled)
        case AR1(stationary=True):
            return value ** abs(np.subtract.outer(steps, steps))
        case AR1():
            lags = np.subtract.outer(steps, np.arange(steps[-1] + 1))
            loadings = np.where(lags >= 0, value ** abs(lags), 0)
            return loadings @ loadings.T
        case ICAR():
            return icar_covariance(adjacency, scale=structure.scaled)
        case BYM2():
            return value * icar_covariance(adjacency) + (1 - value) * np.eye(len(adjacency))
        case Leroux():
            return np.linalg.inv(value * laplacian(adjacency) + (1 - value) * np.eye(len(adjacency)))
