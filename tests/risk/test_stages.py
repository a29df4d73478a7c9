"""Both stages, against brute force and against a known truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import kstest
from threadpoolctl import threadpool_limits

import spmort


def values(world, frame, k, rows=None, **options):
    rows = frame if rows is None else rows
    return np.array([world.line(frame, row, k, **options).value for _, row in rows.iterrows()])


@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000),
    k1=st.integers(25, 45),
    k2=st.integers(2, 90),
    kernel=st.sampled_from(["cubic", "tricube"]),
    scale=st.floats(0.1, 30),
    tied=st.booleans(),
)
def test_both_stages_match_brute_force(world, seed, k1, k2, kernel, scale, tied):
    frame = world.simulate(90, seed)
    if tied:
        frame[["poverty", "schooling"]] = (2 * frame[["poverty", "schooling"]]).round()
    fit = world.fit(frame, k1=k1, k2=k2, kernel=kernel, scales={"rural": scale})
    lines = [world.line(frame, row, k1, kernel) for _, row in frame.iterrows()]
    f1, units = [line.value for line in lines], [frame.poverty.std(), frame.schooling.std(), 1]
    assert fit.table.index.equals(frame.index)
    assert_allclose(fit.table.f1, f1, rtol=1e-8)
    assert_allclose(fit.slopes, [line.slopes * units for line in lines], rtol=1e-6, atol=1e-8)
    assert_allclose(fit.table.f1_se**2 / fit.dispersion, [line.variance for line in lines], rtol=1e-6)
    assert_allclose(fit.table.f2, world.f2(frame, f1, k2, kernel, {"rural": scale}), rtol=1e-8)


@pytest.mark.usefixtures("threaded")
def test_pruning_far_areas_loses_no_neighbour(world):
    frame, scales = world.simulate(1500), {"rural": 25}
    fit = world.fit(frame, k1=60, k2=10, scales=scales)
    assert_allclose(fit.table.f1[::25], values(world, frame, 60, frame[::25]))
    assert_allclose(fit.table.f2, world.f2(frame, fit.table.f1, 10, scales=scales))


@pytest.mark.usefixtures("threaded")
def test_order_units_and_threads_do_not_matter(world, frame):
    frame["poverty"] = (3 * frame.poverty).round()
    moved = frame.sample(frac=1, random_state=0).eval("poverty = 0.1 * poverty + 7").eval("x = x + 4e3")
    with threadpool_limits(1):
        other = world.fit(moved).table
    assert_allclose(other.loc[frame.index], world.fit(frame).table, rtol=1e-8)


def test_a_linear_risk_is_reproduced_exactly(world, frame):
    truth = 2 + 0.3 * frame.poverty - 0.2 * frame.schooling + 4 * frame.care
    fit = world.fit(frame.assign(observed=truth * frame.expected))
    assert_allclose(fit.table[["f1", "f2"]], np.column_stack([truth, np.ones(len(frame))]))
    assert_allclose(fit.case("B").f1, truth - 4 * frame.care)
    assert_allclose(fit.case("C").f1, truth + 4 * (frame.care.mean() - frame.care))
    assert_allclose(fit.case("A"), fit.table[["f1", "f2", "risk"]])


def test_cases_d_and_e_and_predictions_match_brute_force(world, frame):
    fit, new = world.fit(frame, scales={"rural": 5}), world.simulate(20, seed=5)
    for case, pool in (fit.case("D"), frame), (fit.case("E", benchmark="town"), frame[frame.kind == "town"]):
        f1 = values(world, frame, 50, pool=pool)
        assert_allclose(case.f1, f1)
        assert_allclose(case.f2, world.f2(frame, f1, 20, scales={"rural": 5}))
    assert_allclose(fit.predict(new).f1, values(world, frame, 50, new))
    assert_allclose(fit.predict(frame), fit.table[["f1", "f1_se"]])


def test_leave_one_out_deviance_matches_brute_force(world, frame):
    def deviance(risk):
        mean = frame.expected * risk
        return 2 * np.sum(frame.observed * np.log(frame.observed / mean) - frame.observed + mean)

    fit = world.fit(frame, k1=[35, 70], k2=[5, 60])
    held = {k: np.array([world.line(frame, r, k, without=i).value for i, r in frame.iterrows()]) for k in (70, 35)}
    first = {k: deviance(f1) for k, f1 in held.items()}
    second = {k: deviance(held[fit.k1] * world.f2(frame, fit.table.f1, k, leave_out=True)) for k in (60, 5)}
    assert_allclose(fit.selection.deviance, [*first.values(), *second.values()])
    assert (fit.k1, fit.k2) == (min(first, key=first.get), min(second, key=second.get))


def test_a_curved_surface_with_care_homes_and_a_spatial_wave_is_recovered(world):
    frame = world.simulate(3000, wave=0.08)
    fit = world.fit(frame, k1="loo", k2="loo")

    def rmse(found, truth):
        return np.sqrt(np.mean((found - truth) ** 2))

    design = np.column_stack([np.ones(len(frame)), frame[["poverty", "schooling", "care"]]])
    plane = design @ np.linalg.lstsq(design, frame.true_f1)[0]
    assert rmse(fit.table.f1, frame.true_f1) < 0.03 < rmse(plane, frame.true_f1) / 4
    assert rmse(fit.case("B").f1, world.true_f1(frame, care=0)) < 0.03
    assert rmse(fit.table.f2, frame.true_f2) < 0.015
    assert fit.slopes.care.median() == pytest.approx(3, abs=0.15)
    assert kstest(fit.residuals(), "uniform").statistic < 0.03
    blind = world.fit(frame, nuisance=[], k1=fit.k1, k2=None)
    assert rmse(blind.table.f1, frame.true_f1) > 0.15


@pytest.mark.parametrize("extra", [0, 3])
def test_intervals_cover_a_linear_truth_with_and_without_overdispersion(world, extra):
    frame, rng = world.simulate(400), np.random.default_rng(0)
    truth = 1 + 0.3 * frame.poverty + 2 * frame.care
    mean, covered, dispersions = frame.expected * truth, [], []
    for _ in range(30):
        deaths = rng.poisson(rng.gamma(mean / extra, extra) if extra else mean)
        fit = world.fit(frame.assign(observed=deaths), k2=None)
        covered.append(abs(fit.table.f1 - truth) < 1.96 * fit.table.f1_se)
        dispersions.append(fit.dispersion)
    assert np.mean(covered) == pytest.approx(0.95, abs=0.015)
    assert np.mean(dispersions) == pytest.approx(1 + extra, rel=0.06)


def test_circumstances_explain_most_of_the_spread_between_english_regions(reference):
    areas = pd.read_csv(reference / "data" / "england_msoa" / "areas.csv")
    counts = {"observed": "deaths_2013_15", "expected": "expected_2013_15"}
    covariates = ["income_score", "employment_score", "low_adult_skills", "overcrowding"]
    fit = spmort.relative_risk(areas, **counts, covariates=covariates, group="urban_class_label", k1=500)
    assert fit.explained("region") > 0.8
    assert fit.table.fitted.sum() == pytest.approx(areas.deaths_2013_15.sum(), rel=0.01)
