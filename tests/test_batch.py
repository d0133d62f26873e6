"""Parallel runs, reruns, and runs that are cut off."""

import errno
import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest
from scenes import ROW, save, spaced

from pipette_ca.batch import task, watch, workers
from pipette_ca.batch.discover import discover
from pipette_ca.batch.run import Options, run_batch
from pipette_ca.io.roi import line_to_bytes
from pipette_ca.simulate.camera import filled

TABLES = ("recordings.csv", "spots.csv", "kinetics.csv", "law.json", "run.json")


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    """Six recordings, and the tables of one undisturbed serial run."""
    folder, out = tmp_path_factory.mktemp("day"), tmp_path_factory.mktemp("serial")
    for current in (5, 6, 7, 8, 9, 10):
        save(folder / f"step_{current}nA.tif", spaced(3.5 / (current - 3) ** 0.5), current)
    run_batch(discover([folder], None, {}), out, Options(False, 1), lambda *_: None, print)
    return folder, tables(out)


def tables(out):
    return {name: (out / name).read_bytes() for name in TABLES}


@contextmanager
def started(folder, out, *flags):
    arguments = ["-m", "pipette_ca", "analyze", folder, "-o", out, "--no-figures", *flags]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, *map(str, arguments)], **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def until(condition):
    deadline = time.monotonic() + 120  # only so that a fault cannot hang the suite
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def first_result(out):
    until(lambda: list(out.glob("recordings/*/result.json")))


def spawned(process):
    children = psutil.Process(process.pid).children()
    return [child for child in children if "spawn_main" in " ".join(child.cmdline())]


def gone(process):
    return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_leaves_no_worker_and_finishes_to_the_same_tables(
    day, tmp_path, command, how
):
    with started(day[0], tmp_path, "--jobs", 2) as process:
        first_result(tmp_path)
        children = spawned(process)
        process.send_signal(how)
        assert "Traceback" not in process.communicate()[1]
    assert len(children) == 2
    until(lambda: all(map(gone, children)))
    assert not (tmp_path / "recordings.csv").exists()
    code, _, errors = command("analyze", day[0], "-o", tmp_path, "--no-figures", "--jobs", 1)
    assert (code, "were kept" in errors) == (0, True)
    assert tables(tmp_path) == day[1]
    assert not list(tmp_path.rglob(".pipette-ca-partial*"))


def test_a_dead_worker_costs_nothing_and_workers_change_no_number(day, tmp_path):
    with started(day[0], tmp_path, "--jobs", 2) as process:
        first_result(tmp_path)
        spawned(process)[0].kill()
        process.communicate()
    assert process.returncode == 0
    assert tables(tmp_path) == day[1]


def deadly(job, figures):
    if "6nA" in job.name:
        os._exit(1)
    return task.failure(job, "survived")


def test_a_recording_that_kills_its_worker_fails_alone(day, monkeypatch):
    monkeypatch.setattr(workers, "perform", deadly)
    outcomes = filter(None, workers.locally(discover([day[0]], None, {}).jobs[:3], False, 2))
    messages = {result.recording: result.message for result, _ in outcomes}
    assert "died twice" in messages.pop("step_6nA.tif")
    assert list(messages.values()) == ["survived"] * 2


def test_two_runs_into_one_folder(day, tmp_path):
    with (
        started(day[0], tmp_path, "--jobs", 1) as one,
        started(day[0], tmp_path, "--jobs", 1) as two,
    ):
        errors = one.communicate()[1] + two.communicate()[1]
    assert (one.returncode, two.returncode) == (0, 0)
    assert "6 of 6 results were up to date" in errors
    assert tables(tmp_path) == day[1]


def test_a_full_disk(day, tmp_path, command, monkeypatch):
    write_bytes, room = Path.write_bytes, [400_000]

    def filling(path, data):
        write_bytes(path, data[: max(0, room[0])])
        room[0] -= len(data)
        if room[0] < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    arguments = ("analyze", day[0], "-o", tmp_path, "--no-figures", "--jobs", 1)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", filling)
        code, _, errors = command(*arguments)
    assert (code, "No space left" in errors) == (2, True)
    assert not list(tmp_path.rglob(".pipette-ca-partial*"))
    assert command(*arguments)[0] == 0
    assert tables(tmp_path) == day[1]


