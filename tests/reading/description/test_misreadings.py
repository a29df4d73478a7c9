"""Files that could be misread in silence: each is read rightly, or the fault is named."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from spmort import DataError, SpmortWarning, describe, read
from spmort.cli.arguments.inputs import _books
from spmort.reading.labels.captions import stock_in
from tests.reading.layouts import KEYS, population


@pytest.mark.parametrize("regions_first", [False, True])
def test_a_region_with_one_district_counts_once(country, write, tmp_path, regions_first):
    codes = ["01001", "01002", "02000", "03101", "03102", "03103"]
    districts = country.women.replace({"area": dict(zip(country.towns, codes, strict=True))})
    regions = districts.assign(area=districts["area"].str[:2]).groupby(["area", "year", "age"], sort=False).sum()
    path = write(pd.concat([districts, regions.reset_index()][:: -1 if regions_first else 1]))
    describe(path).save(tmp_path / "files.toml")
    for data in (read(path), read(tmp_path / "files.toml")):
        assert data.areas.index.tolist() == codes
        assert_array_equal(data.deaths, country.deaths[:, :, 0])


@pytest.mark.parametrize("label", ["of which: Ash town", "dar. Ash Stadt", "Ash (w tym miasto)"])
def test_an_area_that_is_called_part_of_another_is_asked_about(country, label):
    ash = country.women.query("area == 'Ash'")
    part = ash.assign(area=label, deaths=ash["deaths"] // 3, population=ash["population"] // 3)
    with pytest.raises(DataError, match=r"seems to be part of another.*area.leave_out"):
        read(pd.concat([country.women, part]))
    assert read(country.women.replace({"Ash": "Ash (dont la ville)"})).deaths.sum() == country.women["deaths"].sum()


def test_a_later_block_is_not_read_by_the_headings_of_the_first(country, write):
    wide = country.table.pivot(index=["year", "area", "age"], columns="sex", values="deaths")
    people = country.table.drop(columns="deaths")
    first, second = wide.loc[[2018]], wide.loc[[2019]]
    respelt = second.set_axis(["F", "M"], axis=1)
    country.check(read(write(first.to_csv() + respelt.to_csv()), population=people, sex="female"))
    with pytest.raises(DataError, match="row 122 starts a block with other headings: 'male' is under 'female'"):
        read(write(first.to_csv() + second[["male", "female"]].to_csv()), population=people, sex="female")
    years = country.table.pivot(index=["sex", "area", "age"], columns="year", values="deaths")
    later = years.loc[["male"]].set_axis([2020, 2021], axis=1)
    with pytest.raises(DataError, match="'2020' is under '2018'"):
        read(write(years.loc[["female"]].to_csv() + later.to_csv()), population=people, sex="male")


@pytest.mark.parametrize(("short", "last"), [("population", 84), ("counts", 74)])
def test_a_last_single_age_is_open_only_if_it_can_hold_the_older(short, last):
    deaths, people = (x[:, :, 0] for x in population(np.random.default_rng(1), 6, 2, range(101)))
    cells = pd.MultiIndex.from_product([list("abcdef"), [2018, 2019], range(101)], names=["area", "year", "age"])
    tables = {
        name: pd.DataFrame({heading: 20 * values.ravel()}, cells).reset_index()
        for name, heading, values in (("counts", "deaths", deaths), ("population", "population", people))
    }
    tables["counts"]["deaths"] += np.arange(len(cells)) % 2  # Or they would seem to be rounded.
    with pytest.raises(DataError, match=f"go on to 100. .* stop at {last}, which has too few"):
        read(**tables | {short: tables[short].query("age <= @last")})
    summed = tables[short].assign(age=tables[short]["age"].clip(upper=last)).groupby(["area", "year", "age"]).sum()
    assert read(**tables | {short: summed.reset_index()}).deaths.sum() == tables["counts"]["deaths"].sum()


def test_a_wide_age_group_stays_where_its_parts_fall_short_of_it(country):
    women, old = country.women, country.women["age"].isin(["85-89", "90+"])
    wide = women[old].groupby(["area", "year"], as_index=False)["deaths"].sum().assign(age="85+")
    perturbed = wide.assign(deaths=wide["deaths"] + np.resize([4, -2, 0], len(wide)))
    country.check(
        read(pd.concat([women.drop(columns="population"), perturbed]), population=women.drop(columns="deaths"))
    )
    parts = women.assign(deaths=women["deaths"].mask(old & (women["year"] == 2018), 0))
    with pytest.warns(SpmortWarning, match="All are closed at 85|replaces them"):
        data = read(pd.concat([parts.drop(columns="population"), wide]), population=women.drop(columns="deaths"))
    assert_array_equal(data.deaths[..., -1], country.deaths[:, :, 0, -2:].sum(axis=2))


def test_next_years_sheet_or_column_is_not_passed_over(country, write, tmp_path):
    def save(table):
        with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
            for year, rows in table.groupby("year"):
                rows.drop(columns="year").to_excel(book, sheet_name=str(year), index=False)
        wide = table.pivot(index=["area", "age"], columns="year", values=["deaths", "population"])
        write(wide.set_axis([f"{measure} {year}" for measure, year in wide], axis=1).to_csv(), "wide.csv")

    save(country.women)
    for name in ("book.xlsx", "wide.csv"):
        describe(tmp_path / name).save(tmp_path / f"{name}.toml")
    save(pd.concat([country.women, country.women.query("year == 2019").assign(year=2020)]))
    with pytest.warns(SpmortWarning, match=r"line \d+: book.xlsx also has sheet '2020'"):
        read(tmp_path / "book.xlsx.toml")
    with pytest.raises(DataError, match=r"line \d+: 'deaths 2020' of wide.csv is among the columns of exposure"):
        read(tmp_path / "wide.csv.toml")


def in_parts(country, labels):
    """The arguments of `read`, with each year's deaths shared at random among the `labels` of its parts."""
    rng, tables = np.random.default_rng(0), []
    for year, rows in country.women.drop(columns="population").groupby("year"):
        shares = rng.multinomial(rows["deaths"], np.full(len(labels(year)), 1 / len(labels(year))))
        tables += [rows.assign(year=label, deaths=shares[:, k]) for k, label in enumerate(labels(year))]
    return country.apart() | {"counts": pd.concat(tables)}


