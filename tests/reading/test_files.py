"""One table, saved in many ways, gives one result."""

import bz2
import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from spmort import DataError, SpmortWarning, read
from spmort.reading.formats import delimited, parsing


def text(table, **options):
    return table.to_csv(**{"index": False, "lineterminator": "\n"} | options)


def grouped(table, thousands, mark):
    spelt = [f"{value:,.1f}".translate({44: thousands, 46: mark}) for value in table["exposure"]]
    return table.assign(exposure=spelt)


def zipped(content):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("table.csv", content)
    return buffer.getvalue()


def given_once(table):
    keys = ["area", "year", "sex"]
    table = table.sort_values(keys, kind="stable")
    return table.assign(
        **{k: table[k].astype(str).mask(table.duplicated(keys[: i + 1]), "") for i, k in enumerate(keys)}
    )


WAYS = {
    "plain": text,
    "tabs": lambda t: text(t, sep="\t"),
    "bars": lambda t: text(t, sep="|"),
    "aligned with spaces": lambda t: "Deaths by age and sex, all areas\n\n" + t.to_string(index=False),
    "gzip": lambda t: gzip.compress(text(t).encode()),
    "bzip2": lambda t: bz2.compress(text(t).encode()),
    "zip": lambda t: zipped(text(t)),
    "mark": lambda t: text(t).encode("utf-8-sig"),
    "utf-16": lambda t: text(t, sep="\t").encode("utf-16"),
    "utf-16 without a mark": lambda t: text(t).encode("utf-16-be"),
    "old line ends": lambda t: text(t, lineterminator="\r"),
    "decimal commas": lambda t: text(t, sep=";", decimal=","),
    "quoted decimal commas": lambda t: text(t, decimal=","),
    "thousands commas": lambda t: text(grouped(t, ",", ".")),
    "thousands points": lambda t: text(grouped(t, ".", ","), sep=";"),
    "thousands spaces": lambda t: text(grouped(t, "\u202f", ","), sep=";"),
    "thousands apostrophes": lambda t: text(grouped(t, "'", "."), sep=";"),
    "declared delimiter": lambda t: "sep=;\n" + text(t, sep=";"),
    "titles": lambda t: 'Deaths, by area, year, age\nYear,2020\n"Sex:",all\n\n' + text(t),
    "footnotes": lambda t: text(t) + "\nSource: the registry, 2021\n1. See, a, b, c, d, e, f, g, h\n",
    "empty rows": lambda t: text(t).replace("\n010", "\n,,,,,\n  \n010", 3),
    "units": lambda t: text(t).replace("\n", "\n,,,years,number,persons\n", 1),
    "index": lambda t: text(t, index=True),
    "index called id": lambda t: text(t, index=True, index_label="id"),
    "index without a heading": lambda t: text(t, index=True, index_label=False),
    "case and spaces": lambda t: text(t).upper().replace(",", " , "),
    "trailing delimiter": lambda t: text(t).replace("\n", ",\n"),
    "trailing delimiter below the header": lambda t: text(t[:0]) + text(t, header=False).replace("\n", ",\n"),
    "files joined": lambda t: text(t[:50]) + text(t[50:]),
    "shuffled": lambda t: text(t.sample(frac=1, random_state=0).iloc[:, ::-1]),
    "given once": lambda t: text(given_once(t)) + "\nNotes:\nProvisional figures\n",
    "years with a point": lambda t: text(t.astype({"year": float, "deaths": float})),
    "dates": lambda t: text(t.assign(year=t["year"].astype(str) + "-07-01")),
    "codes as formulas": lambda t: text(t.assign(area='="' + t["area"] + '"')),
    "other names": lambda t: text(t, header=["AreaCode", "Jahr", "Gender", "age_group", "No. of deaths", "Pop"]),
    "last row of totals": lambda t: text(t) + "Total,,,,9999,999999\n",
}


@pytest.mark.parametrize("way", WAYS)
def test_text_files_give_the_clean_result(truth, write, way):
    truth.check(read(write(WAYS[way](truth.table)), sex="female"))


