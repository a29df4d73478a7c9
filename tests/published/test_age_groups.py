"""Deaths in broad age groups: reading and pooling them, every model on them, and real deaths."""

import warnings
from argparse import Namespace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spmort
from spmort import DataError, SpmortWarning
from spmort.cli.arguments.assumptions import with_standard
from spmort.errors import noting

BROAD, FINE = [0, 15, 45, 65, 75], [0, 1, *range(5, 96, 5)]


@pytest.fixture(scope="module")
def city():
    return spmort.simulate(6, range(2012, 2020), FINE, people=40_000)


def tables(data, groups):
    """The deaths in each year's `groups`, with labels such as 15-44, and the population as it is."""
    cells, parts = data.to_frame(), []
    for year, rows in cells.groupby("year"):
        bounds = groups(year)
        labels = [f"{low}-{high - 1}" for low, high in pairwise(bounds)] + [f"{bounds[-1]}+"]
        rows = rows.assign(age=np.array(labels)[np.searchsorted(bounds, rows["age"], side="right") - 1])
        keys = [key for key in rows if key not in ("deaths", "exposure")]
        parts.append(rows.groupby(keys, as_index=False, sort=False)["deaths"].sum())
    return pd.concat(parts), cells.drop(columns="deaths")


def test_groups_that_change_over_the_years_are_read_as_they_came(city):
    deaths, people = tables(city.data, lambda year: BROAD if year < 2016 else [0, 1, 20, 65, 85])
    data = spmort.read(deaths, population=people, ungroup=True)
    assert data.ages.tolist() == FINE
    assert [data.ages[starts].tolist() for starts in data.age_groups[3:5]] == [BROAD, [0, 1, 20, 65, 85]]
    assert_array_equal(data.population, city.data.population)
    frame = data.to_frame().set_index(["area", "year", "age"])
    old = city.data.select(years=2012, ages=slice(75, None))
    assert frame.loc[(data.areas.index[2], 2012, 75)].tolist() == [old.deaths[2].sum(), old.exposure[2].sum()]
    assert len(frame) == len(deaths) and "from 2016: 0, 1, 20, 65, 85+" in data.summary()
    assert "No weight  0 of 240 cells" in data.summary() and "No exposure" not in data.summary()
    with pytest.raises(DataError, match=r"do not nest.*ungroup=True"):
        spmort.read(deaths, population=people)
    plain = spmort.read(deaths, population=people, where={"year": 2012})
    assert plain.ages.tolist() == BROAD and "ungroup=True" in plain.summary()


def test_hidden_counts_and_strata_keep_their_ranges(city):
    deaths, people = tables(city.data, lambda _: BROAD)
    deaths, people = (pd.concat([each.assign(sex="f"), each.assign(sex="m")]) for each in (deaths, people))
    deaths.iloc[0, deaths.columns.get_loc("deaths")] = 0
    small = deaths["deaths"].between(1, 4)
    marked = deaths.assign(deaths=deaths["deaths"].astype(object).mask(small, "Suppressed"))
    data = spmort.read(marked, population=people, ungroup=True, strata="sex", suppressed=(1, 4))
    bounds = data.strata.bounds
    assert bounds.single().sum() == small.sum() > 20 and not bounds.sums().any()
    assert set(bounds.upper[bounds.single()]) == {4}


def test_groups_that_overlap_are_refused_by_their_rows(city):
    deaths, people = tables(city.data, lambda _: BROAD)
    with pytest.raises(DataError, match=r"rows .*'15-44' and '40-64' overlap.*Remove the wider one"):
        spmort.read(deaths.replace({"45-64": "40-64"}), population=people, ungroup=True)
    with pytest.raises(DataError, match="the group from 15 follows that from 45, so they overlap"):
        city.data.pool_ages([0, 45, 15])
    with pytest.raises(DataError, match="no age group of the data starts at 17"):
        city.data.pool_ages([0, 17])


