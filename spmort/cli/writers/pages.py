"""The pages of a folder of results: a report for each sex, and one page to explore them all."""

from typing import TYPE_CHECKING

from spmort.cli.arguments.recorder import Recorder
from spmort.cli.folder import Folder
from spmort.errors import warn
from spmort.writing import replacing

if TYPE_CHECKING:
    import pandas as pd

    from spmort.publish.report.study import Study


def add_arguments(parser: Recorder) -> None:
    """Add --title."""
    parser.add_argument("--title", metavar="TEXT", help="the title of the pages")


class Pages:
    """Writes a report for each fit that is added, and then one interactive page for them all."""

    def __init__(self, folder: Folder, title: str | None, *, several: bool) -> None:
        from spmort.publish.explore import Explorer

        self.folder, self.title, self.several = folder, title, several
        self.explorer, self.disclosure, self.explorable = Explorer(), "", False

    def add(self, study: "Study", tag: str, backtest: "pd.DataFrame | str | None") -> None:
        """Write one fit's report."""
        from spmort.publish.report.page import write_study

        if study.disclosure:
            warn(f"The pages and tables of this fit are confidential. {study.disclosure}")
            self.disclosure = study.disclosure
        title = f"{self.title} ({study.data.sex})" if self.title and self.several else self.title
        write_study(study, self.folder.path(f"report{tag}.html", confidential=study.disclosure), backtest, title=title)
        if not study.data.expected:
            self.explorer.add(study)
            self.explorable = True

    def finish(self, tag: str = "") -> None:
        """Write the interactive page, ``explore.html``. It is of life tables, so expected counts have none."""
        if not self.explorable:
            return
        with replacing(self.folder.path(f"explore{tag}.html", confidential=self.disclosure)) as file:
            file.write(self.explorer.page(self.title))
