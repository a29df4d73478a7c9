"""The points at which a reading may be advised: where a section could leave something unsaid."""

from spmort.errors import DataError
from spmort.reading.description.document import is_path
from spmort.reading.description.sections import Section
from spmort.reading.formats.delimited import Text
from spmort.reading.formats.files import Frames, Source, opened, table_in
from spmort.reading.formats.workbooks import Workbook, check_stored
from spmort.reading.hints import Hints
from spmort.reading.labels.cells import Coded
from spmort.reading.layouts.columns import Columns
from spmort.reading.layouts.records import Records
from spmort.reading.table import Table


class Adviser:
    """This one has no advice, and so each section is read as it is written.

    The `Proposer` writes its guesses into the sections, which are then read in just the same way.
    """

    def __init__(self) -> None:
        self.sources: dict[tuple[str, str], Workbook | Frames] = {}

    def source(self, section: Section) -> Source:
        """The section's file. One that may have several sheets is opened once."""
        key = str(section.file) if is_path(section.file) else "", section.encoding
        source = self.sources.get(key) or opened(section)
        if key[0] and not isinstance(source, Text):
            self.sources[key] = source
        return source

    def tables(self, section: Section, hints: Hints) -> list[Table]:
        """The tables of a section, each with a section of its own that says where its cells are."""
        return [table_in(self.source(section), section, hints)]

    def table(self, section: Section, hints: Hints) -> Table:
        """The one table of a section."""
        table, *more = self.tables(section, hints)
        if more:
            raise DataError(f"{table.name} is one of several tables, where one is needed. Choose one with `sheet`.")
        check_stored(table, table.body.columns)
        return table

    def roles(
        self, table: Table, peers: list[Table], others: list[Table], measures: tuple[str, ...], hints: Hints
    ) -> None:
        """Say where the labels and the `measures` are. `peers` are all the tables of those, and `others` the rest."""

    def rows(self, columns: Columns, hints: Hints) -> None:
        """Say which rows are counts, which labels are filled down, and which columns are not counted."""

    def dimensions(self, columns: Columns, records: Records, hints: Hints) -> None:
        """Say which further columns tell apart the `records` that have the same labels."""

    def marks(self, records: Records, texts: Coded, hints: Hints) -> None:
        """Say what the `texts` mean that some records have in place of a value."""

    def sex_codes(self, deaths: Records, exposure: Records) -> list[dict[str, str]]:
        """Say what the labels of sex in each mean, where they are codes, and return that."""
        return [{}, {}]