def test_groups_that_straddle_the_populations_are_joined_with_a_warning(city):
    deaths, people = tables(city.data, lambda _: BROAD)
    with pytest.warns(SpmortWarning, match="groups from age 17 start inside groups of the population"):
        data = spmort.read(deaths.replace({"0-14": "0-16", "15-44": "17-44"}), population=people, ungroup=True)
    assert_array_equal(data.deaths, city.data.pool_ages([0, 45, 65, 75], ungroup=True).deaths)


def test_pooling_and_selecting_lose_nothing(city):
    data, grouped = city.data, city.data.pool_ages(BROAD, ungroup=True)
    plain = data.pool_ages(BROAD)
    assert_array_equal(plain.deaths[..., 1], data.deaths[..., 4:10].sum(axis=2))
    assert grouped.pool_ages(BROAD).age_groups is None
    assert_allclose(grouped.pool_ages(BROAD).exposure, plain.exposure)
    # The open group of the selection cuts into 65-74, which therefore takes in 75 and over too.
    cut = grouped.select(years=[2013, 2015], ages=slice(15, 70)).aggregate("borough")
    assert cut.ages[cut.age_groups[0]].tolist() == [15, 45, 65] and cut.ages[-1] == 70
    assert_allclose(cut.deaths[:, 0, -2].sum(), data.deaths[:, 1, 14:].sum())
    assert_allclose(cut.population[:, 0, -1].sum(), data.population[:, 1, 15:].sum())
    assert_allclose(grouped.with_counts(grouped.deaths, 2 * grouped.exposure).population, 2 * data.population)
    training, held_out = spmort.validate.thin(grouped, 0.25)
    assert_allclose(training.population, data.population / 4)
    assert_array_equal(training.deaths + held_out.deaths, grouped.deaths)
    means = np.add.reduceat(held_out.population * np.exp(city.log_rate), np.searchsorted(FINE, BROAD), axis=2)
    same = held_out.pool_ages(BROAD)
    expected = spmort.validate.held_out_deviance(np.log(means / same.exposure), same)
    assert spmort.validate.held_out_deviance(city.log_rate, held_out) == pytest.approx(expected)
    with pytest.raises(DataError, match=r"Age 20 lies inside one of the groups"):
        grouped.select(ages=slice(20, None))
    labels = {"ages": FINE, "years": data.years, "age_groups": BROAD}
    with pytest.raises(DataError, match="where no age group starts"):
        spmort.MortalityData(data.deaths, data.exposure, **labels)
    with pytest.raises(DataError, match="says nothing of the ages within them"):
        spmort.MortalityData(grouped.deaths, grouped.exposure, **labels)


def test_a_young_open_group_is_named_wherever_a_life_table_is_made(city, unchecked):
    fit = spmort.Topals(spatial=False, standard=[3e-4, 1e-3, 6e-3, 0.02, 0.08]).fit(city.data.pool_ages(BROAD))
    for table in (fit.life_expectancy, fit.life_table):
        with pytest.warns(SpmortWarning, match=r"The open age group, 75\+, starts too young.*ungroup=True"):
            table()
    assert len(fit.standardised_rate()) == 48


@pytest.mark.parametrize(
    "model",
    [spmort.PSplineAnova(), spmort.PSpline(), spmort.Hierarchical(), spmort.Topals(), spmort.Forecast(until=2021)],
    ids=lambda model: type(model).__name__,
)
def test_every_model_recovers_a_simulated_truth_and_passes_its_checks(city, model):
    deaths, people = tables(city.data, lambda year: BROAD if year < 2016 else [0, 1, 20, 65, 85])
    fit = model.fit(spmort.read(deaths, population=people, areas=city.data.areas, ungroup=True))
    found = fit.life_expectancy(years=city.data.years)
    true = spmort.demography.measures.life_expectancy(FINE).value(np.exp(city.log_rate)).ravel()
    assert abs((found["ex"] - true).mean()) < 0.3 and found["se"].mean() < 0.6
    assert np.mean(abs(fit.log_rate[:, :8] - city.log_rate) < 2 * fit.log_rate_se[:, :8]) > 0.85
    assert "shape" in fit.ed_by_term and fit.converged
    assert fit.own_share()["own_share"].between(0, 1).all()