@pytest.mark.usefixtures("threaded")
@pytest.mark.parametrize("way", ["plain", "decimal commas", "thousands commas", "footnotes", "given once", "units"])
def test_large_files_read_in_chunks_as_small_ones_do(truth, write, monkeypatch, way):
    monkeypatch.setattr(delimited, "_LARGE", 0)
    monkeypatch.setattr(parsing, "_CHUNK_CELLS", 100)
    monkeypatch.setattr(parsing, "_PIECE_BYTES", 700)
    truth.check(read(write(WAYS[way](truth.table)), sex="male"), sex=1)


@pytest.mark.usefixtures("threaded")
def test_a_large_file_is_not_cut_within_a_cell_and_keeps_late_codes(write, monkeypatch):
    monkeypatch.setattr(delimited, "_LARGE", 0)
    monkeypatch.setattr(parsing, "_PIECE_BYTES", 10)
    ids = [*(f"A{n}" for n in range(130)), "007", "010"]
    for remark in ("none", '"a remark of\ntwo, lines"'):
        data = read(write("area,remark,deaths,pop\n" + "".join(f"{area},{remark},1,900\n" for area in ids)))
        assert data.areas.index.tolist() == sorted(ids)


def test_separators_that_first_appear_late_in_a_large_file(write, monkeypatch):
    monkeypatch.setattr(delimited, "_LARGE", 0)
    rows = [f"{area:03};1;{'1.200' if area == 199 else 900}\n" for area in range(200)]
    data = read(write("area;deaths;pop\n" + "".join(rows)))
    assert (data.areas.index[1], data.exposure.max()) == ("001", 1200)


def test_codes_that_are_all_digits_keep_their_zeros(write):
    assert read(write("area,deaths,pop\n007,1,90\n010,2,80\n")).areas.index.tolist() == ["007", "010"]


def test_parquet_and_open_files(truth, write):
    truth.check(read(write(truth.women.set_index(["area", "year"]).to_parquet(), "d.parquet")))
    truth.check(read(io.StringIO(text(truth.women))))


