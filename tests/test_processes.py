import os
from contextlib import closing

import pytest

from pipette_ca import processes
from pipette_ca.processes import Lost, Worker, beside


@pytest.fixture(params=["copy", "fresh interpreter"])
def worker(request, monkeypatch):
    monkeypatch.setattr(processes, "can_fork", lambda: request.param == "copy")
    with closing(Worker()) as own:
        yield own


def test_a_worker_answers_in_order_whatever_the_size(worker):
    worker.tell(len, bytes(5_000_000))
    worker.ask(bytes, 5_000_000)
    worker.ask(len, bytes(5_000_000))
    worker.ask(os.getpid)
    assert [len(worker.answer()), worker.answer()] == [5_000_000] * 2
    assert worker.answer() != os.getpid()


@pytest.mark.parametrize("work", [os._exit, chr])
def test_a_worker_that_dies_or_fails_is_lost_without_a_word(worker, work, capfd):
    worker.ask(work, -1)
    for _ in range(2):
        with pytest.raises(Lost):
            worker.answer()
        worker.ask(int)
    assert capfd.readouterr().err == ""


def test_work_that_fails_beside_is_done_here(monkeypatch):
    monkeypatch.setattr(processes, "can_fork", lambda: True)
    monkeypatch.setattr(processes, "thread_count", lambda: 2)
    here = os.getpid()
    with beside(os.getpid) as other, beside(lambda: os.getpid() == here or os._exit(1)) as redone:
        assert (other() != here, redone()) == (True, True)
