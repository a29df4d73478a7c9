"""Proposing what codes for the sexes mean. M is mujeres beside H or V, and male beside F."""

from collections.abc import Sequence

from spmort.data.headers import plain
from spmort.data.sexes import sex_of
from spmort.errors import DataError, note, warn
from spmort.reading.hints import decoding
from spmort.reading.joining.sexes import GAP, men_over_women
from spmort.reading.layouts.records import Records

# V and M are women and men in Dutch, and men and women in Spanish.
_DUTCH = {"geslacht", "leeftijd", "jaar", "gemeente", "overledenen", "bevolking", "perioden", "regio"}
_SPANISH = {"sexo", "edad", "ano", "defunciones", "poblacion", "municipio", "provincia", "muertes"}


def sex_codes(deaths: Records, exposure: Records) -> list[dict[str, str]]:
    """The meanings of the codes in each. They are written into its sections."""
    pair = deaths, exposure
    books = [codes_in(deaths, exposure.labels("sex")), codes_in(exposure, deaths.labels("sex"))]
    for records in (r for r in pair if {"v", "m"} <= set(map(plain, r.labels("sex"))) and not _language(r)):
        decoded = (
            r.relabelled("sex", [book.get(x) or sex_of(x) or x for x in r.labels("sex")]) if "sex" in r.keys else r
            for r, book in zip(pair, books, strict=True)
        )
        ratio, z, _ = men_over_women(*decoded)
        if not (ratio > GAP and z > 3):
            raise DataError(
                f"{records.name}: the sexes 'V' and 'M' are women and men in Dutch, but men and women in Spanish. Say "
                f"which, for both labels, as in {decoding('sex', 'V', 'M')}."
            )
    for records, book in zip(pair, books, strict=True):
        for section in records.sections:
            section.role("sex").labels |= book
    return books


def codes_in(records: Records, beside: Sequence[str] = ()) -> dict[str, str]:
    """The sex of each label that is a number or a letter. Labels `beside` them, in another table, settle a lone M."""
    labels = records.labels("sex")
    lone = [plain(label) for label in labels if sex_of(label) != "total"] in (["m"], ["v"])
    among = [*labels, *beside] if lone else labels
    sexes = {label: sex_of(label, among) for label in labels}
    if _language(records) == "Spanish" and "v" in map(plain, among):
        sexes = {label: {"v": "male", "m": "female"}.get(plain(label), sex) for label, sex in sexes.items()}
    elif _language(records) == "Spanish" and lone and not {"f", "h"} & set(map(plain, among)):
        warn(
            f"{records.name}: sex 'M' is taken as male. If it stands for mujeres or mulheres, give "
            "labels={'sex': {'M': 'female'}} (--labels sex:M=female)."
        )
    book = {
        x: sex
        for x, sex in sexes.items()
        if sex and (plain(x) in ("1", "2", "1 0", "2 0", "h", "v") or sex != sex_of(x))
    }
    if book:
        note(f"{records.name}: sex {' and '.join(f'{label!r} is {sex}' for label, sex in book.items())}.")
    return book


def _language(records: Records) -> str | None:
    """The language of the table's title and headings, if it is plainly Dutch or Spanish."""
    table = records.origin.tables[0]
    words = set(plain(" ".join([*table.caption, *(part for parts in table.header for part in parts)])).split())
    dutch, spanish = bool(words & _DUTCH), bool(words & _SPANISH)
    return None if dutch == spanish else "Dutch" if dutch else "Spanish"
