"""Speed and memory, side by side with a user's script in one run.

    python benchmarks/speed.py [--data FOLDER] [--beside CHECKOUT]

It needs Linux, and 4 GB of disk for simulated recordings, which --data keeps for the next run.
--beside is a checkout of another commit, whose commands are timed in turn with these.
"""

import argparse
import compileall
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import peer
import tifffile
from skimage.restoration import richardson_lucy
from usual import PIXEL_SIZE_UM, usual_scene, write_repeated, write_usual

from pipette_ca import deconvolve
from pipette_ca.imaging.psf import airy, measured_psf

ROOT = Path(__file__).absolute().parents[1]
# A fresh interpreter starts the command: a child's peak memory begins at its parent's.
MEASURE = (
    "import resource, subprocess, sys;"
    "subprocess.run(sys.argv[1:], check=True, capture_output=True);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def command(*arguments: object, repeats: int = 3) -> tuple[float, float]:
    """Median seconds and peak resident MB of pipette-ca, each time into a new folder."""
    runs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as folder:
            out = Path(folder, "out.tif" if arguments[0] == "deconvolve" else "out")
            line = [sys.executable, "-m", "pipette_ca", *map(str, arguments), "-o", str(out)]
            start = time.perf_counter()
            peak_kb = subprocess.check_output([sys.executable, "-S", "-c", MEASURE, *line])
            runs.append((time.perf_counter() - start, int(peak_kb) * 1024 / 1e6))
            if arguments[0] == "analyze":
                assert (pd.read_csv(out / "recordings.csv")["pattern"] == "periodic").all()
    return statistics.median(s for s, _ in runs), max(mb for _, mb in runs)


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def deconvolution_rows(frames: np.ndarray) -> None:
    bead = np.random.default_rng(0).poisson(100 + 1e5 * np.pad(airy(2.6), 12))
    kernels = {
        "Gaussian": peer.gaussian_psf(2.0),
        "Airy": airy(0.3 / PIXEL_SIZE_UM),
        "measured": measured_psf(bead, "bead").kernel,
    }
    for name, psf in kernels.items():
        deconvolve(frames[:2], psf)
        ours = seconds(lambda psf=psf: deconvolve(frames, psf, 20)) / len(frames)
        frame, single = frames[0].astype(np.float32), psf.astype(np.float32)
        theirs = seconds(lambda f=frame, p=single: richardson_lucy(f, p, 20, clip=False), 5)
        work = f"`deconvolve`, a frame, {len(psf)} × {len(psf)} {name} PSF"
        row(work, f"{1e3 * ours:.1f} ms", f"{1e3 * theirs:.0f} ms", f"{theirs / ours:.1f} ×")


def script(path: Path) -> None:
    psf, line = peer.gaussian_psf(0.15 / PIXEL_SIZE_UM), usual_scene(0).line_px(18)
    for frame in tifffile.imread(path):
        peer.sharpened_scan(frame.astype(np.float32), psf.astype(np.float32), line)


def default_command_rows(other: Path) -> None:
    """Both analyse the other checkout's sample data, which both can read."""
    times: dict[tuple[str, Path], list[float]] = {}
    for _, checkout in product(range(3), (ROOT, other)):
        compileall.compile_dir(checkout / "pipette_ca", quiet=1)
        with tempfile.TemporaryDirectory() as out:
            for words in (["analyze", str(other / "sample_data"), "-o"], ["figure"]):
                line = [sys.executable, "-m", "pipette_ca", *words, out]
                work = partial(subprocess.run, line, cwd=checkout, check=True, capture_output=True)
                times.setdefault((words[0], checkout), []).append(seconds(work, 1))
    for name, work_done in (("analyze", "`analyze sample_data`"), ("figure", "`figure`")):
        ours, theirs = (statistics.median(times[name, own]) for own in (ROOT, other))
        row(
            work_done,
            f"{ours:.1f} s",
            f"{theirs:.1f} s, the other commit",
            f"{theirs / ours:.1f} ×",
        )


def measure(data: Path, other: Path | None) -> None:
    paths = [data / "day" / f"step_{5 + seed}nA.tif" for seed in range(8)]
    with ProcessPoolExecutor() as pool:
        list(pool.map(write_usual, paths, range(8)))
    long = write_repeated(data / "long" / "long.tif", paths[0], 10)
    os.sync()
    row("Work", "pipette-ca", "Beside", "Ratio")
    row(*["---"] * 4)
    theirs = seconds(lambda: script(paths[0]), 1)
    for flags in ([], ["--no-figures"]):
        ours = command("analyze", data / "day", *flags)[0] / len(paths)
        work = f"`{' '.join(['analyze', *flags])}`, each of 8 recordings"
        row(work, f"{ours:.2f} s", f"{theirs:.0f} s, the script", f"{theirs / ours:.0f} ×")
    if other is not None:
        default_command_rows(other.absolute())
    deconvolution_rows(tifffile.imread(paths[0], key=range(100, 132)))
    for name, what in (("analyze", "3,000 frames in 10 steps"), ("deconvolve", "3,000 frames")):
        (short_s, short_mb), (long_s, long_mb) = (
            command(name, own, repeats=1) for own in (paths[0], long)
        )
        row(
            f"`{name}`, {what}",
            f"{long_s:.1f} s, {long_mb:.0f} MB",
            f"{short_s:.1f} s, {short_mb:.0f} MB for 300",
            f"{long_s / short_s:.1f} × the time",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="where to keep the simulated recordings")
    parser.add_argument("--beside", type=Path, help="a checkout of another commit")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        measure(arguments.data or Path(scratch), arguments.beside)


if __name__ == "__main__":
    main()
