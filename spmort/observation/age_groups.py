"""Sums over the age groups in which deaths were published, where those are broader than the ages of the rates.

``starts`` are booleans (year, age): where a group starts. They hold for every area. A group's count is kept at its
first age, and its other ages are empty. The last axis of the values may hold several strata end to end.
"""

import numpy as np

from spmort.arrays import Bools, Floats, Ints


def _firsts(values: np.ndarray, starts: Bools) -> tuple[np.ndarray, Ints]:
    """The values with years and ages as one axis, and where the groups start along it."""
    every = np.tile(starts, values.shape[-1] // starts.shape[1])
    return values.reshape(*values.shape[:-2], every.size), np.flatnonzero(every)


def at_first_ages(values: Floats, starts: Bools | None) -> Floats:
    """Each group's sum at its first age, and zero at its others.

    >>> at_first_ages(np.array([[1.0, 2.0, 4.0]]), np.array([[True, False, True]]))
    array([[3., 0., 4.]])
    """
    if starts is None:
        return values
    flat, firsts = _firsts(values, starts)
    out = np.zeros(flat.shape)
    out[..., firsts] = np.add.reduceat(flat, firsts, axis=-1)
    return out.reshape(values.shape)


def at_all_ages(values: Floats, starts: Bools | None) -> Floats:
    """Each group's sum at every one of its ages."""
    if starts is None:
        return values
    flat, firsts = _firsts(values, starts)
    sums = np.add.reduceat(flat, firsts, axis=-1)
    return np.repeat(sums, np.diff(firsts, append=flat.shape[-1]), axis=-1).reshape(values.shape)


def shared_out(values: Floats, weights: Floats, starts: Bools | None) -> Floats:
    """Each group's sum, divided among its ages in proportion to the `weights`; evenly where those are all zero."""
    if starts is None:
        return values
    weights = weights + (at_all_ages(weights, starts) == 0)
    return at_all_ages(values, starts) * (weights / at_all_ages(weights, starts))


def throughout(holds: Bools, starts: Bools | None) -> Bools:
    """Where something `holds` at all the ages of the group."""
    return holds if starts is None else at_all_ages((~holds).astype(float), starts) == 0
