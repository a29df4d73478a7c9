"""One self-contained HTML page of a fit's findings and checks."""

from spmort.publish.report.page import write_report

__all__ = ["write_report"]