def test_an_area_whose_months_stop_early_is_named(country):
    tables = in_parts(country, lambda year: [f"{year}M{month:02}" for month in range(1, 13)])
    country.check(read(**tables))
    with pytest.warns(SpmortWarning, match="only 6 of the 12 months for area 'Elm', year 2019"):
        read(**tables | {"counts": tables["counts"].query("area != 'Elm' or year < '2019M07'")})


@pytest.mark.parametrize("form", ["{0}-T{1:02}", "{1}/{0}", "{0}-{1:02}", "{0}{1:02}"])
def test_weeks_are_known_by_their_number_whatever_their_letter(country, form):
    tables = in_parts(country, lambda year: [form.format(year + 1, week + 1) for week in range(52 + year % 2)])
    data = read(**tables | {"population": tables["population"].assign(year=lambda rows: rows["year"] + 1)})
    assert_array_equal(data.deaths, country.deaths[:, :, 0])
    assert_allclose(data.exposure, country.people[:, :, 0] * np.array([[1], [53 / 52]]))


@pytest.mark.parametrize("form", ["{}M12", "{}Q4"])
def test_a_count_in_the_last_part_of_the_year_may_be_dated_at_its_end(country, form):
    deaths, people = country.apart().values()
    data = read(
        deaths.query("year == 2019"),
        population=people.assign(year=people["year"].map(form.format)),
        dated="31 December",
    )
    assert_allclose(data.exposure[:, 0], country.people[:, :, 0].mean(axis=1))


def test_a_population_of_december_alone_is_not_taken_for_the_years_in_silence(country):
    deaths, people = country.apart().values()
    with pytest.warns(SpmortWarning, match="only one of the months, 'M12'.*`dated`"):
        read(deaths, population=people.assign(year=people["year"].map("{}M12".format)))
    country.check(read(deaths, population=people.assign(year=people["year"].map("{}M06".format))))


