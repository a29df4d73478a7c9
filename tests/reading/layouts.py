"""Simulated deaths and population, written as an agency might: in a random layout, with totals, codes and nesting."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

KEYS = ["area", "year", "sex", "age"]
STARTS = {"ten": range(0, 91, 10), "five": [0, 1, *range(5, 91, 5)], "single": range(91)}
GROUPS = [
    ("{a}-{z}", "{a}+"),
    ("{a} to {z} years", "{a} years and over"),
    ("Y{a}-{z}", "Y_GE{a}"),
    ("{a} bis unter {b} Jahre", "{a} Jahre und mehr"),
    ("De {a} a {z} años", "{a} y más años"),
    ("{a}-", "{a}+"),
    ("{a}", "{a}"),
]
SEXES = [
    ("female", "male", "total"),
    ("F", "M", "T"),
    ("M", "H", "HM"),
    ("2", "1", "0"),
    ("2", "1", "9"),
    ("Women", "Men", "Alls"),
    ("Mujeres", "Hombres", "Ambos sexos"),
    ("1", "2", "3"),
]


@dataclass
class Written:
    """The arguments of `read`, what it should return, and the choices that were made."""

    arguments: dict
    deaths: np.ndarray
    exposure: np.ndarray
    ages: list
    years: list
    choices: dict


def population(rng, areas, years, ages):
    """Deaths and people (area, year, sex, age), with an age structure of each area's own and Gompertz mortality."""
    ages = np.array(ages)
    widths, middles = np.diff(ages, append=ages[-1] + 6), ages + np.diff(ages, append=ages[-1] + 6) / 2
    shape = widths * np.exp(-((middles / rng.uniform(74, 86, (areas, 1, 2, 1))) ** 6))
    people = rng.poisson(3 + shape * rng.lognormal(5.8, 0.8, (areas, 1, 1, 1)) * np.ones((years, 1, 1)))
    rates = (3e-5 * np.exp(0.095 * middles) + 3e-4 + 0.003 * (middles < 1)) * np.array([[0.8], [1.3]])
    return rng.poisson(people * rates), people


def with_total(table, key, label, of=None, first=False):
    """The table with rows for the sum over `key`, or over its labels `of`."""
    parts = table if of is None else table[table[key].isin(of)]
    others = [name for name in table if name not in (key, "deaths", "population")]
    sums = parts.groupby(others, as_index=False, sort=False)[["deaths", "population"]].sum().assign(**{key: label})
    return pd.concat([sums, table] if first else [table, sums], ignore_index=True)[table.columns]


def ordered(table, key, labels):
    return table.sort_values(key, key=lambda column: column.map(list(labels).index), kind="stable")


def _nested(table, names, rng, choose):
    cuts = sorted({0, len(names), *rng.integers(1, len(names), choose("regions", [1, 2, 4]))})
    regions = {f"{rng.choice(list('KLMN'))}land {a}": names[a:b] for a, b in pairwise(cuts)}
    levels = choose("levels", ["", "", "nation", "regions", "nation regions"])
    if all(len(own) == 1 for own in regions.values()):
        levels = levels.replace("regions", "")
    regions = regions if "regions" in levels else {}
    nation = [choose("nation", ["Total", "Ruritania", "00"])] if "nation" in levels else []
    for name, own in [*regions.items(), *((name, names) for name in nation)]:
        table = with_total(table, "area", name, own)
    tree = [label for region, own in regions.items() for label in (region, *own)] or names
    orders = {
        "tree": [*nation, *tree],
        "upturned": [*nation, *tree][::-1],
        "by level": [*nation, *regions, *names],
        "shuffled": rng.permutation([*nation, *regions, *names]),
    }
    return ordered(table, "area", orders[choose("order", list(orders))])


def _ages(starts, choose):
    if choose("age codes", [False] * 9 + [True]) and len(starts) < 30:
        return [str(code + 1) for code in range(len(starts))]
    closed, last = GROUPS[choose("groups", range(len(GROUPS)))]
    labels = [closed.format(a=a, b=b, z=b - 1) if b > a + 1 else str(a) for a, b in pairwise(starts)]
    return [*labels, last.format(a=starts[-1])]


