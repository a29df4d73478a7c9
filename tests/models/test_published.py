"""Answers published by other software, and real deaths."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmort
from spmort.terms import Penalty, Term, spline_basis

# The published models are too stiff for their real deaths.
pytestmark = pytest.mark.usefixtures("unchecked")


class MortalitySmooth(spmort.Model):
    """That package's bases: a segment to five points, over a range padded by 1% at each end."""

    def terms(self, data):
        bases, penalties = {}, []
        for axis, x in (("year", data.years), ("age", data.ages)):
            pad = 0.01 * np.ptp(x)
            bases[axis], roughness = spline_basis(x, max(1, len(x) // 5), span=(x[0] - pad, x[-1] + pad))
            penalties.append(Penalty(axis, **{axis: roughness}))
        return [Term("surface", **bases, penalties=penalties)]


@pytest.mark.parametrize("name", ["japan_females_age80", "sweden_females"])
def test_mortalitysmooth(reference, name):
    folder = reference / "known" / "mortalitysmooth"
    expected = pd.read_csv(folder / "expected.csv").query("data == @name and not overdispersion").iloc[0]
    table = pd.read_csv(folder / f"{name}.csv")
    data = spmort.read(table if "age" in table else table.assign(age=80))
    printed = {axis: expected[f"lambda_{axis}"] for axis in ("age", "year") if expected[f"lambda_{axis}"] > 0}

    grid = {axis: value * 10 ** np.array([-0.5, 0, 0.5]) for axis, value in printed.items()}
    fits = [
        MortalitySmooth(criterion="bic", smoothing=dict(zip(grid, values, strict=True))).fit(data)
        for values in np.reshape(np.meshgrid(*grid.values()), (len(grid), -1)).T
    ]
    best = min(fits, key=lambda fit: fit.criterion_value)
    assert best.smoothing == printed
    assert float(f"{best.deviance / (data.deaths.size - best.ed):.4g}") == expected["psi2"]

    # The built-in smoother spans the range exactly, so it differs a little.
    segments = {"age_segments": (max(1, len(data.ages) // 5), 1), "year_segments": (len(data.years) // 5, 1)}
    ours = spmort.PSpline(criterion="bic", **segments).fit(data)
    assert_allclose(ours.deviance / (data.deaths.size - ours.ed), expected["psi2"], rtol=0.02)
    assert abs(ours.log_rate - best.log_rate).mean() < 0.005


def test_classic_topals(reference):
    folder = reference / "known" / "topals_small_population"
    table, expected = pd.read_csv(folder / "input.csv"), pd.read_csv(folder / "expected.csv").set_index("quantity")
    data = spmort.MortalityData([table["deaths"]], [table["exposure"]], ages=table["age"], years=[2000])
    fit = spmort.Topals.classic(standard=np.exp(table["standard_log_rate"])).fit(data)
    assert_allclose(fit.coefficients["offsets"].ravel(), expected.loc["alpha", "value"], atol=5e-5)
    alive = np.exp(-np.r_[0, np.cumsum(np.exp(fit.log_rate))])
    assert round(np.trapezoid(alive), 2) == expected.loc["e0_fitted", "value"]


@pytest.mark.parametrize("sex", ["female", "male"])
def test_sweden_agrees_with_its_agency(reference, sex):
    folder = reference / "data" / "sweden_municipalities"
    with pytest.warns(spmort.SpmortWarning):
        data = spmort.read(folder / "counts.csv.gz", folder / "areas.csv", sex=sex)
    fit = spmort.PSpline().fit(data)
    published = pd.read_csv(folder / "published_e0.csv").query("sex == @sex")
    both = fit.life_expectancy(periods=[(2015, 2019)]).merge(published, on=["area", "period"])
    assert fit.converged
    assert len(both) == 290
    assert abs((both["ex"] - both["e0"]).mean()) < 0.15
    assert both["ex"].corr(both["e0"]) > 0.8