def test_a_place_called_mid_is_not_the_middle_of_the_year():
    assert [stock_in(x) for x in ("Mid Wales, 31 December", "Mid-2019", "mid-year", "pop_mid")] == [
        "end",
        *["middle"] * 3,
    ]


def in_pc_axis(country, write, entry):
    labels = {"area": country.towns, "year": (2018, 2019), "age": country.labels}
    values = "".join(f'VALUES("{key}")=' + ",".join(f'"{x}"' for x in each) + ";" for key, each in labels.items())
    data = " ".join(map(str, country.women["population"]))
    text = f'CHARSET="ANSI";TITLE="Population";{entry};STUB="area","year";HEADING="age";{values}DATA={data};'
    return {"counts": country.apart()["counts"].query("year == 2019"), "population": write(text, "people.px")}


@pytest.mark.parametrize(
    "entry",
    [
        'REFPERIOD="End of period"',
        'REFPERIOD="на 31 декабря"',
        'CONTENTS="Iedzīvotāju skaits gada beigās"',
        'LANGUAGES="mk","en";REFPERIOD[en]="31 December"',
        'NOTE="The population is that of 31 December, by the regional division of 1 January."',
        'NOTE="The populations use the 1 January 2024 regional division and refer to 31 December."',
    ],
)
def test_a_reference_day_is_found_in_its_other_forms(country, write, entry):
    assert_allclose(read(**in_pc_axis(country, write, entry)).exposure[:, 0], country.people[:, :, 0].mean(axis=1))


def test_a_reference_day_that_cannot_be_read_is_quoted(country, write):
    with pytest.warns(SpmortWarning, match="reference period as '1231'.*`dated`"):
        read(**in_pc_axis(country, write, 'REFPERIOD="1231"'))


def test_people_in_hundreds_are_refused(country, write):
    with pytest.raises(DataError, match="the values are 'hundreds'"):
        read(**in_pc_axis(country, write, 'UNITS="hundreds"'))


def test_the_years_in_two_titles_are_held_against_each_other(country, write):
    def titled(*titles):
        tables = country.apart(country.women.query("year == 2019").drop(columns="year"))
        texts = (
            f"{title}\n\n{table.to_csv(index=False)}" for title, table in zip(titles, tables.values(), strict=True)
        )
        return {name: write(text, f"{name}.csv") for name, text in zip(tables, texts, strict=True)}

    assert_array_equal(read(**titled("Deaths in 2019", "People in 2019")).deaths[:, 0], country.deaths[:, 1, 0])
    with pytest.warns(SpmortWarning, match="is for 2019 and population.csv for 2011"):
        read(**titled("Deaths in 2019", "People in 2011"))
    for titles in (("Deaths in 2015 to 2019", "People in mid-2017"), ("Deaths, 2015-19", "Mean population, 2015-19")):
        with pytest.warns(SpmortWarning, match="several times too high"):
            read(**titled(*titles))
    read(**titled("Average annual deaths, 2015-2019", "People in mid-2017"))
    read(**titled("Deaths, 2017-2019", "Sum of annual populations, 2017-2019"))
    read(**titled("Deaths in 2019", "People by 2011 census ward"))


def test_local_midnights_in_utc_do_not_move_the_years(country, write):
    local = pd.to_datetime(country.women["year"].astype(str)).dt.tz_localize("Europe/Oslo")
    assert read(country.women.assign(year=local)).years.tolist() == [2018, 2019]
    table = country.women.assign(year=local.dt.tz_convert("UTC"))
    for source in (table, write(table, date_format="%Y-%m-%dT%H:%M:%SZ")):
        with pytest.raises(DataError, match="seem to be local midnights in UTC"):
            read(source)


