"""Where the tasks run: in this process, in worker processes, or on a Dask cluster."""

import os
from collections import deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait

from pipette_ca.batch.discover import Job
from pipette_ca.batch.task import Outcome, Product, failure, load_stages, perform
from pipette_ca.errors import PipetteError, missing_extra
from pipette_ca.processes import Lost, Worker, can_fork, done
from pipette_ca.threads import cores, limit_threads, sharing_cores

_POLL_S = 0.2
_CONNECT_S = 15
_MOST_WINDOWS_WORKERS = 30  # it cannot wait on more handles
_DIED = "its worker died twice, most likely for lack of memory. Try again with fewer --jobs."

#: Gives each outcome as it arrives, and None now and then, so that the caller can stop the work.
Outcomes = Generator[Outcome | None, None, None]


def worker_count(jobs: Sequence[Job], wanted: int | None) -> int:
    return min(
        wanted or cores(), len(jobs), _MOST_WINDOWS_WORKERS if os.name == "nt" else len(jobs)
    )


def locally(jobs: Sequence[Job], product: Product, wanted: int | None) -> Outcomes:
    count = worker_count(jobs, wanted)
    if count <= 1:
        with sharing_cores(wanted or cores()):
            yield from (perform(job, product) for job in jobs)
        return
    if can_fork():
        load_stages()  # once, for all the copies
    # One that was lost is tried again alone, when it has all the memory.
    lost = yield from _in_workers(jobs, product, count)
    for job in (yield from _in_workers(lost, product, 1)):
        yield failure(job, f"{job.path}: {_DIED}")


def _in_workers(
    jobs: Sequence[Job], product: Product, count: int
) -> Generator[Outcome | None, None, list[Job]]:
    """Return the jobs whose workers died."""
    waiting, lost = deque(jobs), []
    running: dict[Worker, Job] = {}

    def start(worker: Worker) -> None:
        running[worker] = waiting.popleft()
        worker.ask(perform, running[worker], product)

    try:
        while waiting or running:
            while waiting and len(running) < count:
                start(Worker(cores() // count))
            yield None
            for worker in done(running, _POLL_S):
                try:
                    outcome = worker.answer()
                except Lost:
                    outcome = None
                    lost.append(running[worker])
                if waiting and outcome:
                    start(worker)
                else:
                    del running[worker]
                    worker.close()
                yield outcome
    finally:
        for worker in running:
            worker.close()
    return lost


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