def _further(table, rng, choose):
    """The table split by a further dimension, and whether the population is split too."""
    kind = choose("further", [None, None, None, "race", "cause", "month", "Hjúskapur"])
    if kind is None:
        return table, kind
    labels = list(range(1, 13)) if kind == "month" else ["Alpha", "Beta", "Gamma"]
    shares = rng.dirichlet(np.full(len(labels), 30.0 if kind == "month" else 3.0))
    parts = table.loc[table.index.repeat(len(labels))].assign(**{kind: labels * len(table)})
    parts["deaths"] = rng.multinomial(table["deaths"], shares).ravel()
    parts["population"] = rng.multinomial(table["population"], shares).ravel()
    if total := choose("further total", [None, "Total", "Everyone"]):
        parts = with_total(parts, kind, total)
    if kind in ("cause", "month"):
        parts = parts.drop(columns="population").merge(table[[*KEYS, "population"]])
    return parts, kind


def _saved(table, measure, path, choose, across):
    keys = [name for name in table if name not in ("deaths", "population")]
    if measure is not None and across:
        rows = [key for key in keys if key not in across]
        wide = table.pivot(index=rows, columns=across, values=measure)
        table = wide.reindex(pd.MultiIndex.from_frame(table[rows].drop_duplicates())).reset_index()
        table.columns = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in table]
    elif measure is not None:
        table = table[[*keys, measure]].rename(
            columns={measure: "value" if choose("value", [False, True]) else measure}
        )
    if choose("dashes", [False, False, True]):
        table = table.astype(object).map(lambda cell: "-" if cell == 0 and not isinstance(cell, str) else cell)
    if choose("format", ["csv", "csv", "frame"]) == "frame":
        return table
    title = choose("title", ["", "Simulated figures\n\n"])
    path.write_text(title + table.to_csv(index=False, sep=choose("delimiter", ",;\t")), encoding="utf-8")
    return path


def written(seed, folder):
    """A known array in the layout that this seed gives."""
    rng, choices = np.random.default_rng(seed), {}

    def choose(name, options):
        return choices.setdefault(name, options[rng.integers(len(options))])

    starts = list(STARTS[choose("ages", ["ten", "five", "five", "single"])])
    names = [f"{choose('ids', ['E0', 'Town ', '0'])}{n + 11}" for n in range(choose("areas", [2, 3, 5, 9, 14]))]
    years = list(range(2015, 2015 + choose("years", [1, 2, 3])))
    deaths, people = population(rng, len(names), len(years), starts)
    sexes, ages = SEXES[choose("sexes", range(len(SEXES)))], _ages(starts, choose)
    table = pd.MultiIndex.from_product([names, years, sexes[:2], ages], names=KEYS).to_frame(index=False)
    table, further = _further(table.assign(deaths=deaths.ravel(), population=people.ravel()), rng, choose)
    if total := choose("age total", [None, "Total", "All ages", "99", "999", "Samtals"]):
        table = with_total(table, "age", total, first=choose("totals first", [False, True]))
    if not ages[-1].isdecimal() and choose("age subtotal", [False, False, True]):
        table = with_total(table, "age", "70+", ages[starts.index(70) :])
    if choose("sex total", [False, True]):
        table = with_total(table, "sex", sexes[2])
    table = _nested(table, names, rng, choose)
    arguments = {"sex": "female"}
    if choose("apart", [False, True, True]):
        across = choose("across", [[], [], ["year"], ["age"], ["sex"], ["sex", "year"]])
        alive = table if further not in ("cause", "month") else table.drop(columns=further).drop_duplicates(KEYS)
        died = table[table["deaths"] > 0] if not across and choose("sparse", [False, True]) else table
        arguments["population"] = _saved(alive, "population", folder / "population.csv", choose, across)
        if "year" not in across and choose("yearly files", [False, False, True]):
            each = {year: own.drop(columns="year") for year, own in died.groupby("year")}
            arguments["counts"] = {
                y: _saved(own, "deaths", folder / f"{y}.csv", choose, across) for y, own in each.items()
            }
        else:
            arguments["counts"] = _saved(died, "deaths", folder / "deaths.csv", choose, across)
    else:
        arguments["counts"] = _saved(table, None, folder / "counts.csv", choose, [])
    return Written(arguments, deaths[:, :, 0], people[:, :, 0], starts, years, choices)
