"""An MkDocs hook that turns TeX into MathML, which browsers typeset with no script and no font from elsewhere."""

import html
import re

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def typeset(found: re.Match[str]) -> str:
    tex = html.unescape(found[2])
    mathml = convert(tex, display="block" if found[1] == "div" else "inline")
    if re.search(r">\\[a-zA-Z]", mathml):
        raise ValueError(f"This formula has a command that cannot be typeset: {tex}")
    return mathml


def on_page_content(content: str, **_: object) -> str:
    return _FORMULA.sub(typeset, content)