def test_years_with_the_code_of_a_whole_year_are_years(country):
    coded = country.women.assign(year=country.women["year"].map("{}JJ00".format))
    country.check(read(coded.rename(columns={"year": "Perioden"})))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("year.only = [1999]", "has no year '1999'. In `only`"),
        ('area.total = ["Ash"]', "more than the file's own totals over areas"),
        ('sex.labels = { female = "male" }', "no deaths for sex 'female'"),
    ],
)
def test_a_wrong_label_in_a_description_gets_its_line(country, write, line, message):
    write(country.table)
    roles = "".join(f'{role}.from = "{role}"\n' for role in (*KEYS, "deaths"))
    path = write(f'[[counts]]\nfile = "deaths.csv"\n{roles}exposure.from = "population"\n{line}', "files.toml")
    with pytest.raises(DataError, match=f"files.toml, line 9: .*{message}"):
        read(path, sex="female")


def test_single_deaths_cannot_have_their_ages_in_the_headings(country, write):
    write(country.women.pivot(index=["area", "year"], columns="age", values="deaths").to_csv())
    write(country.apart()["population"], "people.csv")
    keys = 'area.from = "area"\nyear.from = "year"\n'
    counts = f'[[counts]]\nfile = "deaths.csv"\n{keys}age.from = "headings"\ndeaths.from = "rows"\n'
    people = f'[[population]]\nfile = "people.csv"\n{keys}age.from = "age"\nexposure.from = "population"\n'
    with pytest.raises(DataError, match="line 5: each row is one death, so the age cannot be in the headings"):
        read(write(counts + people, "files.toml"))


def test_headings_of_a_year_and_an_age_are_not_weeks():
    deaths, people = (x[:, :, 0] for x in population(np.random.default_rng(1), 6, 2, range(91)))
    headings = [f"{year}_{age}" for year in (2018, 2019) for age in range(91)]
    counts, lived = (
        pd.DataFrame(x.reshape(6, -1), pd.Index(list("abcdef"), name="area"), headings) for x in (deaths, people)
    )
    assert_array_equal(read(counts, population=lived).deaths, deaths)


def test_weeks_beside_their_quarters_count_once(country):
    weekly = in_parts(country, lambda year: [f"{year}-W{week:02}" for week in range(1, 53)])
    quarterly = in_parts(country, lambda year: [f"Q{quarter} {year}" for quarter in range(1, 5)])
    country.check(read(**weekly | {"counts": pd.concat([weekly["counts"], quarterly["counts"]])}))


def test_a_district_whose_code_starts_others_is_kept_in_place_of_its_region(country):
    districts = country.women.replace({"area": dict(zip(country.towns, ["1", "10", "11", "2", "3", "4"], strict=True))})
    regions = districts["area"].map({"1": "Capital", "10": "North", "11": "North"}).fillna("South")
    summed = districts.assign(area=regions).groupby(["area", "year", "age"], sort=False).sum().reset_index()
    assert read(pd.concat([summed, districts])).areas.index.tolist() == ["1", "10", "11", "2", "3", "4"]


def test_the_parts_of_a_total_may_be_called_so(country):
    whole = country.women.groupby(["year", "age"], sort=False).sum().reset_index().assign(area="Insgesamt")
    data = read(pd.concat([whole, country.women.replace({"Ash": "davon: Ash"})]))
    assert data.deaths.sum() == country.women["deaths"].sum()


@pytest.mark.parametrize(("women", "men"), [("N", "M"), ("D", "U")])
def test_initials_of_the_sexes_that_mean_something_else_are_asked_about(country, write, women, men):
    wide = country.table.pivot(index=["area", "year", "age"], columns="sex", values="deaths")
    write(wide.rename(columns={"female": women, "male": men}).to_csv())
    people = write(country.table.drop(columns="deaths"), "people.csv")
    with pytest.raises(DataError, match=r"(the other sex|may be the two sexes).*sex.labels"):
        read(people.with_name("deaths.csv"), population=people, sex="total")
    keys = "".join(f'{key}.from = "{key}"\n' for key in ("area", "year", "age"))
    sexes = f'sex.from = "headings"\nsex.labels = {{ {women} = "female", {men} = "male" }}\n'
    counts = f'[[counts]]\nfile = "deaths.csv"\n{keys}{sexes}deaths.from = "columns D:E"\n'
    lived = f'[[population]]\nfile = "people.csv"\n{keys}sex.from = "sex"\nexposure.from = "population"\n'
    country.check(read(write(counts + lived, "files.toml"), sex="male"), sex=1)


