"""The templates, in which all text is escaped, and the parts of a page that they make."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

templates = Environment(loader=PackageLoader(__package__), autoescape=True, undefined=StrictUndefined, trim_blocks=True)
templates.globals["zip"] = zip
_parts: Any = templates.get_template("parts.html").module
paragraph, image, table = _parts.paragraph, _parts.image, _parts.table
pair, stack, wide = _parts.pair, _parts.stack, _parts.wide
