"""The adviser that guesses, and writes each guess into a section."""

from dataclasses import replace
from typing import Any

from spmort.errors import DataError
from spmort.reading.description.sections import Role, Section
from spmort.reading.execute.adviser import Adviser
from spmort.reading.formats.files import table_in
from spmort.reading.hints import Hints
from spmort.reading.labels.cells import Coded
from spmort.reading.layouts.columns import Columns
from spmort.reading.layouts.records import Records
from spmort.reading.propose.dimensions import propose_dimensions
from spmort.reading.propose.layout import decimal_mark, laid_out, side_by_side
from spmort.reading.propose.marks import propose_marks
from spmort.reading.propose.roles import propose_roles
from spmort.reading.propose.rows import propose_rows
from spmort.reading.propose.several import named_roles, sections_for
from spmort.reading.propose.sexes import sex_codes
from spmort.reading.table import Table


class Proposer(Adviser):
    """It fills in what an open section does not say, and changes nothing that one says."""

    def __init__(self) -> None:
        super().__init__()
        self._named: dict[Table, dict[str, Role]] = {}

    def tables(self, section: Section, hints: Hints) -> list[Table]:
        if not section.is_open:
            return super().tables(section, hints)
        source, found = self.source(section), []
        for each in laid_out(source, section, hints):
            table = table_in(source, each, hints)
            found += [table_in(source, block, hints) for block in side_by_side(table)] or [table]
        return [replace(table, guess_decimal=decimal_mark) for table in found]

    def roles(
        self, table: Table, peers: list[Table], others: list[Table], measures: tuple[str, ...], hints: Hints
    ) -> None:
        if table.section.is_open:
            self._named |= {} if table in self._named else named_roles(peers)
            propose_roles(table, self._named[table], others, measures, hints)

    def rows(self, columns: Columns, hints: Hints) -> None:
        propose_rows(columns, hints)

    def dimensions(self, columns: Columns, records: Records, hints: Hints) -> None:
        if columns.table.section.is_open:
            propose_dimensions(columns, records, hints)

    def marks(self, records: Records, texts: Coded, hints: Hints) -> None:
        if records.sections[0].is_open:
            propose_marks(records, texts, hints)

    def sex_codes(self, deaths: Records, exposure: Records) -> list[dict[str, str]]:
        return sex_codes(deaths, exposure) if exposure.sections[0].is_open else super().sex_codes(deaths, exposure)


def lone_table(source: Any, name: str, hints: Hints) -> Table:
    """The one table in a file that has no description, such as a life table."""
    section, *more = sections_for(source, name, hints)
    if more:
        raise DataError(f"{source} is several tables, where one is needed. Choose one.")
    return Proposer().table(section, hints)