def test_a_given_standard_sets_the_shape_within_the_groups(city):
    grouped, true = city.data.pool_ages(BROAD, ungroup=True), city.log_rate.mean(axis=(0, 1))
    errors = [
        abs(spmort.Hierarchical(family="poisson", standard=given).fit(grouped).log_rate.mean(axis=(0, 1)) - true).max()
        for given in (None, np.exp(true))
    ]
    assert errors[1] < 0.1 < 0.2 < errors[0]


def test_a_cause_keeps_its_structural_zeros_within_a_group(city):
    rng, data = np.random.default_rng(0), city.data.select(years=[2012, 2013])
    second = rng.binomial(data.deaths.astype(int), 0.3 * (data.ages >= 55))
    labels = {"ages": FINE, "years": data.years, "areas": data.areas, "causes": ["a", "b"]}
    zeros = [{"cause": "b", "ages": slice(0, 50)}]
    both = spmort.MortalityData([data.deaths - second, second], data.exposure, structural_zeros=zeros, **labels)
    with noting(quietly=True):
        fit = spmort.PSplineAnova().fit(both.pool_ages(BROAD, ungroup=True)).stratum(cause="b")
    deaths = fit.predicted_deaths(by="all", periods=[(2012, 2013)], ages=[0, 55, 65])["deaths"]
    assert deaths[0] == 0 and deaths[1] == pytest.approx(second[..., 12:14].sum(), rel=0.2)


def test_the_page_says_what_is_assumed_and_draws_no_direct_life_table(city, tmp_path, undrawn):
    grouped = city.data.select(years=[2018, 2019]).pool_ages(BROAD, ungroup=True)
    fit = spmort.Topals().fit(grouped)
    fit.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "What is assumed" in page and "a formula" not in page.partition("Notes and details")[2]
    assert "The dots come from the raw counts" not in page
    raw = spmort.plot.schedule(fit, year=2019).lines[-1]
    assert_allclose(
        raw.get_ydata(),
        grouped.deaths[:, 1].sum(0)[grouped.age_groups[1]] / grouped.exposure[:, 1].sum(0)[grouped.age_groups[1]],
    )
    with pytest.warns(SpmortWarning, match=r"in the deaths' own age groups, to 75\+"):
        direct = fit.compare_direct(by="all")["direct"]
    plain = grouped.pool_ages(BROAD)
    assert_allclose(
        direct, spmort.demography.direct_life_expectancy(plain.deaths.sum(0), plain.exposure.sum(0), BROAD).value
    )


def test_grouped_portuguese_deaths_give_the_life_expectancy_of_those_that_came(reference):
    folder = reference / "data" / "portugal_municipalities"
    with warnings.catch_warnings(action="ignore", category=SpmortWarning):
        data = spmort.read(
            folder / "counts.csv.gz", folder / "areas.csv", sex="female", where={"year": [2008, 2009, 2010]}
        )
        fits = [
            spmort.PSplineAnova().fit(each)
            for each in (data, *(data.pool_ages(BROAD, ungroup=u) for u in (True, False)))
        ]
        full, ungrouped, pooled = (fit.life_expectancy() for fit in fits)
    assert np.mean(abs(fits[1].log_rate - fits[0].log_rate) < 1.96 * fits[1].log_rate_se) > 0.97
    gap = ungrouped["ex"] - full["ex"]
    assert abs(gap.mean()) < 0.25 and gap.std() < 0.25 < (pooled["ex"] - full["ex"]).mean()
    assert full["ex"].between(ungrouped["lower"], ungrouped["upper"]).mean() > 0.95