def test_a_rerun_does_only_what_changed(tmp_path, analyzed, monkeypatch):
    folder, out, done = tmp_path / "in", tmp_path / "out", []
    for name in ("p1/a.tif", "p1/b.tif", "p2/c.tif"):
        save(folder / name)
    monkeypatch.setattr(
        workers, "perform", lambda job, f: done.append(job.name) or task.perform(job, f)
    )

    def redone(*flags):
        done.clear()
        analyzed(folder, *flags)
        return [name[3] for name in done]

    assert redone() == ["a", "b", "c"]
    foreign = [out / "notes.txt", out / "figure3.png", out / "recordings/p1/a.tif/mine.csv"]
    for file in foreign:
        file.write_text("mine")
    assert redone() == []
    save(folder / "p1/b.tif", seed=1)
    assert redone() == ["b"]
    (folder / "p1/a.roi").write_bytes(line_to_bytes(ROW.line_px(14), 5))
    assert redone() == ["a"]
    save(folder / "p2/top.tif", filled(ROW, 1, 3, 0))
    (folder / "p2/protocol.toml").write_text('[calibration]\nfmax = "top.tif"')
    assert redone() == ["c"]
    save(folder / "p2/top.tif", filled(ROW, 1, 3, 1))
    assert redone() == ["c"]
    (out / "recordings/p1/b.tif/scan.csv").write_text("position_um\n0.")
    assert redone() == ["b"]
    monkeypatch.setattr("pipette_ca.batch.fingerprint.versions", lambda: {"pipette-ca": "9"})
    assert redone() == ["a", "b", "c"]
    assert redone("--psf-fwhm", 0.4) == ["a", "b", "c"]
    assert all(file.read_text() == "mine" for file in foreign)


def test_watch_waits_until_a_recording_is_whole(tmp_path):
    whole = save(tmp_path / "whole.tif").read_bytes()
    (folder := tmp_path / "in").mkdir()
    now = [0.0]

    def camera(seconds):
        now[0] += seconds
        # It writes a part, stalls for longer than the quiet time, and then finishes.
        if now[0] in (1, 10):
            (folder / "a.tif").write_bytes(whole[: 1000 if now[0] == 1 else None])
        if now[0] == 20:
            (folder / "b.tif").write_bytes(whole)

    plans = watch.changed_plans(lambda: discover([folder], None, {}), print, lambda: now[0], camera)
    assert ([job.name for job in next(plans).jobs], now[0]) == (["a.tif"], 10 + watch.QUIET_S)
    assert ([job.name for job in next(plans).jobs], now[0]) == (
        ["a.tif", "b.tif"],
        20 + watch.QUIET_S,
    )


def test_watch_refreshes_the_results_until_ctrl_c(tmp_path):
    folder, out = tmp_path / "in", tmp_path / "out"
    folder.mkdir()
    with started(folder, out, "--watch", "--jobs", 1) as process:
        for count, name in enumerate(("a_6nA.tif", "b_8nA.tif"), 1):
            save(folder / name)
            until(
                lambda n=count: (
                    (out / "run.json").exists()
                    and len(json.loads((out / "run.json").read_text())["recordings"]) == n
                )
            )
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 0


def test_a_dask_cluster_that_loses_a_worker(day, tmp_path):
    from distributed import LocalCluster

    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(
            **options, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}
        ) as cluster,
        started(day[0], tmp_path, "--scheduler", cluster.scheduler_address) as process,
    ):
        first_result(tmp_path)
        os.kill(cluster.workers[0].pid, signal.SIGKILL)
        errors = process.communicate()[1]
    assert process.returncode == 0, errors
    assert tables(tmp_path) == day[1]
