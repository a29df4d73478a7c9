"""Simulated areas with a known risk, and a plain version of the method to hold the fast one against."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import spmort


def _true_f1(frame, care=None):
    care = frame.care if care is None else care
    bend = np.where(frame.kind == "rural", 0.15, 0.35)
    return np.exp(bend * frame.poverty + 0.15 * np.sin(2 * frame.schooling) * frame.poverty) + 3 * care


def _simulate(count, seed=0, *, size=200, wave=0.0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "poverty": rng.uniform(-1.5, 1.5, count),
            "schooling": rng.uniform(-1.5, 1.5, count),
            "care": rng.uniform(0, 0.2, count) * (rng.random(count) < 0.4),
            "kind": rng.permutation(np.resize(["town", "rural"], count)),
            "x": rng.random(count),
            "y": rng.random(count),
            "expected": size * rng.uniform(0.5, 1.5, count),
        },
        index=pd.Index([f"a{i}" for i in rng.permutation(count)], name="area"),
    )
    frame["region"] = np.where(frame.x < 0.5, "West", "East")
    frame["true_f1"], frame["true_f2"] = _true_f1(frame), 1 + wave * np.sin(2 * np.pi * frame.x)
    return frame.assign(observed=rng.poisson(frame.expected * frame.true_f1 * frame.true_f2))


def _weights(distance, k, kernel):
    reach = np.sort(distance)[min(k, len(distance)) - 1]
    v = distance / reach
    return np.clip(1 - (v**3 if kernel == "tricube" else v), 0, None) ** 3


def _line(frame, row, k, kernel="cubic", *, pool=None, without=None):
    """The intercept at `row` and the slopes in raw units, and the matrix that gives them from the ratios."""
    pool, kept = (frame, frame.kind.to_numpy() == row.kind) if pool is None else (pool, slice(None))
    columns = ["poverty", "schooling", "care"]
    offset = np.column_stack([pool[name].to_numpy()[kept] - row[name] for name in columns])
    observed, expected = pool.observed.to_numpy()[kept], pool.expected.to_numpy()[kept]
    distance = np.linalg.norm(offset[:, :2] / [frame[name].to_numpy().std(ddof=1) for name in columns[:2]], axis=1)
    root = np.sqrt(_weights(distance, k, kernel) * expected * (pool.index.to_numpy()[kept] != without))
    design = np.column_stack([np.ones(len(offset)), offset])
    smoother = np.linalg.pinv(root[:, None] * design) * root
    coef = smoother @ (observed / expected)
    variance = smoother[0] ** 2 @ (design @ coef / expected)
    return SimpleNamespace(value=coef[0], slopes=coef[1:], variance=variance)


def _f2(frame, f1, k, kernel="cubic", scales=None, *, leave_out=False):
    phi = np.array([(scales or {}).get(kind, 1) for kind in frame.kind])
    xy, adjusted = frame[["x", "y"]].to_numpy(), frame.expected.to_numpy() * np.asarray(f1)
    distance = np.linalg.norm(xy[:, None] - xy, axis=2) / np.sqrt(np.outer(phi, phi))
    w = np.array([_weights(row, k, kernel) for row in distance]) * adjusted
    w *= 1 - leave_out * np.eye(len(frame))
    return w @ (frame.observed.to_numpy() / adjusted) / w.sum(axis=1)


def _fit(frame, **options):
    model = {"covariates": ["poverty", "schooling"], "nuisance": ["care"], "group": "kind"}
    return spmort.relative_risk(frame, **model | {"k1": 50, "k2": 20} | options)


@pytest.fixture(scope="session")
def world():
    return SimpleNamespace(simulate=_simulate, true_f1=_true_f1, line=_line, f2=_f2, fit=_fit)


@pytest.fixture
def frame():
    return _simulate(140)


@pytest.fixture
def data():
    """Counts for 200 areas, 2016-2019, in which the spread of risk widens after two years."""
    areas, rng = _simulate(200).drop(columns=["observed", "expected"]), np.random.default_rng(1)
    exposure = rng.uniform(500, 1500, (200, 4, 4))
    risk = areas.true_f1.to_numpy()[:, None] ** np.array([1, 1, 1.5, 1.5])
    deaths = rng.poisson(exposure * risk[..., None] * [0.005, 0.02, 0.05, 0.15])
    return spmort.MortalityData(deaths, exposure, ages=[50, 60, 70, 80], years=range(2016, 2020), areas=areas)
