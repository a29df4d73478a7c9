"""The templates, in which all text is escaped, and the parts of a page that they make."""

import os
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined

templates = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True)
templates.globals["zip"] = zip
_parts: Any = templates.get_template("parts.html").module
paragraph, image, table = _parts.paragraph, _parts.image, _parts.table
pair, stack, wide = _parts.pair, _parts.stack, _parts.wide


def address(target: str | os.PathLike[str], page: str | os.PathLike[str]) -> str:
    """That of one file in a link from another, which holds when both are moved together.

    >>> address("site/my report.html", "site/maps/explore.html")
    '../my%20report.html'
    """
    return quote(Path(os.path.relpath(Path(target).expanduser(), Path(page).expanduser().parent)).as_posix())
