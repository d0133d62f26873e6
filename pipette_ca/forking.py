"""Copies of this process, which start at once, where the system makes that safe."""

import multiprocessing
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pipette_ca.threads import thread_count

T = TypeVar("T")


def can_fork() -> bool:
    """A copy would inherit the locks that other threads hold, and macOS's libraries forbid it."""
    alone = threading.active_count() == 1 and not multiprocessing.current_process().daemon
    return sys.platform == "linux" and alone and "qtpy" not in sys.modules


@contextmanager
def forking() -> Iterator[Any]:
    """Python warns of the threads of OpenBLAS, which itself allows for a fork."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
        yield multiprocessing.get_context("fork")


@contextmanager
def beside(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Start ``work`` on another core, and give a function that waits for what it returns.

    Where that cannot be done, or fails, the function does the work itself.
    """
    if thread_count() < 2 or not can_fork():
        yield work
        return

    def deliver() -> None:
        receiving.close()
        try:
            sending.send(work())
        except BaseException:  # it is raised again in the parent
            sending.close()

    def result() -> T:
        try:
            return receiving.recv()
        except EOFError:
            return work()

    with forking() as context:
        receiving, sending = context.Pipe(duplex=False)
        process = context.Process(target=deliver, daemon=True)
        process.start()
    sending.close()
    try:
        yield result
    finally:
        process.kill()
        process.join()
        receiving.close()
