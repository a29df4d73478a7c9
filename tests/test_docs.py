"""Every Python example in the README and the manual runs: a page at a time, in an empty folder."""

import re
import sys
from pathlib import Path
from types import ModuleType

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [p for p in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if EXAMPLE.search(p.read_text("utf-8"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_without_error_or_warning(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "example", module := ModuleType("example"))
    text = page.read_text("utf-8")
    for block in EXAMPLE.finditer(text):
        source = "\n" * text.count("\n", 0, block.start(1)) + block[1]  # So that a failure gives the page's line.
        exec(compile(source, page, "exec"), vars(module))
    pyplot.close("all")
    assert any(not name.startswith("__") for name in vars(module))
