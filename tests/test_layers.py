"""Imports run one way."""

import ast
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import spmort
from spmort.observation import FAMILIES

ROOT = Path(spmort.__file__).parent
# A package may import only from those before it.
LAYERS = [
    *("arrays", "errors", "extras", "options", "progress", "fingerprint", "jit", "threads", "writing"),
    *("glam", "linalg", "environment", "parallel", "priors", "observation", "demography", "data", "terms", "engine"),
    *("simulation", "results", "diagnostics", "reading", "risk", "plot", "publish", "storage", "fit"),
    *("models", "validate", "cli", "__init__", "__main__"),
]
# Figures and pages are made from a fit, which in turn has methods that write the pages. They name its class in their
# annotations, and never import it when they run.
ANNOTATION = "if TYPE_CHECKING:\n    from spmort.fit import Fit\n"


def imports(path):
    for node in ast.walk(ast.parse(source(path))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def source(path):
    text = path.read_text(encoding="utf-8")
    return text.replace(ANNOTATION, "") if path.relative_to(ROOT).parts[0] in ("plot", "publish") else text


EDGES = [(path.relative_to(ROOT), name.split(".")) for path in ROOT.rglob("*.py") for name in imports(path)]


def test_every_package_has_a_layer_and_no_folder_is_crowded():
    files = [path for path in ROOT.rglob("*") if path.is_file() and "__pycache__" not in path.parts]
    assert {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in files} == {*LAYERS, "py.typed"}
    assert max(Counter(path.parent for path in files).values()) <= 16


def test_only_the_observation_models_know_the_families():
    families = {module.split(".")[-1].partition(":")[0] for module in FAMILIES.values()}
    knowing = {path.parts[0] for path, name in EDGES if name[:2] == ["spmort", "observation"] and name[2] in families}
    assert knowing == {"simulation.py", "validate"}  # They simulate and score by a family that they state.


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
    assert order.index(Path("publish/report/page.py")) < order.index(Path("fit.py"))


def test_each_library_stays_where_it_belongs():
    def users(library):
        return {path.parts[0] for path, name in EDGES if name[: len(library)] == library}

    assert users(["sksparse"]) == users(["cvxopt"]) == users(["kvxopt"]) == {"linalg"}
    assert not users(["pandas"]) & {"glam", "linalg", "engine"}
    showing = {"plot", "publish", "cli"}
    assert not users(["spmort", "linalg"]) & {"models", "validate", *showing}
    assert not users(["spmort", "engine"]) & {"demography", "data", "reading", "validate", *showing}
