"""Demography checks the reading, and labels are guessed only from evidence."""

import numpy as np
import pytest

from spmort import DataError, SpmortWarning, read
from tests.reading.layouts import with_total


@pytest.mark.filterwarnings("ignore:.*lacks rows")
@pytest.mark.parametrize("coded", [["counts"], ["population"], ["counts", "population"]])
def test_codes_for_ages_need_a_code_book(country, coded):
    codes = {label: code for code, label in enumerate(country.labels, start=1)}
    tables = {name: t.replace({"age": codes}) if name in coded else t for name, t in country.apart().items()}
    with pytest.raises(DataError, match=r"run from 1 to 20.*probably codes.*labels="):
        read(**tables)
    country.check(read(**tables, labels={"age": {code: label for label, code in codes.items()}}))


def test_a_first_column_that_is_the_total_shows_codes(country):
    table = with_total(country.women, "age", "all", first=True)
    table["age"] = table["age"].map({label: code for code, label in enumerate(["all", *country.labels], start=1)})
    with pytest.raises(DataError, match="age '1' is the total of the others"):
        read(table)


def test_words_win_over_codes(country):
    table = country.table.rename(columns={"age": "what", "sex": "who"})
    table = table.assign(age=table["what"].factorize()[0], sex=table["who"].factorize()[0] + 1)
    country.check(read(table, sex="female"))


@pytest.mark.parametrize(
    ("options", "message"),
    [({1: "child"}, "'child' is no age"), ({500: "0-4"}, "but the tables have"), ("0-4", "holds a code book")],
)
def test_a_faulty_code_book(country, options, message):
    with pytest.raises(DataError, match=message):
        read(country.women, labels={"age": options})


def test_men_die_sooner(country):
    turned = country.table.replace({"sex": {"female": "1", "male": "2"}})
    with pytest.raises(DataError, match=r"men would die at 0\.\d+ times.*other way round"):
        read(turned, sex="female")
    country.check(read(turned, sex="female", labels={"sex": {1: "female", 2: "male"}}))
    with pytest.warns(SpmortWarning, match="changed places"):
        read(country.table.replace({"sex": {"female": "male", "male": "female"}}), sex="female")


def test_initials_are_settled_by_what_is_beside_them(country):
    dutch, spanish = (country.table.replace({"sex": {"female": f, "male": m}}) for f, m in ("VM", "MV"))
    country.check(read(dutch, sex="female"))
    country.check(read(spanish.rename(columns={"sex": "Sexo"}), sex="female"))
    with pytest.raises(DataError, match="'V' and 'M' are women and men in Dutch"):
        read(spanish, sex="female")
    table = country.table.replace({"sex": {"female": "M", "male": "H"}})
    wide = [table.pivot(index=["area", "year", "age"], columns="sex", values=v) for v in ("deaths", "population")]
    country.check(read(wide[0], population=wide[1], sex="female"))
    country.check(read(table.query("sex == 'M'").drop(columns="population"), population=table))


def test_each_sex_beside_a_column_of_everyone(country):
    people = country.table.pivot(index=["area", "year", "age"], columns="sex", values="population")
    people = people.assign(TOT_POP=people.sum(axis=1)).rename(columns={"female": "TOT_FEMALE", "male": "TOT_MALE"})
    country.check(read(country.table.drop(columns="population"), population=people, sex="female"))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (lambda t: t.assign(deaths=t["deaths"] / t["population"] * 1000), "probably rates"),
        (lambda t: t.assign(deaths=t["deaths"] / t["population"]), "probably rates"),
        (lambda t: t.assign(deaths=np.arange(len(t)) % 12 + 1), "as months are"),
        (lambda t: t.assign(deaths=t["population"], population=t["deaths"] + 1), "more deaths than person-years"),
        (lambda t: t.assign(deaths=t["population"] // 5), "Life expectancy would be"),
        (lambda t: t.assign(deaths=t["population"] // 50), "does not rise with age"),
    ],
)
def test_what_is_beyond_belief_is_refused_unless_vouched_for(country, fault, message):
    with pytest.raises(DataError, match=rf"{message}.*unusual=True"):
        read(fault(country.women))
    with pytest.warns(SpmortWarning) as caught:
        read(fault(country.women), unusual=True)
    assert any(message in str(warning.message) for warning in caught)


def test_one_cause_of_death_gets_through(country):
    table = country.women.assign(deaths=np.random.default_rng(0).binomial(country.women["deaths"], 0.08))
    with pytest.warns(SpmortWarning, match="from some causes only"):
        assert read(table).deaths.sum() == table["deaths"].sum()
    assert read(table, unusual=True).deaths.sum() == table["deaths"].sum()


def test_a_column_is_not_the_deaths_because_it_is_a_number(country):
    deaths = country.women.drop(columns="population")
    with pytest.raises(DataError, match=r"no column of deaths.*individual=True"):
        read(deaths.rename(columns={"deaths": "month"}), population=country.women)
    with pytest.warns(SpmortWarning, match="'Cases' is its only column of numbers"):
        country.check(read(deaths.rename(columns={"deaths": "Cases"}), population=country.women))


def test_both_sexes_are_not_taken_for_one(country, write):
    wide = country.table.pivot(index=["area", "year", "age"], columns="sex", values="deaths")
    wide = wide.assign(Total=wide.sum(axis=1))
    country.check(read(wide.drop(columns="male"), population=country.table, sex="female"))
    with pytest.raises(DataError, match="'Naiste' with 'Meeste' may be one"):
        read(wide.set_axis(["Naiste", "Meeste", "Total"], axis=1), population=country.table, sex="female")
    text = country.women.to_csv(index=False)
    for path in (write(text, "males.csv"), write(f"Both sexes\n{text}", "a.csv"), write(f"{text}Gender: Male\n")):
        with pytest.raises(DataError, match="no deaths for sex 'female'"):
            read(path, sex="female")


def test_numbers_that_are_not_the_starts_of_groups(country):
    for ages, message in (
        (np.array(country.ages) + 2.5, "middles or the ends"),
        ([*country.ages[:-1], 99], "end in 99"),
    ):
        with pytest.raises(DataError, match=message):
            read(country.women.replace({"age": dict(zip(country.labels, ages, strict=True))}))
