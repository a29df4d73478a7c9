"""Age groups that are given by their lower bounds and do not agree, against the single ages that were summed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spmort import DataError, read

pytestmark = pytest.mark.filterwarnings("ignore:The open age group")

KEYS = ["area", "year", "sex", "age"]
GROUPS = {
    "single": range(91),
    "abridged": [0, 1, *range(5, 91, 5)],
    "five": range(0, 86, 5),
    "ten": range(0, 81, 10),
    "mid-decade": [0, 1, *range(5, 86, 10)],
    "broad": [0, 15, 45, 65, 75, 85],
}
PARTS = {
    "nowhere": "year < 0",
    "years": "year < 2015",
    "area": "area == 'B'",
    "sex": "sex == 'male'",
    "one area's year": "area == 'C' and year == 2016",
}


def single_ages(seed, people=2000, areas="ABC"):
    """Up to about this many `people` at each age, with Gompertz and infant mortality."""
    rng = np.random.default_rng(seed)
    levels = [list(areas), range(2013, 2017), ["female", "male"], range(100)]
    table = pd.MultiIndex.from_product(levels, names=KEYS).to_frame(index=False)
    age = table["age"]
    size = people * np.repeat(rng.uniform(0.6, 1, len(areas)), 800) * np.exp(-np.exp((age - 78) / 12))
    table["population"] = rng.poisson(size * (1 + 0.2 * np.sin(age / 6 + seed))) + 1
    table["deaths"] = rng.poisson(table["population"] * (4e-4 + 3e-5 * np.exp(0.095 * age) + 0.02 * (age == 0)))
    return table


def grouped(table, usual, other=None, part="nowhere"):
    """Summed into the `usual` groups, but in one `part` into the `other` ones."""
    starts = [np.array(GROUPS[name]) for name in (usual, other or usual)]
    ages = [own[np.searchsorted(own, table["age"], side="right") - 1] for own in starts]
    return table.assign(age=np.where(table.eval(PARTS[part]), ages[1], ages[0])).groupby(KEYS, as_index=False).sum()


def apart(deaths, people):
    return {"counts": deaths.drop(columns="population"), "population": people.drop(columns="deaths")}


def check(data, truth, ages=None):
    """The arrays are the `truth` summed into the groups that were read, and those are `ages`."""
    assert ages is None or data.ages.tolist() == sorted(ages)
    group = np.searchsorted(data.ages, truth["age"], side="right")
    sums = truth.assign(age=group).groupby(["area", "year", "age"])[["deaths", "population"]].sum()
    assert_array_equal(data.deaths.ravel(), sums["deaths"])
    assert_array_equal(data.exposure.ravel(), sums["population"])


@pytest.mark.parametrize("seed", range(60))
def test_any_groupings_are_summed_to_the_bounds_that_all_have_or_are_refused(seed):
    rng, truth = np.random.default_rng(seed), single_ages(seed, people=20_000)
    choices = [(*rng.choice(list(GROUPS), 2), rng.choice(list(PARTS))) for _ in range(2)]
    layout = rng.choice(["one table", "two tables", "no zeros", "a file a year"])
    choices = choices[:1] * 2 if layout == "one table" else choices
    deaths, people = (grouped(truth, *choice) for choice in choices)
    arguments = apart(deaths.query("deaths > 0") if layout == "no zeros" else deaths, people)
    if layout == "one table":
        arguments = {"counts": deaths}
    elif layout == "a file a year":
        arguments = {name: [own for _, own in table.groupby("year")] for name, table in arguments.items()}
    used = [name for usual, other, part in choices for name in (usual, usual if part == "nowhere" else other)]
    shared = set.intersection(*(set(GROUPS[name]) for name in used))
    if max(shared) < 40:  # With these groupings, those that straddle share nothing after childhood.
        with pytest.raises(DataError, match="do not nest"):
            read(**arguments, sex="total")
    else:
        check(read(**arguments, sex="total"), truth, shared)


@pytest.mark.parametrize(("people", "options"), [(2000, {}), (5, {}), (2000, {"suppressed": (1, 4)})])
def test_groups_that_straddle_each_other_are_refused_with_the_remedy(people, options):
    truth = single_ages(0, people)
    deaths = grouped(truth, "mid-decade").query("deaths > 4" if options else "deaths > 0")
    with pytest.raises(DataError, match=r"from 70 up to 80, and another from 75 up to 85.* only at 0\. Give deaths"):
        read(**apart(deaths, grouped(truth, "ten")), sex="total", **options)


def test_a_change_of_groups_costs_only_the_years_and_the_sex_that_have_it():
    truth = single_ages(1)
    arguments = apart(grouped(truth, "five", "ten", "years"), grouped(truth, "five"))
    data = read(**arguments, sex="total")
    check(data, truth, GROUPS["ten"])
    assert any("age '70' is read as [70, 80)" in note or "age '80' is read as 80+" in note for note in data.notes)
    check(read(**arguments, sex="total", where={"year": [2015, 2016]}), truth.query("year > 2014"), GROUPS["five"])
    check(read(grouped(truth, "five", "ten", "sex"), sex="female"), truth.query("sex == 'female'"), GROUPS["five"])


def test_a_change_of_groups_shows_in_the_deaths_of_several_small_years():
    truth = single_ages(2, people=25, areas="A")
    deaths = grouped(truth, "five", "ten", "years").query("deaths > 0")
    assert deaths.groupby("year")["deaths"].sum().max() < 45
    check(read(**apart(deaths, grouped(truth, "five")), sex="total"), truth)


@pytest.mark.filterwarnings("ignore:.*only one end")
def test_populations_at_the_turn_of_the_year_are_averaged_across_a_change_of_groups():
    truth = single_ages(3)
    arguments = apart(grouped(truth, "five").query("year < 2016"), grouped(truth, "five", "ten", "years"))
    data = read(**arguments, sex="total", dated="1 January")
    stocks = grouped(truth, "ten").groupby(["area", "year", "age"])["population"].sum().to_numpy().reshape(3, 4, 9)
    assert_allclose(data.exposure, (stocks[:, 1:] + stocks[:, :-1]) / 2)


@pytest.mark.parametrize("people", [20, 200, 5000])
@pytest.mark.parametrize("groups", ["single", "abridged"])
def test_rows_left_out_for_having_no_deaths_cost_no_detail(groups, people):
    truth = single_ages(people, people, "ABCDEFGH")
    table = grouped(truth, groups)
    check(read(**apart(table.query("deaths > 0"), table), sex="total"), truth, GROUPS[groups])


def test_a_register_keeps_its_single_ages():
    truth = single_ages(4, people=60)
    register = truth.loc[truth.index.repeat(truth["deaths"]), KEYS]
    people = grouped(truth, "single").drop(columns="deaths")
    check(read(register, population=people, individual=True, sex="total"), truth, GROUPS["single"])


@pytest.mark.parametrize("lost", ["deaths == 0", "area == 'B' and age == 75", "index % 11 == 5"])
def test_rows_that_are_lost_with_their_people_are_not_taken_for_wider_groups(lost):
    table = grouped(single_ages(5, people=300), "five").query("sex == 'male'").reset_index(drop=True)
    with pytest.warns(UserWarning, match="lacks rows"):
        data = read(table[~table.eval(lost)])
    assert_array_equal(data.exposure.ravel(), table["population"].mask(table.eval(lost), 0))
