import json
import signal

from processes import started, until
from scenes import save

from pipette_ca.batch import watch
from pipette_ca.batch.discover import discover


def test_watch_waits_until_a_recording_is_whole(tmp_path, monkeypatch):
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

    looks = []
    monkeypatch.setattr(watch, "discover", lambda *given: looks.append(1) or discover(*given))
    plans = watch.changed_plans([folder], None, {}, print, lambda: now[0], camera)
    assert ([job.name for job in next(plans).jobs], now[0]) == (["a.tif"], 10 + watch.QUIET_S)
    assert ([job.name for job in next(plans).jobs], now[0]) == (
        ["a.tif", "b.tif"],
        20 + watch.QUIET_S,
    )
    assert len(looks) == 4  # at the start, and after each of the camera's three writes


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


def test_a_wrong_path_stops_the_watch_at_once(tmp_path, command):
    code, _, errors = command("analyze", tmp_path / "gone", "-o", tmp_path / "out", "--watch")
    assert (code, "no such file" in errors) == (2, True)
