"""The pages of a folder of results: a report for each sex, and one page to explore them all."""

from typing import TYPE_CHECKING
from urllib.parse import quote

from spmort.cli.arguments.recorder import Recorder
from spmort.cli.folder import Folder
from spmort.errors import warn
from spmort.writing import replacing

if TYPE_CHECKING:
    import pandas as pd

    from spmort.publish.report.study import Study


def add_arguments(parser: Recorder) -> None:
    """Add --title and --whole."""
    parser.add_argument("--title", metavar="TEXT", help="the title of the pages")
    parser.add_argument("--whole", metavar="NAME", help="what the pages call all the areas together, such as Sweden")


class Pages:
    """Writes a report for each fit that is added, and then one interactive page for them all."""

    def __init__(self, folder: Folder, title: str | None, *, several: bool, tag: str = "") -> None:
        from spmort.publish.explore import Explorer

        self.folder, self.title, self.several = folder, title, several
        self.explorer, self.disclosure, self.explorable = Explorer(), "", False
        self.name, self.reports = f"explore{tag}.html", dict[str, str]()

    def add(self, study: "Study", tag: str, backtest: "pd.DataFrame | str | None") -> None:
        """Write one fit's report."""
        from spmort.publish.report.page import write_study

        if study.disclosure:
            warn(f"The pages and tables of this fit are confidential. {study.disclosure}")
            self.disclosure = study.disclosure
        title = f"{self.title} ({study.data.sex})" if self.title and self.several else self.title
        path = self.folder.path(f"report{tag}.html", confidential=study.disclosure)
        view = f"#group={study.data.sex}s" if self.several and study.data.sex in ("female", "male") else ""
        write_study(
            study, path, backtest, title=title, explore=None if study.data.expected else quote(self.name) + view
        )
        self.reports[f"the report ({study.data.sex})" if self.several else "the report"] = quote(path.name)
        if not study.data.expected:
            self.explorer.add(study)
            self.explorable = True

    def finish(self) -> None:
        """Write the interactive page, ``explore.html``. It is of life tables, so expected counts have none."""
        if not self.explorable:
            return
        with replacing(self.folder.path(self.name, confidential=self.disclosure)) as file:
            file.write(self.explorer.page(self.title, self.reports))
