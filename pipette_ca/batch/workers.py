"""Where the tasks run: in this process, in worker processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any

from pipette_ca.batch.discover import Job
from pipette_ca.batch.task import Outcome, Product, failure, load_stages, perform
from pipette_ca.errors import PipetteError, missing_extra
from pipette_ca.forking import can_fork, forking
from pipette_ca.threads import cores, limit_threads, sharing_cores

_POLL_S = 0.2
_CONNECT_S = 15
_MOST_WINDOWS_WORKERS = 60  # it cannot wait on more handles
_DIED = "its worker died twice, most likely for lack of memory. Try again with fewer --jobs."

#: Gives each outcome as it arrives, and None now and then, so that the caller can stop the work.
Outcomes = Generator[Outcome | None, None, None]


def locally(jobs: Sequence[Job], product: Product, workers: int | None) -> Outcomes:
    count = min(
        workers or cores(), len(jobs), _MOST_WINDOWS_WORKERS if os.name == "nt" else len(jobs)
    )
    if count <= 1:
        with sharing_cores(workers or cores()):
            yield from (perform(job, product) for job in jobs)
        return
    waiting = deque(jobs)
    while waiting:
        # One death breaks the whole pool. Those that were running are tried again, each alone.
        for suspect in (yield from _in_pool(waiting, product, count)):
            if (yield from _in_pool(deque([suspect]), product, 1)):
                yield failure(suspect, f"{suspect.path}: {_DIED}")


def _in_pool(
    waiting: deque[Job], product: Product, count: int
) -> Generator[Outcome | None, None, list[Job]]:
    """Work through ``waiting`` until it is empty or a worker dies; return what was then running."""
    lifeline, held = multiprocessing.Pipe(duplex=False)
    pool, stop = _start_pool(count, product, lifeline, held)
    running: dict[Future[Outcome], Job] = {}
    try:
        while waiting or running:
            while waiting and len(running) < count + 1:
                future = pool.submit(perform, waiting[0], product)
                running[future] = waiting.popleft()
            yield None
            for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                yield future.result()
                del running[future]
    except BrokenProcessPool:
        return list(running.values())
    finally:
        stop()
        held.close()
        lifeline.close()
    return []


def _start_pool(
    count: int, product: Product, lifeline: Any, held: Any
) -> tuple[Any, Callable[[], None]]:
    """The pool, and what ends it at once."""
    pool: Any
    if not can_fork():
        import loky

        # Its fresh interpreters do not run the user's script again, as spawned ones would.
        pool = loky.ProcessPoolExecutor(
            count, initializer=_start_worker, initargs=(lifeline, cores() // count)
        )
        return pool, lambda: pool.shutdown(kill_workers=True)
    load_stages(product)  # once, for all the copies
    with forking() as context:
        pool = ProcessPoolExecutor(
            count, context, _start_worker, (lifeline, cores() // count, held)
        )
        pool.submit(int)  # they start with the first task
    # With this end open here, the pool would wait for ever on a result that was cut off.
    pool._result_queue._writer.close()

    def stop() -> None:
        held.close()
        pool.shutdown(cancel_futures=True)

    return pool, stop


def _start_worker(lifeline: Any, threads: int, inherited: Any = None) -> None:
    """The worker ends at once when its parent dies, which closes the lifeline."""

    def end_with_parent() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv()
        os._exit(0)

    if inherited is not None:
        inherited.close()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=end_with_parent, daemon=True).start()
    limit_threads(threads)


def on_cluster(jobs: Sequence[Job], product: Product, address: str) -> Outcomes:
    """The workers read the recordings by the same paths; only this process writes."""
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise PipetteError(missing_extra("--scheduler", "cluster")) from None
    try:
        client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise PipetteError(
            f"--scheduler {address}: no Dask scheduler answers there ({error}). Check the address."
        ) from None
    with client:
        executor = client.get_executor(pure=False, retries=1)
        running = {executor.submit(_on_node, job, product): job for job in jobs}
        while running:
            yield None
            for future in wait(running, _POLL_S, FIRST_COMPLETED).done:
                job = running.pop(future)
                try:
                    outcome = future.result()
                except KilledWorker:
                    outcome = failure(job, f"{job.path}: it killed workers. Give them more memory.")
                except Exception as error:
                    raise PipetteError(
                        f"--scheduler {address}: the cluster failed ({error!r}). Check that it "
                        "runs, with this pipette-ca on every worker; the same command then goes on."
                    ) from None
                yield outcome


def _on_node(job: Job, product: Product) -> Outcome:
    limit_threads(1)  # Dask itself gives each core a task
    return perform(job, product)
