"""Areas that merge or split."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import spmort
from spmort import DataError, SpmortWarning, cli
from spmort.models.data_models.completeness import _MEAN

# In 2020, A and B merge into M; C splits into C and N; and D stays.
LOOKUP = pd.DataFrame({"old": list("ABCC"), "new": list("MMCN")})
PEOPLE = {"A": 100, "B": 300, "C": 600, "D": 500}, {"M": 400, "C": 450, "N": 150, "D": 500}


def counts(years=range(2018, 2022), change=2020):
    rows = [
        (area, year, age, size * (1 + 9 * old) // 50, 10.0 * size)
        for year in years
        for area, size in PEOPLE[year >= change].items()
        for old, age in enumerate(("0-64", "65+"))
    ]
    return pd.DataFrame(rows, columns=["area", "year", "age", "deaths", "population"])


def test_areas_are_summed_with_their_names_centroids_and_neighbours():
    areas = pd.DataFrame(
        {"area": list("ABCD"), "name": ["Ash", "Birch", "Cedar", "Elm"], "x": [0, 4e3, 9e3, 12e3], "y": 0.0}
    )
    areas = areas.assign(county=list("wwee"), income=[1.0, 2, 3, 4])
    data = spmort.read(counts(), areas, [("A", "B"), ("B", "C"), ("N", "D")], lookup=LOOKUP)
    assert data.areas.index.tolist() == ["C+N", "D", "M"]
    assert_array_equal(data.exposure[:, :, 0], np.outer([6000, 5000, 4000], np.ones(4)))
    assert data.deaths.sum() == counts()["deaths"].sum()
    assert data.areas.loc["M", ["name", "x", "county", "parts"]].tolist() == ["Ash + Birch", 3000, "w", "A | B | M"]
    assert_array_equal(data.areas["income"], [3, 4, np.nan])
    assert set(map(tuple, data.neighbours.to_numpy())) == {("M", "C+N"), ("C+N", "M"), ("C+N", "D"), ("D", "C+N")}
    assert (
        "5 codes are summed into 2 areas that never change: 'C+N' is 'C', 'N'; 'M' is 'A', 'B', 'M'" in data.summary()
    )
    for same in (
        {"A": "M", "B": "M", "C": ["C", "N"]},
        LOOKUP[["new", "old"]],
        LOOKUP.set_axis(["code11", "code21"], axis=1).assign(kind="x"),
    ):
        assert spmort.read(counts(), lookup=same).areas.index.equals(data.areas.index)


@pytest.mark.filterwarnings("ignore:The residuals are uneven")
def test_people_to_predict_for_may_be_on_old_areas_whose_names_have_spaces():
    names = {"A": "Ash Vale", "B": "Birch Vale", "M": "The Vales", "C": "Cedar", "N": "New Cedar", "D": "Elm"}
    cells = counts().replace({"area": names})
    by_age = spmort.Additive([spmort.terms.Term("age", age=np.eye(2))])
    fit = by_age.fit(spmort.read(cells, lookup=LOOKUP.replace(names)))
    found = fit.predicted_deaths(population=counts(change=3000).replace({"area": names}).drop(columns="deaths"))
    assert_allclose(found["deaths"], fit.predicted_deaths()["deaths"])


def test_the_polygons_of_todays_areas_are_joined():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    boxes = [shapely.box(1e3 * k, 0, 1e3 * k + 1e3, 1e3) for k in range(4)]
    data = spmort.read(
        counts(), geopandas.GeoDataFrame({"area": list("MCND")}, geometry=boxes, crs=27700), lookup=LOOKUP
    )
    assert_allclose(data.boundaries.area, [2e6, 1e6, 1e6])
    assert sorted(data.neighbours.query("area == 'C+N'")["neighbour"]) == ["D", "M"] and len(data.neighbours) == 4


def test_counts_at_the_turn_of_the_year_are_summed_before_they_are_averaged():
    deaths, people = counts().drop(columns="population"), counts(range(2018, 2023)).drop(columns="deaths")
    data = spmort.read(deaths, population=people, dated="1 January", lookup=LOOKUP)
    assert_array_equal(data.exposure[:, :, 1], np.outer([6000, 5000, 4000], np.ones(4)))


def test_deaths_and_population_may_be_on_different_boundaries_with_strata_and_hidden_counts():
    deaths, people = counts(change=2000).drop(columns="population"), counts(change=3000).drop(columns="deaths")
    deaths, people = (pd.concat([each.assign(sex="f"), each.assign(sex="m")]) for each in (deaths, people))
    marked = deaths.assign(deaths=deaths["deaths"].astype(object).mask(deaths["deaths"] < 5, "Suppressed"))
    data = spmort.read(marked, population=people, lookup=LOOKUP, strata="sex", suppressed=(1, 4))
    bounds = data.strata.bounds
    assert (bounds.lower[1, 0, 0, 0], bounds.upper[1, 0, 0, 0], data.strata.deaths[1, 0, 0, 1]) == (10, 13, 120)


def test_areas_that_end_as_others_begin_are_noticed():
    with pytest.warns(SpmortWarning) as said:
        spmort.read(counts())
    assert any("'A', 'B', then 'M', 'N' from 2020" in str(w.message) and "`lookup`" in str(w.message) for w in said)


@pytest.mark.parametrize(
    ("lookup", "message"),
    [
        (LOOKUP.replace({"old": {"B": "Bee"}}), r"row .*: the deaths and the population have no area 'Bee'. Correct"),
        (LOOKUP.replace({"M": "Em"}), "have no area 'Em'"),
        (pd.concat([LOOKUP, pd.DataFrame({"old": ["X"], "new": ["Y"]})]), "have no area 'X', 'Y'"),
        (LOOKUP.replace({"N": None}), "a code is blank"),
        (LOOKUP.set_axis(["a", "b"], axis=1).assign(c="D"), "call those two 'old' and 'new'"),
    ],
)
def test_a_faulty_lookup_is_refused(lookup, message):
    with pytest.raises(DataError, match=message):
        spmort.read(counts(), lookup=lookup)


def test_counts_on_both_sets_of_areas_are_not_counted_twice():
    both = pd.concat([counts(change=2000), counts(change=3000).query("area in ['A', 'B']")])
    with pytest.raises(DataError, match=r"has both area 'A' and 'M' in .* would count twice"):
        spmort.read(both, lookup=LOOKUP)


def test_the_english_lookup_leaves_the_unchanged_areas_and_loses_nobody(reference):
    path = reference / "data" / "england_wales_lsoa_census_revision" / "lookup.csv.gz"
    links = pd.read_csv(path)
    sides = {2011: links["lsoa11_code"].unique(), 2021: links["lsoa21_code"].unique()}
    table = pd.concat(
        pd.DataFrame({"area": ids, "year": year, "deaths": 15, "population": 1500}) for year, ids in sides.items()
    )
    data = spmort.read(table, lookup=path)
    assert data.exposure.sum(axis=(0, 2)).tolist() == [1500 * len(ids) for ids in sides.values()]
    assert (data.exposure > 0).all()
    unchanged = links.query("change_code == 'U'")
    assert unchanged["lsoa21_code"].isin(data.areas.index).all()
    assert (data.areas["parts"] == data.areas.index).sum() == (
        unchanged["lsoa11_code"] == unchanged["lsoa21_code"]
    ).sum()


def test_the_italian_provinces_go_from_their_files_to_a_report(reference, tmp_path, undrawn, capsys):
    folder = reference / "data" / "italy_provinces_changing"
    words = ["fit", folder / "deaths.csv.gz", "--where", "level=province", "--sex", "male", "--ungroup"]
    words += ["--population", folder / "population.csv.gz", "--dated", "1 January", "--open-age", "95"]
    words += ["--lookup", folder / "lookup.csv", "--years", "2007", "2015", "--pool-ages", *range(0, 96, 5)]
    with warnings.catch_warnings(action="ignore"):
        assert cli.main([*map(str, words), "--model", "topals-classic", "--out", str(tmp_path)]) == 0, (
            capsys.readouterr().err
        )
    data = spmort.load(tmp_path / "fit.spmort").data
    deaths = pd.read_csv(folder / "deaths.csv.gz").query("level == 'province' and sex == 'male' and year > 2006")
    assert data.deaths.sum() == deaths["deaths"].sum() and data.years.tolist() == [2007, 2008, 2009, 2014, 2015]
    assert len(data.areas) == 105 and "IT071+IT072+IT110" in data.areas.index
    assert "never change" in (tmp_path / "report.html").read_text()


def test_a_part_that_one_table_lacks_is_not_hidden_by_the_sum():
    table = counts().assign(deaths=lambda t: 10 * t["deaths"])
    deaths, people = table.drop(columns="population"), table.drop(columns="deaths")
    with pytest.warns(SpmortWarning, match="no deaths for area 'B'.*rates of 'M'.*too low"):
        spmort.read(deaths.query("area != 'B'"), population=people, lookup=LOOKUP, unusual=True)
    with pytest.warns(SpmortWarning, match="no people for area 'B'.*rates of 'M'.*too high"):
        spmort.read(deaths, population=people.query("area != 'B'"), lookup=LOOKUP, unusual=True)


def test_old_codes_serve_for_prediction_and_are_refused_by_name_elsewhere():
    fit = spmort.Hierarchical(family="poisson").fit(spmort.read(counts(), lookup=pd.Series(list("MMCN"), list("ABCC"))))
    old = counts().query("year == 2019").drop(columns="deaths")
    found = fit.predicted_deaths(population=old)
    assert_allclose(found["deaths"], fit.predicted_deaths(years=2019)["deaths"])
    with pytest.raises(DataError, match="'A' of `unobserved` is summed into 'M'"):
        spmort.read(counts(), lookup=LOOKUP, unobserved=["A"])
    with pytest.raises(DataError, match="Give pairs of an old and a new code"):
        spmort.read(counts(), lookup=[("A", "M", 1)])


def test_a_lookup_may_have_empty_rows_and_another_letter_case(tmp_path):
    (path := tmp_path / "lookup.csv").write_text("old,new\nA,Both\n,\nb,BOTH\n\n\n")
    data = spmort.read(counts(range(2018, 2020)), lookup=path)
    assert data.areas.index.tolist() == ["Both", "C", "D"]
    assert_array_equal(data.exposure[:, 0, 0], [4000, 6000, 5000])
    path.write_text("old,new\n,\nA,Both\nB,\n")
    with pytest.raises(DataError, match="row 4: a code is blank"):
        spmort.read(counts(range(2018, 2020)), lookup=path)


def absorbed():
    """B takes in A in 2020, and keeps its code."""
    return counts().replace({"area": {"M": "B"}}).query("area in ['A', 'B', 'D']")


def test_an_area_that_took_in_another_needs_a_row_to_itself_and_has_both_centroids():
    with pytest.raises(DataError, match="add a row from 'B' to itself"):
        spmort.read(absorbed(), lookup={"A": "B"})
    areas = pd.DataFrame({"area": list("ABD"), "x": [0, 9e3, 12e3], "y": 0.0})
    data = spmort.read(absorbed(), areas, lookup={"A": "B", "B": "B"})
    assert_array_equal(data.exposure[0, :, 0], 4000)
    assert data.areas.loc["B", "x"] == 9e3 * 350 / 450


def test_a_figure_that_differs_between_the_parts_of_an_area_is_refused():
    data = spmort.read(absorbed(), lookup={"A": "B", "B": "B"})
    assert _MEAN.by_cell({"A": 0.8, "B": 0.8, "D": 1}, data).ravel().tolist() == [0.8, 1]
    with pytest.raises(DataError, match=r"differs between 'A' and 'B'.* that whole area as 'B'"):
        _MEAN.by_cell({"A": 0.5, "B": 1, "D": 1}, data)


@pytest.mark.parametrize(
    ("short", "gap", "message"),
    [
        ("deaths", "year == 2019", "no deaths for area 'A'.* too low"),
        ("deaths", "year == 2021", "no deaths for area 'A'.* too low"),
        ("population", "year == 2019", "no people for area 'A'.* too high"),
        ("population", "age == '65+'", "no people for area 'A'.* too high"),
    ],
)
def test_a_gap_in_one_part_is_named_though_the_other_table_is_on_the_new_areas(short, gap, message):
    tables = {name: counts(change=2000) for name in ("deaths", "population")}
    tables[short] = counts(change=3000).query(f"not (area == 'A' and {gap})")
    with pytest.warns(SpmortWarning, match=message):
        spmort.read(
            tables["deaths"].drop(columns="population"),
            population=tables["population"].drop(columns="deaths"),
            lookup=LOOKUP,
        )


def test_areas_that_merge_and_are_restored_leave_no_gap():
    table = pd.concat([counts(range(2018, 2021), 2020), counts([2021], 3000)]).query("area in ['A', 'B', 'M', 'D']")
    data = spmort.read(table, lookup=[("A", "M"), ("B", "M"), ("M", "A"), ("M", "B")])
    assert_array_equal(data.exposure[0, :, 0], 4000)


def test_mergers_one_after_another_leave_no_gap():
    steps = {2018: {"A": 1, "B": 1, "C": 2}, 2019: {"M": 2, "C": 2}, 2020: {"P": 4}}
    rows = [(area, year, 100 * size, 1e4 * size) for year in steps for area, size in steps[year].items()]
    table = pd.DataFrame(rows, columns=["area", "year", "deaths", "population"])
    data = spmort.read(table, lookup={"A": "M", "B": "M", "M": "P", "C": "P"})
    assert data.deaths.ravel().tolist() == [400] * 3
