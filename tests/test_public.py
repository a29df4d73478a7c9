"""The public names and their signatures are promised. To add to them: `python -m tests.test_public`."""

import inspect
from importlib import import_module
from pathlib import Path

import spmort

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


def test_the_surface_is_the_pinned_one():
    assert list(surface()) == PINNED.read_text().splitlines()


def test_types_are_declared():
    assert Path(spmort.__file__).with_name("py.typed").exists()


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n")
