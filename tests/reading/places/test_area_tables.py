"""Tables with one row an area, as relative risk reads them."""

import numpy as np
import pytest

from spmort import DataError, SpmortWarning
from spmort.reading.area_tables import read_table
from spmort.reading.hints import Hints


def test_numbers_are_numbers_and_codes_are_text(write):
    content = "Covariates\n\narea;county;income;kind\n;;euros;\n11;01;1.200,5;NA\n12;02;..;rural\nSource: none\n"
    table = read_table(write(content))
    expected = {"area": ["11", "12"], "county": ["01", "02"], "kind": ["NA", "rural"]}
    assert table.drop(columns="income").to_dict("list") == expected
    np.testing.assert_array_equal(table["income"], [1200.5, np.nan])
    assert read_table(write("p,q\n1,2.5\n3,4\n")).to_dict("list") == {"p": [1, 3], "q": [2.5, 4]}


@pytest.mark.parametrize("heading", ["area", "tract"])
@pytest.mark.parametrize("ids", [["0101", "0102"], ["1.10", "1.1"], ["1E2", "2E3"], ["1", "X"]])
def test_ids_stay_as_they_are_spelt(write, heading, ids):
    assert read_table(write(f"{heading},observed\n{ids[0]},1\n{ids[1]},2\n"))[heading].tolist() == ids


def test_thousands_are_not_taken_for_decimals(write):
    assert read_table(write("area;observed\na;1.210\nb;987\n"))["observed"].tolist() == [1210, 987]
    doubtful = write("area;observed\na;1.210\nb;1.987\n")
    with pytest.raises(DataError, match=r"'1\.210' in 'observed' is ambiguous"):
        read_table(doubtful)
    assert read_table(doubtful, Hints(decimal=","))["observed"].tolist() == [1210, 1987]


@pytest.mark.parametrize("row", ["Total,,3", ",All areas,3", "Unknown,,3"])
def test_totals_and_unknown_areas_are_set_aside_wherever_they_are(write, row):
    with pytest.warns(SpmortWarning, match="Set aside .*row 3"):
        table = read_table(write(f"area,name,observed\na,A,1\n{row}\nb,B,2\n"))
    assert table["observed"].tolist() == [1, 2]


def test_units_are_skipped_but_a_faulty_last_record_is_not(write):
    table = read_table(write("area,p,q\n,-,-\na,1,2\nb,3,4\nc,5,6\nd,five,six\nSource: a, b, c\n"))
    assert table["area"].tolist() == ["a", "b", "c", "d"]
