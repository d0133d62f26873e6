"""What a process may do for speed when it runs one command and ends. A library must not."""

import atexit
import gc
import os
import sys
from types import ModuleType


def tune_this_process() -> None:
    gc.set_threshold(1_000_000)  # importing makes about so many objects, which all stay
    atexit.register(_leave_modules_standing)
    # The linear algebra is serial, and idle threads of OpenBLAS would spin on the other cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Once it has freed so large a block, glibc reuses smaller ones and does not map them afresh.
    bytes(30_000_000)


def _leave_modules_standing() -> None:
    """Python would take them apart object by object, just before the system frees it all."""
    modules = [own for name, own in list(sys.modules.items()) if name != "__main__"]
    kept: list[object] = [dict(vars(own)) for own in modules if type(own) is ModuleType]
    kept.append(kept)  # a cycle, which only the collector could free
    gc.freeze()
