"""Noticing the sheets and files of later years, which a written description does not list."""

from collections.abc import Iterable
from pathlib import Path

from spmort.errors import listing, warn
from spmort.reading.description.sections import Section
from spmort.reading.labels.times import without_year

_REMEDY = "Add it to the description; or, to do without it, list the years in year.only."


def flag_later_sheets(sections: list[Section], sheets: Iterable[str]) -> None:
    """Warn if the `sections` of one workbook take their years from the names of `sheets`, and it has gained one."""
    last = max(sections, key=lambda section: section.sheet)
    if last.role("year").source == ["sheet name"] and (later := _later(last, last.sheet, sheets)):
        warn(f"{last.place('sheet')}{last.file_name} also has sheet {listing(later)}. {_REMEDY}")


def flag_later_files(sections: list[Section]) -> None:
    """Warn if the `sections` name a file for each year, and the folder has gained one."""
    names = {section.file_name for section in sections}
    if len(names) < 2 or len({without_year(name) for name in names}) > 1:
        return
    last = max(sections, key=lambda section: section.file_name)
    beside = (path.name for path in Path(last.file).expanduser().parent.glob("*"))
    if last.places and (later := _later(last, last.file_name, beside)):
        warn(f"{last.place('file')}beside {last.file_name} there is now {listing(sorted(later))}. {_REMEDY}")


def _later(section: Section, last: str, names: Iterable[str]) -> list[str]:
    """Those of the `names` that are the `last` but for a later year, if a written section of deaths takes any year."""
    if section.is_open or section.input != "counts" or section.role("year").only:
        return []
    return [name for name in names if name > last and without_year(name) == without_year(last)]
