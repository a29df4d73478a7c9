"""Imports of optional dependencies."""

from importlib import import_module
from types import ModuleType

from spmort.errors import SpmortError


class MissingExtraError(SpmortError, ImportError):
    """An optional dependency is not installed."""


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import `module`, or say which command installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0].replace("_", "-")
        raise MissingExtraError(
            f"{purpose} needs {package}, which is not installed. "
            f'Run `pip install {package}`, or `pip install ".[{extra}]"` in a clone of spmort.'
        ) from error
