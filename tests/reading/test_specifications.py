"""What the specifications of PC-Axis, R, Stata, strict OOXML and Eurostat allow, beyond their commonest files."""

import io
import zipfile
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rdata

from spmort import DataError, SpmortWarning, read
from spmort.reading.formats import statistical
from spmort.reading.labels.numbers import readings

CUBE = """CREATION-DATE="20240101 09:00";NOTE="Not DATA=1; nor this";TITLE="Population";{more}
STUB="Area","Age";HEADING="Year";VALUES("Area")="Upper "
"Vale","Coast";VALUES("Age")="0-64","65+";TIMEVAL("Year")=TLIST(A1, "2018"-"2020");DATA=
{cells};"""
DEATHS = pd.DataFrame({"area": ["Upper Vale", "Coast"], "year": 2019, "age": "65+", "deaths": [40, 50]})


@pytest.mark.parametrize(
    ("more", "people"),
    [
        ("", 500),
        ('REFPERIOD="31 December";', 450),
        ('REFPERIOD="1 January";REFPERIOD[sv]="31 december";', 550),
        ('NOTE("Year")="The population is that of 31 December.";', 450),
        ('REFPERIOD="1.1.";', 550),
        ('DESCRIPTION="Población a 1 de enero";', 550),
        ('NOTE="Figures are as of 1 January each year.";', 550),
        ('REFPERIOD="30 June";NOTE="The population on 31 December is elsewhere.";', 500),
        ('NOTE="The population is given by the municipalities of 1 January 2020.";', 500),
        ('NOTE="Municipal structure as of 1 January 2020.";', 500),
        ('NOTEX="Boundaries are those of 1 January 2024.";', 500),
    ],
)
def test_pc_axis_has_its_day_in_any_of_its_keywords(write, more, people):
    path = write(CUBE.format(more=more, cells=" ".join(str(100 * n) for n in range(1, 13))), "people.px")
    assert read(DEATHS, population=path).select(areas=["Upper Vale"]).exposure[0, 0, 1] == people


def test_pc_axis_with_keys_leaves_out_its_rows_of_zeros(write):
    text = CUBE.format(
        more='KEYS("Area")=VALUES;KEYS("Age")=VALUES;', cells='"Coast","65+",1 "-" 3\n"Upper Vale","0-64",4 5 6'
    )
    people = write(CUBE.format(more="", cells="900 " * 12), "people.px")
    data = read(write(text.replace("Population", "Deaths"), "deaths.px"), population=people)
    assert data.deaths.tolist() == [[[0, 1], [0, 0], [0, 3]], [[4, 0], [5, 0], [6, 0]]]


@pytest.mark.parametrize("hours", [-10, -5, 1, 9, 12])
def test_r_midnights_without_a_zone_keep_their_day(hours):
    midnights = pd.to_datetime(["2018-01-01", "2019-01-01"])
    seconds = (midnights - pd.Timestamp(0)).total_seconds() - 3600 * hours
    with pytest.warns(SpmortWarning, match="If they are noons") if hours == 12 else nullcontext():
        assert list(statistical._r_times(seconds.to_numpy(), {"tzone": [""]})) == list(midnights)


def test_r_times_that_may_be_in_the_wrong_year_bring_their_warning_through_the_parser(country, tmp_path):
    table = country.women.reset_index(drop=True).astype({"area": object, "age": object})
    last_seconds = (pd.to_datetime((table["year"] + 1).astype(str)) - pd.Timestamp(0)).dt.total_seconds() - 1
    stored = rdata.conversion.convert_python_to_r_data(table.assign(year=last_seconds))
    column = stored.object.value[list(table).index("year")]
    classed = rdata.conversion.convert_python_to_r_data(table).object.attributes  # A pairlist, with "class" among it.
    while rdata.conversion.convert(classed.tag) != "class":
        classed = classed.value[1]
    kind = rdata.conversion.convert_python_to_r_data(np.array(["POSIXct"])).object
    column.attributes = replace(classed, value=(kind, rdata.conversion.convert_python_to_r_data(None).object))
    column.info = replace(column.info, object=True, attributes=True)
    rdata.unparser.unparse_file(tmp_path / "t.rds", stored)
    with pytest.warns(SpmortWarning, match="no time zone, and are read as UTC"):
        assert read(tmp_path / "t.rds").years.tolist() == [2018, 2019]


def test_numbers_that_spss_declares_missing_are_not_counts():
    found = statistical._r_labelled(np.array([3, 999, 5, 70]), {"na_values": [999], "na_range": [60, 80]})
    assert pd.isna(found).tolist() == [False, True, False, True]


