"""A description gives what a plain reading gives, can say all that a sheet shows, and is obeyed."""

import ast
import shutil
import warnings
from contextlib import chdir
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import spmort
from spmort import DataError, SpmortWarning, cli, describe, read
from tests.reading.layouts import with_total, written

LONG = """
[[counts]]
file = "deaths.csv"
area.from = "area"
year.from = "year"
age.from = "age"
deaths.from = "deaths"
exposure.from = "population"
"""
PEOPLE = """
[[population]]
file = "people.csv"
area.from = "area"
year.from = "year"
sex.from = "sex"
age.from = "age"
exposure.from = "population"
"""


@pytest.mark.filterwarnings("ignore::spmort.SpmortWarning")
def test_a_saved_description_gives_the_plain_reading_in_any_layout(tmp_path):
    def as_file(table, name):
        if isinstance(table, pd.DataFrame):
            table.to_csv(table := tmp_path / f"frame_{name}.csv", index=False)
        return table

    alike = 0
    for seed in range(100, 140):
        arguments = written(seed, tmp_path).arguments
        for name in arguments.keys() & {"counts", "population"}:
            given = arguments[name]
            arguments[name] = (
                {y: as_file(x, f"{name}{y}") for y, x in given.items()}
                if isinstance(given, dict)
                else as_file(given, name)
            )
        (description := describe(**arguments)).save(tmp_path / "files.toml")
        if description.questions:
            for source in (arguments, {"counts": tmp_path / "files.toml"}):
                with pytest.raises(DataError):
                    read(**source)
            continue
        plain, described = read(**arguments), read(tmp_path / "files.toml")
        pd.testing.assert_frame_equal(plain.to_frame(), described.to_frame())
        alike += 1
    assert alike > 20


