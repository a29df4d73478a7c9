"""Registers, several files, sheets and blocks, and the formats of other programs."""

import gzip
from argparse import ArgumentParser

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rdata
import xlwt

from spmort import DataError, SpmortWarning, read
from spmort.cli.arguments import inputs
from tests.reading.layouts import with_total


@pytest.fixture
def register(country):
    """One row for each death, on a random day, at the first age of its group."""
    rows = country.table.loc[country.table.index.repeat(country.table["deaths"])].reset_index(drop=True)
    rng, ages = np.random.default_rng(0), rows["age"].map(dict(zip(country.labels, country.ages, strict=True)))
    died = pd.to_datetime(rows["year"].astype(str), format="%Y") + pd.to_timedelta(rng.integers(0, 365, len(rows)), "D")
    latest = pd.concat([days - pd.DateOffset(years=age) for age, days in died.groupby(ages)]).sort_index()
    born = latest - pd.to_timedelta(rng.integers(0, 360, len(rows)), "D")
    return rows[["area", "sex"]].assign(id=rows.index + 100, age=ages, date_of_death=died, date_of_birth=born)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%Y%m%d", "%d%b%Y", "%d%m%Y"])
@pytest.mark.parametrize("without", ["age", "date_of_birth"])
def test_one_row_for_each_death(country, register, write, form, without):
    path = write(register.drop(columns=without), date_format=form)
    assert "one death for each" in country.check(read(path, population=country.table, sex="male"), sex=1)


def test_a_register_without_dates_needs_the_users_word(country, register):
    table = register[["area", "sex", "age"]].assign(year=register["date_of_death"].dt.year, month=3)
    with pytest.raises(DataError, match="individual=True"):
        read(table, population=country.table, sex="female")
    country.check(read(table, population=country.table, sex="female", individual=True))


def test_a_birthday_decides_the_age():
    deaths = {"dob": ["1950-06-15"] * 2, "dod": ["2019-06-14", "2019-06-15"]}
    data = read(deaths, population={"year": 2019, "age": ["0-68", "69+"], "pop": 900})
    assert data.deaths.ravel().tolist() == [1, 1]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"dob": ["01/02/1950"], "dod": ["02/01/2019"]}, "day or the month first"),
        ({"dob": ["1950-02-01", "1950-02-30"], "dod": "2019-01-02"}, "row 1: '1950-02-30' in 'dob' is not a date"),
        ({"dob": ["2020-02-01"], "dod": "2019-01-02"}, "death is before the birth"),
        ({"dob": ["1950-02-01"], "year": 2019}, "no full dates of death"),
        ({"id": [1, 2, 2], "dob": "1950-02-01", "dod": "2019-01-02"}, "rows 1, 2: 'id' repeats"),
        ({"date": ["2019-01-02", "2019-01-03", "2019-01-04"], "age": 70, "cases": [1, 2, 1]}, "may or may not count"),
    ],
)
def test_a_register_in_doubt_is_refused(columns, message):
    with pytest.raises(DataError, match=message):
        read(columns, population={"year": 2019, "age": ["0-68", "69+"], "pop": 900})


def test_a_file_for_each_year_and_sex(country, write, tmp_path):
    parts = {key: own.drop(columns=["year", "sex"]) for key, own in country.table.groupby(["year", "sex"])}
    paths = [write(own, f"deaths_{sex[0]}_{year}.csv") for (year, sex), own in parts.items()]
    for counts in (paths, tmp_path / "deaths_*.csv", parts):
        country.check(read(counts, sex="male"), sex=1)
    country.check(read(country.table, population=[own for _, own in country.table.groupby("area")], sex="female"))
    with pytest.raises(DataError, match=r"`counts\[0\]`, row 0 and `counts\[1\]`, row 20: duplicate.*as a dict"):
        read(list(parts.values()))
    with pytest.raises(DataError, match=r"gives the year, but .* does not"):
        read([country.women, parts[2018, "female"]])


def test_the_new_options_on_the_command_line(country, write):
    table = country.table.replace({"sex": {"female": "a", "male": "b"}})
    table = pd.concat([table.assign(version="final"), table.assign(version="first", deaths=0)])
    first, second = (write(own, f"{year}.csv") for year, own in table.groupby("year"))
    inputs.add_arguments(parser := ArgumentParser())
    arguments = [first, "--counts", second, "--pop", first, "--pop", second, "--where", "version=final"]
    options = parser.parse_args(map(str, [*arguments, "--labels", "sex:a=female,b=male", "--dated", "mid-year"]))
    for sex, data in enumerate(inputs.read_each_sex(options)):
        country.check(data, sex=sex)