def test_a_group_that_one_year_lacks_keeps_its_width_and_is_warned_of(city):
    deaths, people = tables(city.data, lambda year: BROAD)
    with pytest.warns(SpmortWarning, match="no row for age '45-64' in 2015"):
        data = spmort.read(deaths.query("not (year == 2015 and age == '45-64')"), population=people, ungroup=True)
    assert data.ages[data.age_groups[3]].tolist() == BROAD


def test_the_doubt_within_groups_is_in_predicted_deaths_and_not_in_the_own_share(city):
    deaths, people = tables(city.data, lambda year: BROAD)
    model = spmort.PSplineAnova(family="poisson", uncertain_smoothing=False)
    fit = model.fit(spmort.read(deaths, population=people, areas=city.data.areas, ungroup=True))
    own, given = (
        fit.predicted_deaths(by="all", years=2015, ages=[0, 20, 25], chance=False, population=each)
        for each in (None, people)
    )
    assert_allclose(own["se"], given["se"], rtol=1e-6)
    whole = model.fit(city.data).own_share(years=2015)["own_share"]
    assert_allclose(fit.own_share(years=2015)["own_share"], whole, atol=0.08)


@pytest.mark.parametrize(
    "pool",
    [
        lambda data: data.pool_ages(BROAD),
        lambda data: data.pool_ages(BROAD, ungroup=True),
        lambda data: data.select(ages=slice(15, 75), years=[2013, 2015]),
        lambda data: data.pool_ages([0, 15, 45, 65, 75, 85], ungroup=True).pool_ages(BROAD, ungroup=True),
    ],
)
def test_a_pooled_group_has_its_own_rate_though_its_oldest_deaths_are_unknown(city, pool):
    exact = city.data.exposure * 1000 * spmort.demography.model_rates(FINE) ** 1.2
    whole = city.data.with_counts(exact, city.data.exposure * 1000)
    exact = exact.copy()
    exact[0, :, -3:] = np.nan
    with pytest.warns(SpmortWarning, match="missing"):
        partial = whole.with_counts(exact, whole.exposure)
    found, true = (pool(each).to_frame().eval("deaths / exposure") for each in (partial, whole))
    assert_allclose(found, true, rtol=0.01)
    assert "the deaths of some ages are unknown" in pool(partial).summary()


def test_a_group_is_set_aside_where_many_of_its_people_have_no_row(city):
    deaths, people = tables(city.data, lambda year: BROAD)
    first = city.data.areas.index[0]
    with pytest.warns(SpmortWarning) as said:
        data = spmort.read(deaths, population=people.query(f"area != '{first}' or age < 85"), ungroup=True)
    assert any("set aside" in str(warning.message) for warning in said)
    assert not data.exposure[0, :, FINE.index(75)].any() and data.exposure[1:, :, FINE.index(75)].all()


def test_each_sex_takes_its_own_standard_from_one_file(city, tmp_path, unchecked):
    schedules = {sex: spmort.demography.model_rates(FINE, sex) ** 1.1 for sex in ("male", "female")}
    rows = (pd.DataFrame({"sex": sex, "age": FINE, "mx": rates}) for sex, rates in schedules.items())
    pd.concat(rows).to_csv(tmp_path / "table.csv", index=False)
    data = spmort.read(
        pd.concat(city.data.to_frame().assign(sex=sex) for sex in schedules), city.data.areas, strata="sex"
    )
    options = Namespace(standard=tmp_path / "table.csv", standard_period=None)
    model = with_standard(spmort.PSplineAnova(), options, data)
    assert_allclose(np.exp(model.offset(data))[:, 0], [schedules["female"], schedules["male"]])
    both = with_standard(spmort.Topals(), options, data).fit(data)
    men = spmort.Topals(standard=schedules["male"]).fit(data.stratum(sex="male"))
    assert_allclose(both.stratum(sex="male").log_rate, men.log_rate, atol=0.01)
    with pytest.raises(DataError, match="has several sexes, and the data do not say theirs"):
        model.offset(city.data)