def test_stata_keeps_a_labelled_zero_and_the_day_in_its_labels(country, tmp_path):
    deaths, people = country.apart().values()
    deaths = deaths.query("year == 2018").assign(deaths=lambda rows: rows["deaths"] * (rows["age"] != "1-4"))
    deaths.to_stata(tmp_path / "d.dta", write_index=False, value_labels={"deaths": {0: "none"}})
    labels = {"population": "Residents on 1 January", "age": "Age on 31 December"}
    people.to_stata(tmp_path / "p.dta", write_index=False, variable_labels=labels)
    data = read(tmp_path / "d.dta", population=tmp_path / "p.dta")
    assert data.deaths.sum() == deaths["deaths"].sum()
    assert (data.exposure[:, 0] == country.people[:, :, 0].mean(axis=1)).all()


def test_r_keeps_64_bit_integers_in_the_bits_of_doubles():
    ids = np.array([36991000100, -(2**63)])
    assert statistical._r_integer64(ids.view(float), {}).tolist() == [36991000100, pd.NA]


def test_r_workspace_with_other_objects(country, tmp_path):
    table = country.women.reset_index(drop=True).astype({"area": object, "age": object})
    rdata.write_rda(tmp_path / "t.rda", {"seed": np.array([1.0]), "table": table})
    country.check(read(tmp_path / "t.rda"))


def test_stata_labels_may_repeat_and_its_yearly_dates_name_no_day(tmp_path):
    table = pd.DataFrame(
        {"district": [1, 2] * 2, "year": pd.to_datetime(["2018"] * 2 + ["2019"] * 2), "population": [10, 20, 30, 40]}
    )
    labels = {"district": {1: "Newton", 2: "Newton"}}
    table.to_stata(tmp_path / "t.dta", write_index=False, convert_dates={"year": "ty"}, value_labels=labels)
    data = read({"area": ["Newton (1)"] * 2, "year": [2018, 2019], "deaths": [1, 1]}, population=tmp_path / "t.dta")
    assert data.exposure[..., 0].tolist() == [[10, 30], [20, 40]]


def rewritten(table, path, changes):
    """The table as a workbook, with some `changes` to the bytes of its XML."""
    table.to_excel(usual := io.BytesIO(), index=False)
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(path, "w") as changed:
        for name in source.namelist():
            part = source.read(name)
            for old, new in changes.items():
                part = part.replace(old, new)
            changed.writestr(name, part)
    return path


STRICT = {
    b"schemas.openxmlformats.org/" + part.replace(b"/", b"/2006/"): b"purl.oclc.org/ooxml/" + part
    for part in (b"spreadsheetml/main", b"officeDocument/relationships")
}


def with_cell(table, column, cell):
    changed = table.astype({column: object})
    changed.iloc[-1, list(table).index(column)] = cell
    return changed


def test_a_strict_workbook(country, tmp_path):
    country.check(read(rewritten(country.women, tmp_path / "strict.xlsx", STRICT)))
    with pytest.raises(DataError, match="formulas with no stored values"):
        read(rewritten(with_cell(country.women, "deaths", "=1+1"), tmp_path / "strict.xlsx", STRICT))


def test_a_raised_footnote_does_not_join_its_number(country, tmp_path):
    last = country.women["deaths"].iloc[-1]
    runs = f'<r><t>{last}</t></r><r><rPr><b/><vertAlign val="superscript"/></rPr><t>1</t></r>'.encode()
    table = with_cell(country.women, "deaths", "noted")
    country.check(read(rewritten(table, tmp_path / "noted.xlsx", {b"<t>noted</t>": runs})))
    runs = b'<r><t>A</t></r><r><rPr><vertAlign val="superscript"/></rPr><t>sh</t></r>'
    country.check(read(rewritten(country.women, tmp_path / "raised.xlsx", {b"<t>Ash</t>": runs})))


def test_a_text_with_a_point_among_a_workbooks_whole_numbers_is_asked_about(country, tmp_path):
    path = rewritten(with_cell(country.women, "population", "25.405"), tmp_path / "mixed.xlsx", {})
    with pytest.raises(DataError, match=r"'25.405' in 'population' is ambiguous"):
        read(path)
    assert read(path, decimal=",").exposure[-1, -1, -1] == 25_405


def test_a_column_of_lists_is_passed_over(country):
    country.check(read(country.women.assign(tags=[[1, 2]] * len(country.women))))


def test_sdmx_may_have_codes_with_labels_and_is_refused_in_tens():
    cells = {"sex": "F:Females", "age": ["Y_LT65:Less than 65 years", "Y_GE65:65 years or over"], "TIME_PERIOD": 2019}
    deaths, people = (pd.DataFrame(cells | {"OBS_VALUE": values, "UNIT_MULT": 0}) for values in ([2, 30], [900, 400]))
    data = read(deaths, population=people)
    assert (data.sex, data.ages.tolist(), data.exposure.sum()) == ("female", [0, 65], 1300)
    with pytest.raises(DataError, match="UNIT_MULT is '1'"):
        read(deaths, population=people.assign(UNIT_MULT=1))


def test_eurostats_flags_follow_a_number():
    assert [readings(text)[0] for text in ("3 i", "16 bdep", "0 n", "12 @C", "2 m", "5 kg")] == [
        3,
        16,
        0,
        12,
        None,
        None,
    ]