def test_workbook_with_a_cover_merged_cells_and_a_margin(truth, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Deaths by area", "Released in 2021"]}).to_excel(book, sheet_name="Cover")
        truth.table.set_index(["area", "year", "sex", "age"]).to_excel(book, sheet_name="T1", startrow=2, startcol=1)
    truth.check(read(path, sex="female"))


def test_sheets_are_found_by_name_or_chosen(truth, tmp_path):
    for names in (("Deaths", "Population"), ("T1", "T2")):
        with pd.ExcelWriter(path := tmp_path / f"{names[0]}.xlsx") as book:
            for name, other in zip(names, ("exposure", "deaths"), strict=True):
                truth.women.drop(columns=other).to_excel(book, sheet_name=name, index=False)
    truth.check(read(tmp_path / "Deaths.xlsx", population=tmp_path / "Deaths.xlsx"))
    truth.check(read(path, population=path, sheet={"counts": "T1", "population": "t2"}))
    with pytest.raises(DataError, match="sheets 'T1', 'T2'"):
        read(path)
    with pytest.raises(DataError, match="no sheet 'T3'"):
        read(path, sheet="T3")


def test_code_pages(write):
    rows = "area,year,age,deaths,exposure\n{},2020,0,1,100\n"
    assert read(write(rows.format("Évora").encode("cp1252"))).areas.index[0] == "Évora"
    path = write(rows.format("Москва").encode("cp1251"))
    assert read(path, encoding="cp1251").areas.index[0] == "Москва"
    with pytest.warns(SpmortWarning, match="name the code page"):
        read(path)


@pytest.mark.parametrize(
    ("name", "page"),
    [("Уфа", "cp1251"), ("津", "shift_jis"), ("台北", "big5"), ("Łódź", "cp1250"), ("Győr", "cp1250")],
)
def test_short_names_in_another_code_page_are_noticed(write, name, page):
    with pytest.warns(SpmortWarning, match="name the code page"):
        read(write(f"area,deaths,pop\n{name},1,100\n".encode(page)))


def test_western_names_raise_no_doubt(write):
    names = ["Camões", "Conceição", "Côte-d\u2019Or", "Töölö", "Äänekoski", "Ærø"]
    content = "area,deaths,pop\n" + "".join(f"{name},1,100\n" for name in names)
    assert read(write(content.encode("cp1252"))).areas.index.tolist() == names


def test_a_workbook_keeps_the_zeros_that_it_shows(tmp_path):
    sheet = (book := openpyxl.Workbook()).active
    for row in (["area", "deaths", "pop"], [114, 1, 100]):
        sheet.append(row)
    sheet["A2"].number_format = "0000"
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx").areas.index.tolist() == ["0114"]


def test_a_first_area_that_is_spelt_like_a_heading(write):
    data = read(write("state,age,deaths,pop\nAR,0,5,120\nID,0,6,130\n"))
    assert (data.areas.index.tolist(), data.deaths.ravel().tolist()) == (["AR", "ID"], [5, 6])


def exposures(write, cells, delimiter, deaths=0, **options):
    table = pd.DataFrame({"age": range(len(cells)), "deaths": deaths, "population": cells})
    return read(write(table, sep=delimiter), **options).exposure.ravel().tolist()


@pytest.mark.parametrize(
    ("cells", "delimiter", "expected"),
    [
        (["1,234", "12,500"], ",", [1234, 12500]),
        (["1,234", "12,500"], "\t", [1234, 12500]),
        (["1.234", "12.500"], ",", [1.234, 12.5]),
        (["1.234", "987"], ";", [1234, 987]),
        (["1,234", "987"], ";", [1234, 987]),
        (["1.234", "1.234.567"], ";", [1234, 1234567]),
        (["1,234", "0,5"], ";", [1.234, 0.5]),
        (["1.234", "0.500"], ";", [1.234, 0.5]),
        (["1e3", "12 p", "7*", "1,23,456"], ",", [1000, 12, 7, 123456]),
    ],
)
def test_the_other_cells_settle_the_decimal_mark(write, cells, delimiter, expected):
    assert exposures(write, cells, delimiter) == expected


def test_a_decimal_mark_in_doubt_is_asked_for(write):
    with pytest.raises(DataError, match=r"row 2: '1.234' in 'population' is ambiguous.*decimal="):
        exposures(write, ["1.234", "12.500"], ";")
    assert exposures(write, ["1.234", "12.500"], ";", decimal=",") == [1234, 12500]
    assert exposures(write, ["1.234", "12.500"], ";", decimal=".") == [1.234, 12.5]
    assert exposures(write, ["1.234", "12.500"], ";", deaths=30) == [1234, 12500]
    assert exposures(write, ["1.234", "12.500"], "\t", deaths=30) == [1234, 12500]


HEADER = "area,year,age,deaths,exposure\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows of data"),
        (HEADER + "a,2020,0,1,900\na,2020,5,1,1,200\n", "row 3 has 6 cells under a header of 5"),
        (HEADER + 'a,2020,0,1,900\n"a,2020,5,1,1200\n', "quote is never closed"),
        (HEADER + "a,2020,0,about 3,900\n", "row 2: 'about 3' in 'deaths' is not a number"),
        (HEADER + 'a,2020,0,1,"9,5"\na,2020,5,1,9.5\n', "one decimal mark"),
        ("year age deaths exposure\n2020 0 1 900\n2020 1 2 900\n2020 5 900\n", "row 4 has 3 cells"),
        (gzip.compress(HEADER.encode() * 50, mtime=0)[:-12], "damaged or cut short"),
        (b"PK\x03\x04 and no more", "damaged or cut short"),
        (b"PAR1 and no more", "as Parquet"),
        (b"\xd0\xcf\x11\xe0", "xls workbook"),
        (bytes(range(256)) * 4, "not a table"),
        ("<!DOCTYPE html><p>Not found</p>", "HTML"),
    ],
)
def test_unreadable_files_name_the_cause(write, content, message):
    with pytest.raises(DataError, match=message):
        read(write(content))


def test_a_missing_file_or_a_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(DataError, match="Cannot read"):
            read(path)
