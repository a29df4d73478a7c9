"""One self-contained HTML page on which a reader looks up any area."""

from spmort.publish.explore.page import Explorer, write_explorer

__all__ = ["Explorer", "write_explorer"]
