"""Marks and options that say what a hidden or rounded count can be."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import spmort
from spmort import DataError, SpmortWarning

among_others = pytest.mark.filterwarnings("ignore::spmort.SpmortWarning")


def marked(table, mark, low=1, high=4):
    return table.assign(deaths=table["deaths"].astype(object).mask(table["deaths"].between(low, high), mark))


def assert_ranges(data, deaths, low=1, high=4):
    hidden = (deaths >= low) & (deaths <= high)
    assert hidden.any()
    assert_array_equal(data.deaths, np.where(hidden, np.nan, deaths))
    assert_array_equal(data.bounds.lower, np.where(hidden, low, deaths))
    assert_array_equal(data.bounds.upper, np.where(hidden, high, deaths))
    assert data.exposure.all()


@pytest.mark.parametrize("mark", ["<5", "< 5", "<=4", "≤4", "1-4", "1 to 4", "fewer than 5", "Suppressed (<5)"])
def test_a_mark_that_states_its_range_needs_no_option(country, write, mark):
    data = spmort.read(write(marked(country.women, mark)))
    assert_ranges(data, country.deaths[:, :, 0])
    assert mark[0] == "1" or "1 to 4 deaths, without zero, since the table shows its zeros" in data.summary()


def test_zero_is_inside_the_range_where_none_is_shown(country, write):
    path = write(marked(country.women, "<5", low=0))
    assert_ranges(data := spmort.read(path), country.deaths[:, :, 0], low=0)
    assert "with zero, since the table shows none" in data.summary()
    assert spmort.read(path, suppressed=(1, 4)).bounds.lower.min() == 1


def test_zero_is_outside_it_where_rows_are_left_out(country):
    tables = country.apart()
    counts = marked(tables["counts"].query("deaths > 0"), "<5")
    with pytest.warns(SpmortWarning, match="shows no zeros and lacks some rows"):
        assert_ranges(spmort.read(counts, population=tables["population"]), country.deaths[:, :, 0])


@pytest.mark.parametrize("mark", ["Suppressed", "x", "*", "[c]", "..", ":", "-", "", "NA", "z"])
@pytest.mark.parametrize("shape", ["long", "wide", "floats", "files"])
def test_the_option_gives_a_bare_mark_its_range(country, write, mark, shape):
    table = marked(country.women.astype({"deaths": float}) if shape == "floats" else country.women, mark)
    tables = {"counts": write(table)}
    if shape != "long" and shape != "floats":
        tables = country.apart(table)
        wide = tables["counts"].pivot(index=["area", "year"], columns="age", values="deaths").reset_index()
        each = [write(own, f"{area}.csv") for area, own in tables["counts"].groupby("area")]
        tables["counts"] = write(wide[["area", "year", *country.labels]]) if shape == "wide" else each
    assert_ranges(spmort.read(**tables, suppressed=(1, 4)), country.deaths[:, :, 0])


def test_without_the_option_the_warning_gives_it(country, write):
    with pytest.warns(SpmortWarning, match=r"suppressed=\(1, 9\) \(--suppressed 1 9\). Usual ranges are 1 to 9"):
        data = spmort.read(write(marked(country.women, "Suppressed")))
    assert data.bounds is None and not data.exposure.all()


@pytest.mark.parametrize("other", ["Missing", "Not Applicable", "", ".."])
def test_cells_that_are_missing_for_another_reason_stay_missing(country, write, other):
    table = marked(country.women, "Suppressed")
    table.iloc[19, table.columns.get_loc("deaths")] = other
    with pytest.warns(SpmortWarning, match="read as missing|carry no weight"):
        data = spmort.read(write(table), suppressed=(1, 4))
    assert np.flatnonzero(data.exposure == 0).tolist() == [19] and data.bounds.upper.flat[19] == 0


@pytest.mark.parametrize("low", [0, 1])
def test_rows_that_were_left_out_can_be_the_hidden_ones(country, low):
    tables = country.apart()
    tables["counts"] = tables["counts"][~tables["counts"]["deaths"].between(low, 9)]
    assert_ranges(spmort.read(**tables, suppressed=(1, 9)), country.deaths[:, :, 0], low, 9)


def test_counts_that_stop_short_of_zero_are_warned_of():
    city = spmort.simulate(60, [2019, 2020], range(60, 91, 5), people=2000).data.to_frame()
    with pytest.warns(SpmortWarning) as said:
        spmort.read(city.query("deaths >= 10").drop(columns="exposure"), population=city.drop(columns="deaths"))
    assert "no count under 10" in str(said[0].message) and "suppressed=(0, 9)" in str(said[0].message)


@pytest.mark.parametrize(
    ("low", "given", "said"),
    [(1, (1, 9), "are shown"), (1, (0, 4), "the range starts from 1"), (0, (1, 4), "If zeros are hidden too")],
)
def test_a_range_that_the_table_belies_is_warned_of(country, low, given, said):
    with pytest.warns(SpmortWarning, match=said):
        spmort.read(marked(country.table, "x", low=low), sex="male", suppressed=given)


def test_sums_over_sexes_ages_and_further_columns_add_the_ranges(country):
    table = marked(country.table, "<5")
    hidden = (country.deaths >= 1) & (country.deaths <= 4)
    ends = [np.where(hidden, end, country.deaths) for end in (1, 4)]
    by_group = table.rename(columns={"sex": "ethnic group"}).replace({"female": "first", "male": "second"})
    with pytest.warns(SpmortWarning, match="summed the .* over 'ethnic group'"):
        groups = spmort.read(by_group, open_age=80)
    for data in (spmort.read(table, sex="total", open_age=80), groups):
        for ours, theirs in zip((data.bounds.lower, data.bounds.upper), ends, strict=True):
            assert_array_equal(ours, np.add.reduceat(theirs.sum(axis=2), np.arange(18), axis=2))
        sums = data.bounds.sums()
        assert sums.any() and (data.bounds.pseudo_count[sums] < data.bounds.upper[sums]).all()
    strata = spmort.read(table, strata="sex").strata
    assert_array_equal(strata.bounds.upper, np.moveaxis(ends[1], 2, 0))
    assert not strata.bounds.sums().any()


@pytest.mark.parametrize("zeros", ["shown", "left out"])
def test_summed_sexes_give_the_deaths_that_the_exact_likelihood_of_each_does(zeros, unchecked):
    city = spmort.simulate(60, range(2015, 2020), [0, 20, 40, 50, 60, 70, 80], people=3000)
    rng, one = np.random.default_rng(0), city.data.to_frame()
    means = (np.exp(city.log_rate) * city.data.exposure).ravel()
    table = pd.concat(one.assign(sex=sex, deaths=rng.poisson(k * means)) for sex, k in (("female", 0.7), ("male", 1.3)))
    counts = (table if zeros == "shown" else table.query("deaths > 0")).drop(columns="exposure")
    options = {"population": table.drop(columns="deaths"), "suppressed": (1, 9)}
    both = (spmort.read(marked(counts, "x", 1, 9), **options, **way) for way in ({"sex": "total"}, {"strata": "sex"}))
    fits = map(spmort.Hierarchical(family="poisson").fit, both)
    summed, apart = ((np.exp(fit.log_rate) * fit.data.exposure).sum(axis=(0, 1)) for fit in fits)
    assert summed == pytest.approx(apart, rel=0.02)


def test_the_remainder_of_hidden_causes_is_bounded(country):
    whole = country.women
    cancer = whole.assign(cause="Cancer", deaths=np.random.default_rng(0).binomial(whole["deaths"], 0.3))
    with pytest.warns(SpmortWarning, match="worked out from hidden"):
        data = spmort.read(marked(pd.concat([whole.assign(cause="All causes"), cancer]), "<5"), causes="cause")
    left, bounds = (whole["deaths"] - cancer["deaths"]).to_numpy(), data.stratum(cause="remaining causes").bounds
    assert ((bounds.lower.ravel() <= left) & (left <= bounds.upper.ravel())).all()


def test_rounded_counts(country, write):
    table = country.table.assign(deaths=country.table["deaths"] // 3 * 3)
    data, published = spmort.read(table, sex="female", rounded=3), country.deaths[:, :, 0] // 3 * 3
    assert_array_equal(
        [data.deaths, data.bounds.lower, data.bounds.upper], [published, np.maximum(published - 2, 0), published + 2]
    )
    with pytest.warns(SpmortWarning, match=r"give rounded=3 \(--rounded 3\)"):
        spmort.read(table, sex="female")
    assert data.with_counts(data.deaths, 2 * data.exposure).bounds.base == 3
    with pytest.raises(DataError, match=r"deaths.csv, rows? .* no multiple of 3"):
        spmort.read(write(country.women), rounded=3)


@pytest.mark.parametrize(
    "option",
    [{"suppressed": x} for x in (5, (9, 1), (-1, 4), (1, 4.5), (1, np.inf), "19", (1, 2, 3), (np.nan, np.nan), True)]
    + [{"rounded": x} for x in (1, 0, 2.5, "3", True)],
    ids=str,
)
def test_options_that_cannot_be_used(country, option):
    with pytest.raises(DataError, match="cannot be used"):
        spmort.read(country.women, **option)
    with pytest.raises(DataError, match="cannot be used"):
        spmort.MortalityData([[3, np.nan]], [[9, 9]], ages=[0, 65], years=[2020], **option)


def test_arrays_tell_hidden_cells_from_missing_ones():
    ends = [[np.nan, 1, np.nan, 1]], [[np.nan, 4, np.nan, 4]]
    with pytest.warns(SpmortWarning, match="carry no weight|Repaired"):
        data = spmort.MortalityData([[7, *[np.nan] * 3]], [[90, 9, 9, 0]], ages=range(4), years=[1], suppressed=ends)
    assert_array_equal(data.deaths.ravel(), [7, np.nan, 0, np.nan])
    assert data.exposure.ravel()[2:].tolist() == [0, 1] and "9 to 15 deaths" in repr(data)


@pytest.mark.parametrize("empty", [np.nan, None, pd.NA], ids=str)
@pytest.mark.parametrize("kind", [object, "string", "category", "xlsx"])
def test_an_empty_cell_among_text_is_a_blank(country, tmp_path, empty, kind):
    table = marked(country.women, empty)
    if kind == "xlsx":
        table.to_excel(table := tmp_path / "deaths.xlsx", index=False)
    else:
        table = table.astype({"deaths": kind})
    deaths = country.deaths[:, :, 0]
    assert_ranges(spmort.read(table, suppressed=(1, 4)), deaths)
    with pytest.warns(SpmortWarning, match="carry no weight"):
        assert_array_equal(spmort.read(table).exposure == 0, (deaths >= 1) & (deaths <= 4))


@among_others
@pytest.mark.parametrize("left_out", [(0, 9), (0, 0), (1, 9)], ids=str)
@pytest.mark.parametrize("way", ["one sex", "total", "strata", "groups", "twice"])
def test_small_rows_that_left_with_their_population_are_refused(country, left_out, way):
    whole = country.table if way in ("total", "strata", "groups") else country.women
    if way == "groups":
        whole = whole.rename(columns={"sex": "ethnic group"}).replace({"female": "first", "male": "second"})
    table = marked(whole[~whole["deaths"].between(*left_out)], "Suppressed", 1, 9)
    options = {"total": {"sex": "total"}, "strata": {"strata": "sex"}, "twice": country.apart(table)}.get(way, {})
    options = {"counts": table, "suppressed": (1, 9)} | options
    with pytest.raises(DataError, match=r"Show Zero Values.*`population`"):
        spmort.read(**options)
    if way != "strata":  # which must share their ages in any case
        with pytest.warns(SpmortWarning, match="no population for them"):
            spmort.read(**options, unusual=True)


def test_the_population_in_a_table_of_its_own_mends_that(country):
    data = spmort.read(country.women.query("deaths > 9"), population=country.apart()["population"], suppressed=(1, 9))
    assert_ranges(data, country.deaths[:, :, 0], 0, 9)


@among_others
def test_rows_that_cannot_be_absent_for_few_deaths_are_only_warned_of(country):
    shown = marked(country.women, "Suppressed").iloc[1:]
    large = country.women.assign(deaths=country.women["deaths"] * 30 + 1, population=country.women["population"] * 30)
    for table in (shown, marked(large.query("area != 'Elm' or year != 2018"), "Suppressed")):
        with pytest.warns(SpmortWarning, match="What is absent carries no weight"):
            spmort.read(table, suppressed=(1, 4))


def test_a_cause_that_lacks_rows_has_the_population_of_the_others(country):
    rare = np.random.default_rng(0).binomial(country.women["deaths"], 0.2)
    rows = country.women.assign(cause="Rare", deaths=rare).query("deaths == 0 or deaths > 4")
    common = country.women.assign(cause="Common", deaths=country.women["deaths"] + 5)
    data = spmort.read(pd.concat([common, rows]), causes="cause", suppressed=(1, 4))
    assert_ranges(data.stratum(cause="Rare"), rare.reshape(data.shape))


@pytest.mark.parametrize("apart", [False, True])
def test_an_option_that_hides_nothing_is_warned_of(country, apart):
    with pytest.warns(SpmortWarning, match="no count is read as hidden"):
        country.check(spmort.read(**country.apart() if apart else {"counts": country.women}, suppressed=(1, 9)))


@among_others
@pytest.mark.parametrize("way", ["few tens", "one missing", "whole areas", "rounded"])
def test_any_floor_under_the_counts_is_warned_of(country, way):
    table, options = country.women, {}
    if way == "whole areas":
        table = table.query("year == 2018 and age == '70-74'").assign(deaths=[3, 10, 14, 0, 25, 31])
    if way == "rounded":
        table, options = table.assign(deaths=table["deaths"] // 3 * 3), {"rounded": 3}
    counts = table.query("deaths >= 10").drop(columns="population").astype({"deaths": float})
    assert (counts["deaths"] == counts["deaths"].min()).sum() < 10 or way == "rounded"
    if way == "one missing":
        counts.iloc[-1, -1] = np.nan
    with pytest.warns(SpmortWarning, match=r"no count under 1\d, and lacks rows"):
        spmort.read(counts, population=table.drop(columns="deaths"), **options)


@among_others
@pytest.mark.parametrize("other", ["[x]", "[z]"])
def test_a_cell_that_is_not_available_is_not_small(country, other):
    table = marked(country.women, "[c]")
    table.iloc[19, table.columns.get_loc("deaths")] = other
    with pytest.warns(SpmortWarning, match=r"\]' is read as missing"):
        data = spmort.read(table, suppressed=(1, 4))
    assert np.flatnonzero(data.exposure == 0).tolist() == [19]
    assert spmort.read(marked(country.women, other), suppressed=(1, 4)).bounds is None


@pytest.mark.parametrize(("mark", "other"), [("x", "*"), ("..", ":")])
def test_two_bare_marks_are_warned_of(country, mark, other):
    table = marked(country.women, mark)
    table.iloc[19, table.columns.get_loc("deaths")] = other
    with pytest.warns(SpmortWarning, match="Different marks may mean different things"):
        spmort.read(table, suppressed=(1, 4))


@pytest.mark.parametrize(("mark", "given"), [("Suppressed", (1, 4)), ("<5", (1, 4)), ("1-4", None)])
def test_a_dash_beside_another_mark_is_zero(country, mark, given):
    table = marked(country.women, mark).replace({"deaths": {0: "-"}})
    assert_ranges(spmort.read(table, suppressed=given), country.deaths[:, :, 0])


@among_others
def test_dashes_among_large_counts_are_not_zeros(country):
    table = marked(country.women, "Suppressed").replace({"deaths": {0: "-"}})
    table.loc[table["age"] == "80-84", "deaths"] = [40, "-"] * 6
    data = spmort.read(table, suppressed=(1, 4))
    assert_array_equal(data.exposure.ravel() == 0, table["deaths"] == "-")
    assert "If a dash means none, replace it by 0" in data.summary() and "(0, 4)" not in data.summary()


@pytest.mark.parametrize("mark", ["^", "†", "DS", "<5*", -1])
def test_an_unknown_mark_may_hide_a_count(country, mark):
    with pytest.raises(DataError, match="If it hides a small count, write 'Suppressed'"):
        spmort.read(marked(country.women, mark), suppressed=(1, 4))


@pytest.mark.parametrize(("years", "said"), [([2018, 2019], "all empty, which"), ([2019], "all empty in '2019'")])
def test_empty_deaths_are_not_all_hidden(country, years, said):
    table = country.women.assign(deaths=lambda t: t["deaths"].mask(t["year"].isin(years)))
    with pytest.raises(DataError, match=said):
        spmort.read(table, suppressed=(1, 4))


@pytest.mark.parametrize(("mark", "given"), [("<5", (1, 2)), ("1-4", (1, 9)), ("1-4", (0, 4))])
def test_a_mark_keeps_its_own_end_against_the_option(country, mark, given):
    with pytest.warns(SpmortWarning, match="1 to 4 deaths, as it says, though suppressed="):
        assert_ranges(spmort.read(marked(country.women, mark), suppressed=given), country.deaths[:, :, 0])


@among_others
@pytest.mark.parametrize("mark", ["Suppressed", None])
@pytest.mark.parametrize("way", [{"sex": "female"}, {"strata": "sex"}], ids=str)
def test_a_missing_cell_does_not_ask_for_the_option_again(country, mark, way):
    table = marked(country.table, mark) if mark else country.table.astype({"deaths": object})
    table.loc[19, "deaths"] = "Missing"
    said = "\n".join(spmort.read(table, suppressed=(1, 4), **way).notes)
    assert "carry no weight" in said and "suppressed=(1, 9)" not in said


@among_others
@pytest.mark.parametrize(("extra", "warned"), [(0, False), (200, True)])
def test_totals_may_hold_the_rows_that_were_left_out(country, extra, warned):
    counts, people = country.apart().values()
    totals = counts.groupby(["area", "year"], as_index=False)["deaths"].sum().assign(age="Total")
    counts = pd.concat([counts.query("deaths > 9"), totals.assign(deaths=totals["deaths"] + extra)])
    data = spmort.read(counts, population=people, suppressed=(1, 9))
    assert_ranges(data, country.deaths[:, :, 0], 0, 9)
    assert ("rows may be missing or mislabelled" in "\n".join(data.notes)) == warned


@among_others
@pytest.mark.parametrize(
    ("ages", "rates", "low"),
    [
        ([0, 15, 45, 65, 75, 85], [0.0004, 0.0004, 0.001, 0.002, 0.004, 0.1], 0),  # Only the oldest are visible.
        (range(25), np.geomspace(1e-5, 2e-3, 25), 1),  # The visible zeros thin out with age.
    ],
    ids=["the last age is no total", "ages are no codes"],
)
def test_the_people_of_hidden_cells_count_when_a_reading_is_judged(ages, rates, low):
    cells = pd.MultiIndex.from_product([[f"A{i:02}" for i in range(30)], [2020], ages], names=["area", "year", "age"])
    deaths = np.random.default_rng(0).poisson(1000 * np.array(rates), (30, 1, len(ages)))
    table = cells.to_frame(index=False).assign(deaths=deaths.ravel(), population=1000)
    assert_ranges(spmort.read(marked(table, "Suppressed", low, 9), suppressed=(low, 9)), deaths, low, 9)
