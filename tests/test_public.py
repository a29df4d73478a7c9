"""The public names and their signatures are promised. To add to them: `python -m tests.test_public`."""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import spmort
from spmort.data.strata import Strata
from spmort.simulation import Simulation

PINNED = Path(__file__).with_name("public.txt")


def signature(function):
    """Names, kinds and defaults: what a caller depends on."""
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters if p.name[0] != "_"]))


def members(name, kind):
    own = [base for base in kind.__mro__ if base.__module__.startswith("spmort")]
    names = {member for base in own for member in (*vars(base), *inspect.get_annotations(base))}
    for member in sorted(m for m in names if m[0] != "_"):
        value = getattr(kind, member, None)
        yield f"{name}.{member}{signature(value) if inspect.isfunction(value) or inspect.ismethod(value) else ''}"


def surface(module="spmort"):
    for short in import_module(module).__all__:
        name, value = f"{module}.{short}", getattr(import_module(module), short)
        if inspect.ismodule(value):
            yield from surface(name)
        elif inspect.isclass(value):
            yield name + ("" if issubclass(value, Exception | spmort.Fit) else signature(value))
            yield from members(name, value)
        else:
            yield name + signature(value)


def promised():
    """The surface, and then the members of two classes that users get from it and do not make themselves."""
    yield from surface()
    for kind in (Strata, Simulation):
        yield from members(f"{kind.__module__}.{kind.__name__}", kind)


def as_called(line):
    """A method's first parameter is its instance, which Python passes whatever its name."""
    return re.sub(r"^(spmort\.Fit\.\w+)\(fit\b", r"\1(self", line)


def test_the_surface_is_the_pinned_one():
    assert list(promised()) == [as_called(line) for line in PINNED.read_text().splitlines()]


def test_a_fits_methods_are_ordinary_ones():
    for name, method in inspect.getmembers(spmort.Fit, inspect.isfunction):
        if name[0] != "_":
            assert method.__qualname__.endswith(f".{name}") and method.__doc__, name


def callables(module="spmort"):
    for short in import_module(module).__all__:
        name, value = f"{module}.{short}", getattr(import_module(module), short)
        if inspect.ismodule(value):
            yield from callables(name)
        elif not (inspect.isclass(value) and issubclass(value, Exception)):
            yield name, value
            for member, method in inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else ():
                if member[0] != "_" and getattr(method, "__module__", "").startswith("spmort"):
                    yield f"{name}.{member}", method


def test_help_explains_every_argument_and_what_is_returned_with_an_example():
    lacking = []
    for name, value in callables():
        text, call = inspect.getdoc(value) or "", inspect.signature(value)
        headings = {
            word.strip("* ") for line in re.findall(r"^[\w*].*", text, re.M) for word in line.split(" : ")[0].split(",")
        }
        wanted = [p for p in call.parameters if p != "self" and p[0] != "_"] + ["Examples"]
        wanted += [] if inspect.isclass(value) or call.return_annotation in (None, "None") else ["Returns"]
        lacking += [(name, word) for word in wanted if word not in headings]
    assert not lacking


@pytest.mark.parametrize(
    ("method", "author"),
    [
        ("cause_deleted", "Preston"),
        ("decompose", "Arriaga"),
        ("dissimilarity", "Camarda"),
        ("inequality", "Pamuk"),
        ("life_disparity", "Vaupel"),
    ],
)
def test_a_method_from_the_literature_cites_it(method, author):
    assert author in inspect.getdoc(getattr(spmort.Fit, method)).partition("\nReferences\n")[2]


def test_types_are_declared():
    assert Path(spmort.__file__).with_name("py.typed").exists()


if __name__ == "__main__":
    named_fit = set(re.findall(r"^(spmort\.Fit\.\w+)\(fit\b", PINNED.read_text(), re.M))
    lines = (line.replace("(self", "(fit") if line.partition("(")[0] in named_fit else line for line in promised())
    PINNED.write_text("".join(f"{line}\n" for line in lines))
