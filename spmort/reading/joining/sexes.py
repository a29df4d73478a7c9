"""Decoding the labels of sex, with a check that men's mortality comes out above women's."""

from collections.abc import Sequence

import numpy as np

from spmort.data.headers import plain
from spmort.data.sexes import sex_of
from spmort.errors import DataError, listing, note, warn
from spmort.reading.hints import Hints, decoding, naming
from spmort.reading.labels.ages import spans_of
from spmort.reading.layouts.records import Records

# V and M are women and men in Dutch, and men and women in Spanish.
_DUTCH = {"geslacht", "leeftijd", "jaar", "gemeente", "overledenen", "bevolking", "perioden", "regio"}
_SPANISH = {"sexo", "edad", "ano", "defunciones", "poblacion", "municipio", "provincia", "muertes"}
# Deaths from all causes are more than this share of any people, and men's rates are at least a tenth above women's.
ALL_CAUSES, _GAP = 0.003, 1.15


def with_sexes(deaths: Records, exposure: Records, hints: Hints) -> tuple[Records, Records]:
    """The deaths and the exposure with each sex as "female", "male" or "total".

    Codes that seem to be reversed, because men would have the lower mortality, draw a warning or an error.
    """
    spelt = deaths.labels("sex")
    doubtful = [r for r in (deaths, exposure) if {"v", "m"} <= set(map(plain, r.labels("sex"))) and not _language(r)]
    coded = next((records for records in (deaths, exposure) if any(map(_is_code, records.labels("sex")))), None)
    label = "" if coded is None else next(x for x in coded.labels("sex") if sex_of(x) != "total")
    deaths, exposure = sexes_of(deaths, exposure.labels("sex")), sexes_of(exposure, spelt)
    ratio, z, rate = _men_over_women(deaths, exposure)
    if doubtful and not (ratio > _GAP and z > 3):
        raise DataError(
            f"{doubtful[0].name}: the sexes 'V' and 'M' are women and men in Dutch, but men and women in Spanish. Say "
            f"which, as in {decoding('sex', 'V')}."
        )
    if ratio < 1 / _GAP and z < -4 and (coded is not None or rate > ALL_CAUSES):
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


def _is_code(label: str) -> bool:
    """Whether a label is a number or a letter that means either sex, depending on the source."""
    return label[0].isdecimal() or plain(label) in ("h", "v")


def _language(records: Records) -> str | None:
    """The language of the table's title and headings, if it is plainly Dutch or Spanish."""
    table = records.origin.tables[0]
    words = set(plain(" ".join([*table.caption, *(part for parts in table.header for part in parts)])).split())
    dutch, spanish = bool(words & _DUTCH), bool(words & _SPANISH)
    return None if dutch == spanish else "Dutch" if dutch else "Spanish"


def sexes_of(records: Records, beside: Sequence[str] = ()) -> Records:
    """The records with each sex in its standard spelling. Labels `beside` them, in another table, settle a lone M."""
    if not (labels := records.labels("sex")):
        return records
    lone = [plain(label) for label in labels if sex_of(label) != "total"] in (["m"], ["v"])
    among = [*labels, *beside] if lone else labels
    sexes = [sex_of(label, among) for label in labels]
    if _language(records) == "Spanish" and "v" in map(plain, among):
        sexes = [{"v": "male", "m": "female"}.get(plain(x), sex) for x, sex in zip(labels, sexes, strict=True)]
    elif _language(records) == "Spanish" and lone and not {"f", "h"} & set(map(plain, among)):
        warn(
            f"{records.name}: sex 'M' is taken as male. If it stands for mujeres or mulheres, give "
            "labels={'sex': {'M': 'female'}} (--labels sex:M=female)."
        )
    if None in sexes:
        label = labels[sexes.index(None)]
        remedy = f"Give the file's code book, as in {decoding('sex', label)}."
        raise records.refusal("sex", label, f"is not a known spelling. {remedy}")
    pairs = zip(labels, sexes, strict=True)
    coded = [f"{x!r} is {sex}" for x, sex in pairs if (x[0] in "12Vv" and len(x) < 4) or (x in "Mm" and sex != "male")]
    if coded:
        note(f"{records.name}: sex {' and '.join(coded)}.")
    return records.relabelled("sex", sexes)


def _men_over_women(deaths: Records, exposure: Records) -> tuple[float, float, float]:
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
        if sex in ("female", "male") and records.unexplained:
            raise DataError(
                f"{records.name} has no column of sex, but {records.unexplained} may be one. If so, name it with "
                f"{naming('sex')}; if not, pick its rows with `where` (--where)."
            )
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
            f"{name} has no {records.measure} for sex {sex!r}, only for {listing(present)}. Choose one of those."
        )
    if len(present) > 1:
        note(f"{name}: took sex {sex!r}, and set aside {listing(s for s in present if s != sex)}.")
    return records.take(records.having("sex", [sex]))
