"""A usual recording, simulated: 500 × 500 pixels at 10 frames a second."""

from pathlib import Path

import numpy as np

from pipette_ca import read_stack
from pipette_ca.io.tiff_out import write_stack
from pipette_ca.simulate.camera import frames
from pipette_ca.simulate.scene import Scene, even_row

PIXEL_SIZE_UM = 0.16
_ABOUT = {"pixel_size_um": PIXEL_SIZE_UM, "frame_interval_s": 0.1, "simulated": True}


def usual_scene(seed: int, count: int = 300) -> Scene:
    rng = np.random.default_rng(seed)
    spacing = rng.uniform(1.2, 2.8)
    return Scene(
        shape=(count, 500, 500),
        pixel_size_um=PIXEL_SIZE_UM,
        tip_px=(rng.uniform(200, 300), rng.uniform(200, 300)),
        angle_deg=rng.uniform(0, 360),
        on_s=0.015 * count,
        off_s=0.08 * count,
        **even_row(2.6, spacing, round(13 / spacing)),
    )


def write_usual(path: Path, seed: int, count: int = 300) -> Path:
    """Write it unless it is there from an earlier run."""
    if not path.exists():
        scene, partial = usual_scene(seed, count), path.with_name(f".{path.name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        write_stack(partial, frames(scene, seed), scene.shape, np.uint16, **_ABOUT)
        partial.replace(path)
    return path


def write_repeated(path: Path, source: Path, times: int) -> Path:
    """One recording after itself, as a file with so many steps, and the sheet that lists them."""
    if not path.exists():
        stack, partial = read_stack(source), path.with_name(f".{path.name}")
        path.parent.mkdir(parents=True, exist_ok=True)
        movie = (frame for _ in range(times) for frame in stack)
        shape = (times * len(stack), *stack.shape[1:])
        write_stack(partial, movie, shape, np.uint16, **_ABOUT)
        rows = "".join(f"{path.name},{k + 1},5\n" for k in range(times))
        path.with_name("experiment.csv").write_text(f"file,step,current_nA\n{rows}")
        partial.replace(path)
    return path
