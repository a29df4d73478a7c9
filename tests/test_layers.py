"""Imports run one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import spmort

ROOT = Path(spmort.__file__).parent
# A package may import only from those before it.
LAYERS = [
    *("arrays", "errors", "extras", "options", "progress", "fingerprint", "jit", "threads", "writing"),
    *("coarse", "glam", "linalg", "environment", "parallel", "terms", "engine"),
    *("demography", "data", "simulation", "reading", "results", "risk"),
    *("plot", "report", "explore", "storage", "fit", "models", "validate", "cli", "__init__", "__main__"),
]


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


EDGES = [(path.relative_to(ROOT), name.split(".")) for path in ROOT.rglob("*.py") for name in imports(path)]


def test_no_package_imports_from_a_later_one():
    upward = {
        (path.as_posix(), name[1])
        for path, name in EDGES
        if name[0] == "spmort" and name[1:] and name[1] in LAYERS
        if LAYERS.index(name[1]) > LAYERS.index(path.parts[0].removesuffix(".py"))
    }
    assert not upward


def test_no_modules_import_each_other_even_lazily():
    def module(parts):
        """The file that a dotted name lies in. The top package loads its names on demand, and is left out."""
        files = (
            file
            for n in range(len(parts), 0, -1)
            for file in (f"{'/'.join(parts[:n])}{end}" for end in (".py", "/__init__.py"))
        )
        return next((Path(file) for file in files if (ROOT / file).exists()), None)

    graph = {}
    for path, name in EDGES:
        if name[0] == "spmort" and (target := module(name[1:])):
            graph.setdefault(path, set()).add(target)
    order = list(TopologicalSorter(graph).static_order())
    assert order.index(Path("report/page.py")) < order.index(Path("fit.py"))


def test_each_library_stays_where_it_belongs():
    def users(library):
        return {path.parts[0] for path, name in EDGES if name[: len(library)] == library}

    assert users(["sksparse"]) == users(["cvxopt"]) == users(["kvxopt"]) == {"linalg"}
    assert not users(["pandas"]) & {"glam", "linalg", "engine"}
    showing = {"plot", "report", "explore", "cli"}
    assert not users(["spmort", "linalg"]) & {"models", "validate", *showing}
    assert not users(["spmort", "engine"]) & {"demography", "data", "reading", "validate", *showing}
