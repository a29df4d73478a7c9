"""What the specifications of PC-Axis, R, Stata, strict OOXML and Eurostat allow, beyond their commonest files."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import rdata

from spmort import read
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
    assert list(statistical._r_times(seconds.to_numpy(), {"tzone": [""]})) == list(midnights)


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


def test_a_strict_workbook(country, tmp_path):
    country.women.to_excel(usual := io.BytesIO(), index=False)
    spaces = {
        b"spreadsheetml/2006/main": b"spreadsheetml/main",
        b"officeDocument/2006/relationships": b"officeDocument/relationships",
    }
    with zipfile.ZipFile(usual) as source, zipfile.ZipFile(tmp_path / "strict.xlsx", "w") as strict:
        for name in source.namelist():
            part = source.read(name)
            for old, new in spaces.items():
                part = part.replace(b"schemas.openxmlformats.org/" + old, b"purl.oclc.org/ooxml/" + new)
            strict.writestr(name, part)
    country.check(read(tmp_path / "strict.xlsx"))


def test_eurostats_flags_follow_a_number():
    assert [readings(text)[0] for text in ("3 i", "16 bdep", "0 n", "12 @C", "2 m", "5 kg")] == [
        3,
        16,
        0,
        12,
        None,
        None,
    ]
