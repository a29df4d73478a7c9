"""The decorator that compiles every Numba kernel, with its cache on disk and a notice while it compiles."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import numba
from numba.core import caching, event
from numba.extending import is_jitted

from spmort.fingerprint import fingerprint
from spmort.progress import say

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that loops vectorise. NaN and infinity keep their meaning.
# No kernel is passed to another as a value, so none needs the wrapper for that, which takes time to compile.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile with Numba, releasing the GIL, and cache the result on disk.

    Kernels are serial: `spmort.threads.spread` runs them side by side. Numba's own threading
    layers are each unsafe under either ``fork`` or concurrent callers, and executors bring both.
    """
    compile_with: Any = numba.njit
    compiled = compile_with(**_OPTIONS)(function)
    if is_jitted(compiled):  # NUMBA_DISABLE_JIT leaves it as it was.
        # If neither the package's folder nor the user's cache is writable, only start-up is slower.
        with suppress(RuntimeError):
            compiled._cache = _Cache(compiled)  # type: ignore[attr-defined]
    return compiled


class _Cache(caching.FunctionCache):
    """Numba's cache, in files that are named by the kernel's `fingerprint`.

    So a stale file is never opened. Numba would unpickle it first, and fail if it named a module that has since moved.
    """

    def __init__(self, compiled: Any) -> None:
        super().__init__(compiled.py_func)
        self._kernel, self._stamp = compiled, self._impl.locator.get_source_stamp()

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        self._choose_file(sig)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        self._choose_file(sig)
        super().save_overload(sig, data)

    def _choose_file(self, signature: Any) -> None:
        """Point the cache at the file for this fingerprint.

        This cannot be done on import, when the names further down the kernel's module have no values yet.
        """
        name = f"{self._impl.filename_base}.{fingerprint(self._kernel, signature)}"
        self._cache_file = caching.IndexDataCacheFile(self.cache_path, name, self._stamp)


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
