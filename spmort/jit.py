"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.core import event

from spmort.progress import say

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that loops vectorise. NaN and infinity keep their meaning.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def kernel(function: Function) -> Function:
    """Compile with Numba, releasing the GIL, and cache the result on disk.

    Kernels are serial: `spmort.threads.spread` runs them side by side. Numba's own threading
    layers are each unsafe under either ``fork`` or concurrent callers, and executors bring both.
    """
    compile_with: Any = numba.njit
    try:
        return compile_with(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        # Neither the package's folder nor the user's cache is writable: only start-up is slower.
        return compile_with(**_OPTIONS)(function)


class _Notice(event.Listener):
    """Explains the wait, once, when a kernel is not in the cache."""

    said = False

    def on_start(self, compiling: Any) -> None:
        if not self.said and compiling.data["dispatcher"].py_func.__module__.startswith("spmort."):
            self.said = True
            say("spmort is compiling its kernels for this machine. That takes some seconds, the first time only.")

    def on_end(self, compiled: Any) -> None:
        pass


event.register("numba:compile", _Notice())
