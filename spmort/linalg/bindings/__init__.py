"""The two ways to CHOLMOD, behind one interface: scikit-sparse where it is installed, and otherwise cvxopt."""

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import NamedTuple

from scipy.sparse import csc_array

from spmort.errors import SpmortError, listing, warn
from spmort.linalg.bindings.interface import Cholmod
from spmort.threads import libraries

VARIABLE = "SPMORT_CHOLMOD"
# As in setup.cfg: before macOS 15, cvxopt's wheels are those of an older release, and for older Pythons.
_ON_A_MAC = "pip install --prefer-binary " + ("kvxopt" if sys.version_info >= (3, 13) else "cvxopt")
# In order of preference: each one's module here, and the command that installs it.
_BINDINGS = {
    "scikit-sparse": ("with_sksparse", 'pip install "scikit-sparse>=0.4.16,<0.5"'),
    "cvxopt": ("with_cvxopt", _ON_A_MAC if sys.platform == "darwin" else "pip install cvxopt"),
}


class Binding(NamedTuple):
    """A binding's `name` and `version`, its class, and why any better one that is installed was `passed_over`."""

    name: str
    version: str
    analyse: Callable[[csc_array, bool], Cholmod]
    passed_over: str


@cache
def chosen() -> Binding:
    """The binding that `VARIABLE` names, or else the first that loads."""
    wanted, passed_over = os.environ.get(VARIABLE, "").strip().lower(), ""
    if wanted and wanted not in _BINDINGS:
        raise SpmortError(f"{VARIABLE}={wanted!r} is not a binding. Choose from {listing(_BINDINGS)}, or unset it.")
    for name in [wanted] if wanted else _BINDINGS:
        try:
            module = import_module(f"{__name__}.{_BINDINGS[name][0]}")
        except ModuleNotFoundError:
            continue
        except (ImportError, ValueError) as error:  # A ValueError comes from a build for another NumPy.
            passed_over += f"{name} is installed but cannot be used ({error}). "
            continue
        libraries.cache_clear()  # CHOLMOD has just brought a BLAS of its own.
        return Binding(name, module.VERSION, module.Analysis, passed_over)
    remedy = f"Run `{_BINDINGS[wanted][1]}`, or unset {VARIABLE}." if wanted else f"Run `{_BINDINGS['cvxopt'][1]}`."
    raise SpmortError(f"{passed_over}spmort needs {wanted or 'cvxopt or scikit-sparse'} to reach CHOLMOD. {remedy}")


def analyse(matrix: csc_array, *, reorder: bool) -> Cholmod:
    """The supernodal analysis of the lower triangle of `matrix`, in a fill-reducing order or in its own."""
    binding = chosen()
    _mention(binding)
    return binding.analyse(matrix, reorder)


@cache
def _mention(binding: Binding) -> None:
    if binding.passed_over:
        warn(
            f"{binding.passed_over}CHOLMOD comes from {binding.name} instead, which gives the same results. "
            f"Set {VARIABLE}={binding.name} to choose it without this warning."
        )


# Loaded now, so that thread limits set from here on reach its BLAS. Only a factorisation cannot do without one.
with suppress(SpmortError):
    chosen()
