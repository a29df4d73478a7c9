"""Imports run one way."""

import ast
from pathlib import Path

import spmort

ROOT = Path(spmort.__file__).parent
# A package may import only from those before it.
LAYERS = [
    *("arrays", "errors", "extras", "jit", "progress", "threads"),
    *("glam", "linalg", "parallel", "terms", "engine"),
    *("demography", "data", "results", "models", "risk"),
    *("validate", "plot", "report", "cli", "__init__", "__main__"),
]
# `Fit.report` is a convenience on top of the page that is built from `Fit`.
UPWARD = {("results/fit.py", "report")}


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
    assert upward == UPWARD


def test_each_library_stays_where_it_belongs():
    def users(library):
        return {path.parts[0] for path, name in EDGES if name[: len(library)] == library}

    assert users(["sksparse"]) == {"linalg"}
    assert not users(["pandas"]) & {"glam", "linalg", "engine"}
    assert not users(["spmort", "linalg"]) & {"models", "validate", "plot", "report", "cli"}
    assert not users(["spmort", "engine"]) & {"demography", "data", "validate", "plot", "report", "cli"}