def test_the_executor_never_imports_the_guesses():
    root, seen, todo = Path(spmort.__file__).parents[1], set(), ["spmort.reading.execute.sources"]
    while todo:
        if (name := todo.pop()) not in seen and (path := root / f"{name.replace('.', '/')}.py").exists():
            seen.add(name)
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                if isinstance(node, ast.ImportFrom) and node.module.startswith("spmort.reading"):
                    todo += [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
    assert len(seen) > 40 and not [name for name in seen if ".propose." in name]


def test_it_is_read_from_any_folder_and_moves_with_its_files(country, write, tmp_path):
    write(country.table)
    write(pd.DataFrame({"id": country.towns, "east": range(6), "north": 0}), "places.csv")
    write("a,b\nAsh,Birch\nElm,Oak\n", "pairs.csv")
    with chdir(tmp_path):
        describe("deaths.csv", "places.csv", "pairs.csv", columns={"x": "east", "y": "north"}).save("files.toml")
    shutil.copytree(tmp_path, moved := tmp_path.with_name("moved"))
    (tmp_path / "deaths.csv").unlink()
    country.check(data := read(moved / "files.toml", sex="male"), sex=1)
    assert data.areas["x"].tolist() == list(range(6)) and len(data.neighbours) == 4
    assert read(moved / "files.toml", sex="male", where={"year": 2019}, open_age=80).shape == (6, 1, 18)
    with pytest.raises(DataError, match="`columns` cannot be given beside a description"):
        read(moved / "files.toml", columns={"deaths": "population"})


def test_it_is_obeyed_where_a_guess_would_differ(country, write):
    table = country.women.assign(late=1, county="all", deaths=lambda t: t["deaths"] + 1).rename(columns={"area": "x1"})
    write(table.assign(counted=country.women["deaths"]))
    text = LONG.replace('"area"', '"column A"').replace('.from = "deaths"', '.from = "counted"')
    country.check(read(write(text, "files.toml")))


def test_blocks_side_by_side_and_stacked_are_said_by_their_ranges(country, tmp_path, write):
    wide, sections = country.table.pivot(index=["year", "sex", "area"], columns="age", values="deaths"), ""
    with pd.ExcelWriter(tmp_path / "deaths.xlsx") as book:
        for (year, row), (sex, column, letters) in (
            (a, b) for a in ((2018, 2), (2019, 14)) for b in (("female", 0, "A{}:U{}"), ("male", 26, "AA{}:AU{}"))
        ):
            wide.loc[year, sex][list(country.labels)].to_excel(book, startrow=row, startcol=column)
            sections += f'[[counts]]\nfile = "deaths.xlsx"\nheadings = {row + 1}\n'
            sections += f'cells = "{letters.format(row + 2, row + 7)}"\n'
            sections += f'area.from = "area"\nyear.is = {year}\nsex.is = "{sex}"\n'
            sections += 'age.from = "headings"\ndeaths.from = "columns A:"\n'
    write(country.table.drop(columns="deaths"), "people.csv")
    for sex, name in enumerate(("female", "male")):
        country.check(read(write(sections + PEOPLE, "files.toml"), sex=name), sex)


def test_blocks_side_by_side_are_proposed_each_with_its_own_rows(country, write):
    blocks = []
    for sex, order in (("female", 1), ("male", -1)):
        block = country.table.query("year == 2019 and sex == @sex").pivot(index="area", columns="age", values="deaths")
        block = block[list(country.labels)][::order].reset_index()
        blocks.append(pd.DataFrame([[None] * 20 + [sex], [None] * 21, block.columns, *block.to_numpy()]))
    path = write(pd.concat(blocks, axis=1), header=False)
    data = read(path, population=country.table.query("year == 2019").drop(columns="deaths"), sex="male")
    assert_array_equal(data.deaths[:, 0], country.deaths[:, 1, 1])


def test_areas_and_causes_can_be_in_blocks_sheets_and_rows_of_headings(country, tmp_path, write):
    with pd.ExcelWriter(tmp_path / "deaths.xlsx") as book:
        for year, table in country.women.groupby("year"):
            rows = [[None, "Hart", "Overig"], ["age", "n", "n"]]
            for town, part in table.groupby("area"):
                rows += [
                    [town, None, None],
                    *([age, n // 3, n - n // 3] for age, n in part[["age", "deaths"]].to_numpy()),
                ]
            pd.DataFrame(rows).to_excel(book, sheet_name=f"Y{year}", header=False, index=False)
    write(country.table.drop(columns="deaths"), "people.csv")
    text = """sex = "female"
        [[counts]]
        file = "deaths.xlsx"
        sheet = ["Y2018", "Y2019"]
        headings = "1:2"
        area.from = "blocks"
        year.from = "sheet name"
        sex.is = "F"
        age.from = "age"
        further.cause.from = "row 1"
        deaths.from = "n"
    """
    data = read(write(f'causes = "cause"\n{text}{PEOPLE}', "files.toml"))
    assert_array_equal(data.stratum(cause="Hart").deaths, country.deaths[:, :, 0] // 3)
    country.check(read(write(f'{text}further.cause.only = ["Hart", "Overig"]\n{PEOPLE}', "files.toml")))


def test_labels_marks_dates_and_what_is_left_out(write):
    write(
        "area,age,2019,2020\nA,young,-1,3\nA,old,30,k\nB,young,-,1\nB,old,8,9\nB2,old,2,1\nsee note,9,9,9\nC,old,?,5\n"
    )
    people = [(a, y, age, 100 * (y - 2017)) for a in "ABC" for y in (2019, 2020, 2021) for age in ("0-64", "65+")]
    write(pd.DataFrame(people, columns=["area", "year", "age", "population"]), "people.csv")
    text = """
        [[counts]]
        file = "deaths.csv"
        skip_rows = [7]
        area.from = "area"
        area.labels = { B2 = "B" }
        area.leave_out = "C"
        age.from = "age"
        age.labels = { young = "0-64", old = "65+" }
        year.from = "headings"
        deaths.from = [2019, 2020]
        deaths.marks = { "-1" = [4, 5], "-" = 0, k = [11, 20] }
    """
    data = read(write(text + PEOPLE.replace('sex.from = "sex"', 'exposure.dated = "1 January"'), "files.toml"))
    assert_array_equal(data.bounds.lower, [[[4, 30], [3, 11]], [[0, 10], [1, 10]]])
    assert_array_equal(data.bounds.upper[0], [[5, 30], [3, 20]])
    assert data.areas.index.tolist() == ["A", "B"] and data.exposure[0, :, 0].tolist() == [250, 350]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("age.from", "age.form", r"line 6: there is no key 'form' here. Did you mean 'from'"),
        ('from = "year"', 'from = "yaer"', r"line 5: deaths.csv has no column 'yaer'"),
        ('"deaths.csv"', '"none.csv"', r"line 3: Cannot read .*none.csv"),
        ('area.from = "area"', 'cells = "5:9"', r'line 4: cells cannot be .* such as "A5:U40"'),
        ('area.from = "area"', "open_age = 80", "line 4: .*Options go above the first section"),
        ('age.from = "age"', 'age.from = "age"\nage.leave_out = ["99"]', "line 7: .*no age '99' to leave out"),
        ('age.from = "age"', 'age.from = "age"\nage.labels = { "0" = "babies" }', "line 7: .*'babies' is no age"),
        ('age.from = "age"', 'age.from = "row 3"', "line 6: row 3 is not among the `headings`"),
        ('age.from = "age"', 'age.from = "age"\nage.only = "3"', "line 7: .*has no age '3'"),
        ('deaths.from = "deaths"', "", "line 2: nothing says where the deaths"),
        ('age.from = "age"', "", r'line 2: .*duplicate deaths.*age.from = "NAME"'),
        ('year.from = "year"', 'further.year.from = "year"', "line 5: .*read as years, which are never summed"),
        ('area.from = "area"', 'area.from = "rows"', 'line 4: only the deaths can be "rows"'),
        ('area.from = "area"', 'area.from = "area"\narea.total = "Nation"', "line 5: .*no area 'Nation' as a total"),
        ('area.from = "area"', 'area.from = "area"\nsex.only = "F"', "line 5: no sex is read"),
        ('area.from = "area"', 'sheet = "T1"', "line 4: deaths.csv is text"),
        ('age.from = "age"', 'age.from = "age"\nage.subtotals = "5-9"', "line 7: age '5-9' is no subtotal"),
        ("[[counts]]", "open_age = 83\n[[counts]]", "line 2: open_age=83 is not the start"),
        ('area.from = "area"', "area.from = area", "not TOML.*line 4"),
    ],
)
def test_a_wrong_description_is_refused_with_its_line(country, write, old, new, message):
    write(country.women)
    with pytest.raises(DataError, match=message):
        read(write(LONG.replace(old, new), "files.toml"))


def test_a_sum_that_a_description_does_not_list_is_refused_and_not_dropped(country, write):
    write(with_total(country.women, "area", "Nation"))
    with pytest.raises(DataError, match=r"line 4: .*'Nation' is the sum.*area.total.*area.keep"):
        read(write(LONG, "files.toml"))
    assert "add up to the file's own totals" in country.check(read(write(f'{LONG}area.total = "Nation"', "files.toml")))
    assert len(read(write(f'{LONG}area.keep = "Nation"', "files.toml")).areas) == 7
    assert 'area.total = ["Nation"]' in str(describe(write(LONG, "files.toml")))


def test_a_refused_file_leaves_a_draft_that_one_answer_completes(country, write, tmp_path, capsys):
    wide = country.women.pivot(index=["area", "year"], columns="age", values="deaths")[list(country.labels)]
    write(wide.rename(columns={"0": "Babies"}).reset_index())
    write(country.women.drop(columns="deaths"), "people.csv")
    with chdir(tmp_path):
        assert cli.main(["check", "deaths.csv", "people.csv", "--describe", "files.toml"]) != 0
        assert "Wrote files.toml as a draft" in capsys.readouterr().err
        with pytest.raises(DataError, match=r"this is a draft. Answer the questions \(line \d+\)"):
            read("files.toml")
        text = Path("files.toml").read_text()
        assert "# QUESTION: deaths.csv: 'Babies' lies among" in text
        text = text.replace("draft = true", "").replace('"columns D:V"', '"columns C:V"\nage.labels = { Babies = "0" }')
        country.check(read(write(text, "files.toml")))
        assert cli.main(["check", "files.toml", "--describe", "files.toml"]) == 0
        assert Path("files.toml.bak").read_text() == text and "QUESTION:" not in Path("files.toml").read_text()


@pytest.mark.usefixtures("undrawn", "unchecked")
def test_a_folder_of_results_repeats_its_run_on_next_years_files(tmp_path):
    city = spmort.simulate(4, range(2018, 2022), [0, 45, 65, 85], people=50_000).data
    wide = city.to_frame().pivot(index=["area", "age"], columns="year")

    def publish(last):
        for name in ("deaths", "exposure"):
            wide[name].loc[:, :last].to_csv(tmp_path / f"{name}.csv")

    publish(2020)
    with chdir(tmp_path), warnings.catch_warnings(action="ignore", category=SpmortWarning):
        fit = ["--model", "hierarchical", "--out", "results", "--overwrite"]
        assert cli.main(["fit", "deaths.csv", "--population", "exposure.csv", "--open-age", "65", *fit]) == 0
        publish(2021)
        first = Path("results/files.toml").read_text()
        assert cli.main(["fit", "results/files.toml", *fit]) == 0
    data = spmort.load(tmp_path / "results" / "fit.spmort").data
    assert_array_equal(data.deaths, np.add.reduceat(city.deaths, [0, 1, 2], axis=2))
    assert (tmp_path / "results" / "files.toml").read_text() == first
