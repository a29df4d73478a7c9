"""Life tables as standards."""

import numpy as np
import pandas as pd
import pytest

from spmort import DataError, read_standard


def test_faults_in_a_standard():
    table = pd.DataFrame({"x": [0, 1, 5], "mx": [0.01, 0.001, 0.1]})
    assert read_standard(table[::-1])["age"].tolist() == [0, 1, 5]
    for wrong, message in (
        (table.drop(columns="mx").assign(qx=0.1), "needs columns age and mx"),
        (table.assign(x=[0, 1, 1]), "row 2: age '1' has the age of an earlier row"),
        (table.assign(mx=[0.1, np.nan, 0.1]), "row 1: age '1' needs a mx"),
        (table.assign(x=["0", "1-9", "5+"]), "'1-9' and '5.' overlap"),
        (table.assign(mx=[10, 1, 100]), "not a thousand"),
    ):
        with pytest.raises(DataError, match=message):
            read_standard(wrong)


def test_survivors_are_told_from_years_lived(write):
    content = (
        "Simulated life table\n\nYear Age mx qx ax lx dx Lx Tx ex\n"
        "2019 0 0.002 0.002 0.14 100000 200 99828 8000000 80.0\n2019 1+ 0.01 1 79.2 99800 99800 7900172 7900172 79.2\n"
    )
    expected = {"age": [0, 1], "mx": [0.002, 0.01], "lx": [100000, 99800], "ex": [80, 79.2]}
    assert read_standard(write(content)).to_dict("list") == expected


def test_totals_and_gaps_beside_the_rates_do_no_harm(write):
    standard = read_standard(write("age,mx,ex\n0,0.004,80\n1+,0.02,..\nAll ages,0.01,\n"))
    assert standard.to_dict("list") == {"age": [0, 1], "mx": [0.004, 0.02]}
