"""Speed and memory, side by side with a user's script in one run.

    python benchmarks/speed.py [--data FOLDER]

It needs Linux, and 6 GB of disk for simulated recordings, which --data keeps for the next run.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import peer
import tifffile
from skimage.restoration import richardson_lucy
from usual import PIXEL_SIZE_UM, usual_scene, write_usual

from pipette_ca import deconvolve
from pipette_ca.imaging.psf import airy, measured_psf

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
        "Airy": airy(0.352 / PIXEL_SIZE_UM),
        "measured": measured_psf(bead, "bead").kernel,
    }
    for name, psf in kernels.items():
        deconvolve(frames[:2], psf)
        ours = seconds(lambda psf=psf: deconvolve(frames, psf, 20)) / len(frames)
        theirs, single = (
            seconds(
                lambda psf=psf, t=t: richardson_lucy(frames[0].astype(t), psf, 20, clip=False), 5
            )
            for t in (np.float64, np.float32)
        )
        row(
            f"`deconvolve`, a frame, {len(psf)} × {len(psf)} {name} PSF",
            f"{1e3 * ours:.1f} ms",
            f"{1e3 * theirs:.0f} ms ({1e3 * single:.0f} ms in float32)",
            f"{theirs / ours:.0f} × ({single / ours:.1f} ×)",
        )


def script(path: Path) -> None:
    psf, line = peer.gaussian_psf(0.15 / PIXEL_SIZE_UM), usual_scene(0).line_px(18)
    for frame in tifffile.imread(path):
        peer.sharpened_scan(frame, psf, line)


def measure(data: Path) -> None:
    paths = [data / "day" / f"step_{5 + seed}nA.tif" for seed in range(8)]
    long = data / "long.tif"
    with ProcessPoolExecutor() as pool:
        list(pool.map(write_usual, [long, *paths], [0, *range(8)], [3000] + [300] * 8))
    os.sync()
    row("Work", "pipette-ca", "Beside", "Ratio")
    row(*["---"] * 4)
    deconvolution_rows(tifffile.imread(paths[0], key=range(100, 132)))
    theirs = seconds(lambda: script(paths[0]), 1)
    ours = command("analyze", data / "day", "--no-figures")[0] / len(paths)
    work = "`analyze --no-figures`, each of 8 recordings"
    row(work, f"{ours:.2f} s", f"{theirs:.0f} s, the script", f"{theirs / ours:.0f} ×")
    for name, flags, repeats in (("analyze", ["--no-figures"], 3), ("deconvolve", [], 1)):
        (short_s, short_mb), (long_s, long_mb) = (
            command(name, path, *flags, repeats=repeats) for path in (paths[0], long)
        )
        row(
            f"`{name}`, 3,000 frames",
            f"{long_s:.1f} s, {long_mb:.0f} MB",
            f"{short_s:.1f} s, {short_mb:.0f} MB for 300",
            f"{long_s / short_s:.1f} × the time",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="where to keep the simulated recordings")
    with tempfile.TemporaryDirectory() as scratch:
        measure(parser.parse_args().data or Path(scratch))


if __name__ == "__main__":
    main()
