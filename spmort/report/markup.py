"""HTML in which all text is escaped, unless one of these functions made it."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape


class Html(str):
    """Text that is markup already."""


def tag(name: str, *children: object, **attributes: str) -> Html:
    """An element. A trailing underscore is dropped from an attribute's name.

    >>> tag("p", "1 < 2", tag("b", "!"), class_="note")
    '<p class="note">1 &lt; 2<b>!</b></p>'
    """
    opening = name + "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items())
    if name == "img":
        return Html(f"<{opening}>")
    inside = "".join(child if isinstance(child, Html) else escape(str(child)) for child in children)
    return Html(f"<{opening}>{inside}</{name}>")


def paragraph(*sentences: str) -> Html:
    """The sentences that are not empty."""
    return tag("p", " ".join(filter(None, sentences)))


def bullets(items: Iterable[object]) -> Html:
    """A list."""
    return tag("ul", *(tag("li", item) for item in items))


def table(caption: str, columns: Mapping[str, Sequence[object]]) -> Html:
    """A table from its columns by heading."""
    head = tag("thead", tag("tr", *(tag("th", name, scope="col") for name in columns)))
    rows = (tag("tr", *(tag("td", cell) for cell in row)) for row in zip(*columns.values(), strict=True))
    return tag("div", tag("table", tag("caption", caption), head, tag("tbody", *rows)), class_="table")


def pair(*items: Html) -> Html:
    """Side by side, where there is room."""
    return tag("div", *items, class_="pair")
