"""Other processes that work for this one, and end when it does."""

import gc
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import wait
from queue import SimpleQueue
from typing import Any, TypeVar

from pipette_ca.threads import limit_threads, thread_count

T = TypeVar("T")
_LISTENER = "pipette-ca listener"


class Lost(Exception):
    """The worker has died, or its work raised an error."""


def can_fork() -> bool:
    """A copy would inherit the locks that other threads hold, and macOS's libraries forbid it."""
    alone = sum(own.name != _LISTENER for own in threading.enumerate()) == 1
    allowed = sys.platform == "linux" and not multiprocessing.current_process().daemon
    return allowed and alone and "qtpy" not in sys.modules


class Worker:
    """Calls functions in the order given. Where it can be, it is a copy of this process.

    A copy starts at once, with all that is imported. ``first`` is asked as it starts, and so
    need not be pickled for a copy.
    """

    def __init__(self, threads: int = 1, first: Callable[[], object] | None = None) -> None:
        inbox, self._calls = multiprocessing.Pipe(duplex=False)
        self._answers, outbox = multiprocessing.Pipe(duplex=False)
        context: Any
        if can_fork():
            context, inherited = multiprocessing.get_context("fork"), [self._calls, self._answers]
        else:
            from loky.backend import get_context

            # Its fresh interpreters do not run the user's script again, as spawned ones would.
            context, inherited = get_context("loky"), []
        self._process = context.Process(
            target=_serve, args=(inbox, outbox, inherited, threads, first)
        )
        with warnings.catch_warnings(), inbox, outbox:
            # Python warns of the threads of OpenBLAS, which itself allows for a fork.
            warnings.filterwarnings("ignore", ".*use of fork", DeprecationWarning)
            self._process.start()

    def tell(self, work: Callable[..., object], *arguments: Any) -> None:
        """For work that gives no answer."""
        self._send(False, work, arguments)

    def ask(self, work: Callable[..., object], *arguments: Any) -> None:
        self._send(True, work, arguments)

    def answer(self) -> Any:
        """Wait for what the oldest work that was asked for returns."""
        done([self], None)
        with suppress(EOFError, OSError):
            if self._answers.poll():
                return self._answers.recv()
        raise Lost

    def close(self) -> None:
        """End it at once."""
        self._calls.close()
        self._process.terminate()
        self._process.join()
        self._answers.close()

    def _send(self, *call: Any) -> None:
        with suppress(OSError):  # ``answer`` tells of a death
            self._calls.send_bytes(pickle.dumps(call))


def done(workers: Iterable[Worker], timeout_s: float | None) -> list[Worker]:
    """Wait for those that have an answer, or have died."""
    signs: dict[Any, Worker] = {
        sign: own for own in workers for sign in (own._answers, own._process.sentinel)
    }
    return list(dict.fromkeys(signs[sign] for sign in wait(list(signs), timeout_s)))


@contextmanager
def beside(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Start ``work`` on another core, and give a function that waits for what it returns.

    Where that cannot be done at once, or fails, the function does the work itself.
    """
    if thread_count() < 2 or not can_fork():
        yield work
        return

    def result() -> T:
        with suppress(Lost):
            return worker.answer()
        return work()

    with closing(Worker(first=work)) as worker:
        yield result


def _serve(
    inbox: Any, outbox: Any, inherited: list[Any], threads: int, first: Callable[[], object] | None
) -> None:
    calls: SimpleQueue[bytes] = SimpleQueue()

    def listen() -> None:
        """The pipe closes when the parent ends, however it does."""
        with suppress(EOFError, OSError):
            while True:
                calls.put(inbox.recv_bytes())
        os._exit(0)

    for end in inherited:
        end.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    threading.Thread(target=listen, name=_LISTENER, daemon=True).start()
    limit_threads(threads)
    gc.freeze()  # or each collection would copy the pages that are shared with the parent
    gc.set_threshold(100_000)  # imports make many objects, and little garbage
    try:
        if first is not None:
            outbox.send(first())
        while True:
            asked, work, arguments = pickle.loads(calls.get())
            answer = work(*arguments)
            if asked:
                outbox.send(answer)
    finally:
        os._exit(1)