def test_next_years_file_is_noticed_where_the_description_lists_each(country, write, tmp_path):
    (folder := tmp_path / "by year [all]").mkdir()
    for year, rows in country.women.groupby("year"):
        (folder / f"d_{year}.csv").write_text(rows.to_csv(index=False))
    describe(folder / "d_*.csv").save(folder / "pattern.toml")
    country.check(read(folder / "pattern.toml"))
    describe([folder / "d_2018.csv", folder / "d_2019.csv"]).save(folder / "files.toml")
    (folder / "d_2020.csv").write_text(rows.assign(year=2020).to_csv(index=False))
    assert read(folder / "pattern.toml").years.tolist() == [2018, 2019, 2020]
    with pytest.warns(SpmortWarning, match="there is now 'd_2020.csv'"):
        read(folder / "files.toml")
    with pytest.raises(DataError, match="cannot be one of several tables"):
        read([folder / "files.toml", folder / "d_2020.csv"])


def test_a_year_just_past_the_cells_of_a_description_is_named(country, write):
    write(country.women.pivot(index=["area", "age"], columns="year", values="deaths").to_csv())
    write(country.apart()["population"], "people.csv")
    keys = 'area.from = "area"\nage.from = "age"\n'
    counts = (
        f'[[counts]]\nfile = "deaths.csv"\ncells = "A:C"\n{keys}year.from = "headings"\ndeaths.from = "columns C:"\n'
    )
    people = f'[[population]]\nfile = "people.csv"\n{keys}year.from = "year"\nexposure.from = "population"\n'
    with pytest.warns(SpmortWarning, match="line 3: deaths.csv goes on to '2019'"):
        read(write(counts + people, "files.toml"))


def test_a_hidden_sheet_among_the_years_is_named(country, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        for year in (2018, 2019, 2020):
            country.women.query("year == 2018").drop(columns="year").to_excel(book, sheet_name=str(year), index=False)
        book.book["2020"].sheet_state = "hidden"
    with pytest.warns(SpmortWarning, match="the hidden sheet '2020', which is not read"):
        read(path)


def test_a_year_of_53_dates_beside_a_column_of_years_has_53_weeks(country):
    weeks = in_parts(country, lambda year: [f"{year + 1} {week + 1}" for week in range(52 + year % 2)])
    days = pd.to_datetime(weeks["counts"]["year"] + " 7", format="%G %V %u")
    counts = weeks["counts"].assign(year=days.dt.isocalendar().year, week_ending=days)
    data = read(counts, population=weeks["population"].assign(year=lambda rows: rows["year"] + 1))
    assert_allclose(data.exposure, country.people[:, :, 0] * np.array([[1], [53 / 52]]))


def test_a_calendar_year_that_touches_53_weeks_is_no_longer_for_that(country):
    days = in_parts(country, lambda year: pd.date_range(f"{year}-01-01", f"{year}-12-31"))
    dates = days["counts"]["year"]
    counts = days["counts"].assign(year=dates.dt.year, week=dates - pd.to_timedelta(dates.dt.weekday, "D"))
    country.check(read(**days | {"counts": counts.groupby(["area", "year", "week", "age"]).sum().reset_index()}))


def test_a_code_page_is_not_forced_on_the_file_that_is_utf8(country, write):
    deaths, people = (table.replace({"Ash": "Łódź"}).to_csv(index=False) for table in country.apart().values())
    data = read(write(deaths.encode("cp1250")), population=write(people, "people.csv"), encoding="cp1250")
    assert "Łódź" in data.areas.index and data.deaths.sum() == country.women["deaths"].sum()


def test_a_label_on_the_command_line_may_have_a_comma_or_an_equals_sign():
    assert _books(["age:Young, all=0-39,>=85=85+,Old=>=85"]) == {
        "age": {"Young, all": "0-39", ">=85": "85+", "Old": ">=85"}
    }