def test_a_sheet_for_each_year_with_a_block_for_each_sex(country, tmp_path):
    table = with_total(with_total(country.table, "sex", "persons", first=True), "area", "Nation", first=True)
    (book := openpyxl.Workbook()).active.append(["Contents"])
    for year, own in table.groupby("year"):
        (sheet := book.create_sheet(f"Mid-{year}")).append(["Simulated population"])
        for sex in ("persons", "male", "female"):
            block = own[own["sex"] == sex].pivot(index="area", columns="age", values="population")[list(country.labels)]
            for row in (
                [],
                [f"{sex.title().removesuffix('s')}s"],
                ["Area", *block],
                *block.reset_index().to_numpy().tolist(),
            ):
                sheet.append(row)
        sheet.append(["Source: none"])
    book.save(tmp_path / "people.xlsx")
    country.check(read(country.table, population=tmp_path / "people.xlsx", sex="female"))


def test_a_title_gives_the_sex(country, write):
    path = write("Deaths of women, Isle of Man\n" + country.women.to_csv(index=False))
    assert read(path).sex == "female"
    with pytest.raises(DataError, match="no deaths for sex 'male'"):
        read(path, sex="male")


def test_areas_across_the_columns(country):
    wide = with_total(country.women, "area", "Total").pivot(index=["year", "age"], columns="area", values="deaths")
    assert "own totals over areas" in country.check(read(wide, population=country.women))


def test_xls_ods_stata_and_r(country, tmp_path):
    table = country.table.astype({"sex": "category", "age": "category", "area": object})
    sheet = (book := xlwt.Workbook()).add_sheet("Table")
    for row, cells in enumerate([table.columns, *table.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row + 1, column, cell)
    book.save(str(tmp_path / "t.xls"))
    table.to_excel(tmp_path / "t.ods", index=False)
    table.to_stata(tmp_path / "old.dta", write_index=False)
    table.to_stata(tmp_path / "new.dta", write_index=False, version=118)
    plain = country.table.astype(dict.fromkeys(["area", "sex", "age"], object))
    rdata.write_rds(tmp_path / "t.rds", plain)
    rdata.write_rda(tmp_path / "t.rda", {"first": plain, "second": plain[:3]})
    for name in ("t.xls", "t.ods", "old.dta", "new.dta", "t.rds"):
        country.check(read(tmp_path / name, sex="female"))
    country.check(read(tmp_path / "t.rda", sheet="first", sex="female"))
    with pytest.raises(DataError, match="data frames 'first', 'second'"):
        read(tmp_path / "t.rda")


def px(title, cells):
    return (
        f'CHARSET="ANSI";\nCODEPAGE="windows-1252";\nLANGUAGES="en","fi";\nTITLE="{title}";\nUNITS="number";\n'
        'STUB="Area","Age";\nSTUB[fi]="Alue","Ikä";\nHEADING="Year";\nVALUES("Area")="Ylä; a","Ala";\n'
        'VALUES("Age")="0 - 64",\n"65 -";\nVALUES("Year")="2018","2019";\nCODES("Area")="01","02";\n'
        f"DATA=\n{cells};"
    ).encode("cp1252")


def test_pc_axis(write):
    deaths = write(px("Deaths", '1 2 3 4\n5 ".." 7 8'), "deaths.px")
    people = write(px("Population 31 Dec", "100 200 300 400\n500 600 700 800"), "people.px")
    with pytest.warns(SpmortWarning, match=r"only one end of 2018|suppressed or missing in 1 cell"):
        data = read(deaths, population=people)
    assert data.areas["name"].to_dict() == {"01": "Ylä; a", "02": "Ala"}
    assert data.deaths.tolist() == [[[1, 3], [2, 4]], [[5, 7], [0, 8]]]
    assert data.exposure[0].tolist() == [[100, 300], [150, 350]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (px("Deaths", "1 2 3"), "3 values where its labels make 8"),
        (b'CHARSET="ANSI";\nSTUB="Area";', "as PC-Axis"),
        (b"<stata_dta><header>", "as a Stata file"),
        (gzip.compress(b"X\n\0\0\0\x03\0", mtime=0), "as R data"),
    ],
)
def test_damaged_files_name_their_kind(write, content, message):
    with pytest.raises(DataError, match=message):
        read(write(content))


def test_formulas_without_values_are_refused_by_name(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    for row in (["area", "deaths", "pop", "share"], ["A", 1, 100, "=B2/C2"], ["B", 2, 100, "=B3/C3"]):
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx").deaths.sum() == 3
    sheet["B3"] = "=1+1"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(DataError, match="formulas with no stored values, as in cell B3"):
        read(tmp_path / "book.xlsx")


def test_a_register_in_several_files(country, register):
    country.check(read([register[::2], register[1::2]], population=country.table, sex="female"))
    with pytest.raises(DataError, match=r"rows 50 of `counts\[0\]`, 50 of `counts\[1\]`: 'id' repeats"):
        read([register[:60], register[50:]], population=country.table, sex="female")
