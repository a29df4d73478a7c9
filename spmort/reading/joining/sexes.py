"""Decoding the labels of sex, with a check that men's mortality comes out above women's."""

import numpy as np

from spmort.data.headers import plain
from spmort.data.sexes import sex_of
from spmort.errors import DataError, listing, note, warn
from spmort.reading.hints import Hints, decoding
from spmort.reading.labels.ages import spans_of
from spmort.reading.layouts.records import Records

# Deaths from all causes are more than this share of any people, and men's rates are at least a tenth above women's.
ALL_CAUSES, GAP = 0.003, 1.15


def with_sexes(
    deaths: Records, exposure: Records, books: list[dict[str, str]], hints: Hints
) -> tuple[Records, Records]:
    """The deaths and the exposure with each sex as "female", "male" or "total", by any code `books` proposed for them.

    Codes that seem to be reversed, because men would have the lower mortality, draw a warning or an error.
    """
    pair = deaths, exposure
    codes = [
        (r, x) for r, book in zip(pair, books, strict=True) for x in r.labels("sex") if x in book or x[0].isdecimal()
    ]
    coded, label = next(iter(codes), (None, ""))
    deaths, exposure = (sexes_of(records, book) for records, book in zip(pair, books, strict=True))
    ratio, z, rate = men_over_women(deaths, exposure)
    if ratio < 1 / GAP and z < -4 and (coded is not None or rate > ALL_CAUSES):
        finding = (
            f"In {deaths.name}, men would die at {ratio:.2f} times the rate of women of their age, which they do not."
        )
        if coded is None:
            warn(f"{finding} Check that the sexes have not changed places.")
        else:
            finding += f" The codes for sex in {coded.name} may be the other way round: "
            finding += f"give them as in {decoding('sex', label)}."
            # A cause that men seldom die of has a far lower ratio than any turned codes give.
            (hints.implausible if rate > ALL_CAUSES and ratio > 0.3 else warn)(finding)
    return deaths, exposure


def sexes_of(records: Records, book: dict[str, str]) -> Records:
    """The records with each sex in its standard spelling. A V or an H must be in the code `book`."""
    labels = records.labels("sex")
    sexes = {x: book.get(x) or (None if plain(x) in ("h", "v") else sex_of(x, labels)) for x in labels}
    cause = "is not a known spelling. Give the file's code book, as in "
    if odd := {label: f"{cause}{decoding('sex', label)}." for label, sex in sexes.items() if sex is None}:
        records = records.refusing("sex", odd)
    return records.relabelled("sex", [sexes[label] for label in records.labels("sex")]) if labels else records


def men_over_women(deaths: Records, exposure: Records) -> tuple[float, float, float]:
    """The ratio of men's SMR to women's, its z-score against 1, and the crude death rate of both."""
    pair = (deaths, exposure)
    if not all({"female", "male"} <= set(records.labels("sex")) and "age" in records.keys for records in pair):
        return 1, 0, 0
    spans = [spans_of(records.labels("age")) for records in pair]
    lowers = [np.array([span.lower for span in groups]) for groups in spans]
    common = np.intersect1d(lowers[0], lowers[1])
    bounds = [age for age in common if not any(s.lower < age < s.upper for groups in spans for s in groups)]
    sums = []
    for records, lower in zip(pair, lowers, strict=True):
        sex, age = records.keys["sex"], records.keys["age"]
        cells = age.codes.astype(np.int32) * len(sex.labels) + sex.codes
        by_label = np.bincount(cells, np.nan_to_num(records.values), len(lower) * len(sex.labels))
        by_band = np.zeros((len(bounds) + 1, len(sex.labels)))
        np.add.at(by_band, np.searchsorted(bounds, lower, side="right"), by_label.reshape(len(lower), -1))
        sums.append(by_band[:, [sex.labels.index("male"), sex.labels.index("female")]])
    died, lived = (totals[sums[1].min(axis=1) > 0] for totals in sums)
    share, both = lived[:, 0] / lived.sum(axis=1), died.sum(axis=1)
    observed, expected = died.sum(axis=0), np.array([both @ share, both @ (1 - share)])
    if len(both) < 3 or not observed.all():
        return 1, 0, 0
    men, women = observed / expected
    return men / women, (observed[0] - expected[0]) / np.sqrt(both @ (share * (1 - share))), both.sum() / lived.sum()


def of_sex(records: Records, sex: str | None) -> Records:
    """The records of one sex. For "total", those of both sexes if the table has no totals."""
    if "sex" not in records.keys:
        if sex is not None:
            note(f"{records.name} does not give the sex: it is taken as {sex!r}.")
        return records
    present, name = records.labels("sex"), records.name
    if sex == "total" and {"female", "male"} <= set(present):
        sizes = dict(zip(present, np.bincount(records.keys["sex"].codes, ~np.isnan(records.values)), strict=True))
        if sizes.get("total", 0) < max(sizes["female"], sizes["male"]):
            note(f"{name}: summed females and males.")
            return records.take(records.having("sex", ["female", "male"]))
    if sex not in present:
        raise DataError(
            f"{records.said_at('sex')}{name} has no {records.measure} for sex {sex!r}, only for {listing(present)}. "
            "Choose one of those."
        )
    if len(present) > 1:
        note(f"{name}: took sex {sex!r}, and set aside {listing(s for s in present if s != sex)}.")
    return records.take(records.having("sex", [sex]))
