"""What this installation computes with."""

from pathlib import Path

from spmort import __version__
from spmort.errors import SpmortError
from spmort.linalg import bindings
from spmort.threads import libraries, thread_count


def description() -> str:
    """The version, the binding to CHOLMOD, each BLAS in the process, and the kernels' threads."""
    try:
        binding = bindings.chosen()
        cholmod = f"through {binding.name} {binding.version}. {binding.passed_over}"
    except SpmortError as error:
        cholmod = f"none. {error}"
    lines = [f"spmort {__version__}", f"CHOLMOD  {cholmod.strip()}"]
    for blas in libraries():
        threads = f"{getattr(blas, 'threading_layer', 'unknown')} threading, limit {blas.num_threads}"
        lines.append(f"BLAS     {blas.internal_api} {blas.version} in {Path(blas.filepath).parent.name}: {threads}")
    if not libraries():
        lines.append("BLAS     one whose threads cannot be read, such as Accelerate")
    return "\n".join([*lines, f"Threads  {thread_count()}"])
