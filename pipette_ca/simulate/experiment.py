"""A whole simulated experiment: several pipettes, a series of currents, and references."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError
from pipette_ca.io.atomic import replacing, write_text
from pipette_ca.io.tiff_out import SIMULATED_NOTE, write_stack
from pipette_ca.settings import Settings
from pipette_ca.simulate.camera import filled, frames
from pipette_ca.simulate.scene import Scene, even_row
from pipette_ca.theory.steady import spacing_um

CRITICAL_CURRENT_NA = 3.0
CURRENTS_NA = (2.0, 5.0, 7.0, 10.0, 14.0, 20.0)
_PIPETTES = 3
_PIPETTE_SCATTER, _RECORDING_SCATTER = 0.04, 0.01
_ROW_UM = 10.5
_REFERENCE_FRAMES = 16

#: Gives a pipette's scene its response at a current, for a pipette of some relative scale.
Response = Callable[[Scene, float, float], Scene]


def paper_response(scene: Scene, current_nA: float, scale: float) -> Scene:
    """What the paper claims: Eq. 8b above the critical current, and a decay below it."""
    influx = current_nA / CRITICAL_CURRENT_NA
    if influx <= 1:
        x = np.linspace(0, 25, 101)
        return replace(scene, smooth=tuple(zip(x, 0.8 * np.exp(-x / 2), strict=True)))
    return with_row(scene, scale * spacing_um(influx, Settings().space_constant_um))


def with_row(scene: Scene, spacing: float) -> Scene:
    """The scene with a row of about the same length at any spacing."""
    first = max(1.1 * spacing, 0.6 * scene.bath_fwhm_um + 0.6 * spacing)
    return replace(scene, **even_row(first, spacing, max(4, round(_ROW_UM / spacing))))


def series(
    seed: int,
    response: Response = paper_response,
    currents_nA: Sequence[float] = CURRENTS_NA,
    pipettes: int = _PIPETTES,
) -> Iterator[tuple[str, float, Scene]]:
    """The pipette's name, the current and the scene of each recording."""
    rng = np.random.default_rng(seed)
    for number in range(1, pipettes + 1):
        angle = rng.uniform(-12, 12)
        pipette = Scene(
            shape=(50, 56, 128),
            tip_px=(rng.uniform(19, 21), 27.5 - 48 * math.sin(math.radians(angle))),
            angle_deg=angle % 360,
            photons=rng.uniform(250, 400),
            photons_at_um=5.0,
            bath_brightness=0.7,
            kappa=rng.uniform(3, 6),
            taper=rng.uniform(0.025, 0.04),
        )
        scale = math.exp(rng.normal(0, _PIPETTE_SCATTER))
        for current in currents_nA:
            scene = replace(
                pipette,
                on_s=rng.uniform(0.7, 1.0),
                off_s=rng.uniform(3.9, 4.2),
                bath_fwhm_um=1.05 * current**0.22 * math.exp(rng.normal(0, 0.03)),
            )
            own = scale * math.exp(rng.normal(0, _RECORDING_SCATTER))
            yield f"pipette{number}", current, response(scene, current, own)


def write_experiment(out: Path, seed: int, response: Response = paper_response) -> int:
    """Write the experiment into a new or empty folder, and return the number of recordings."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise PipetteError(f"{out}: it already holds something. Give a new or empty folder.")
    truth, rows = {}, ["file,current_nA,pipette"]
    for index, (pipette, current, scene) in enumerate(series(seed, response)):
        name = f"{pipette}/step_{current:g}nA.tif"
        own_seed = 1000 * seed + 3 * index
        if current == CURRENTS_NA[0]:
            _write_references(out / pipette, scene, own_seed + 1)
        _write(out / name, np.array(list(frames(scene, own_seed))), scene)
        truth[name] = scene.truth()
        rows.append(f"{name},{current:g},{pipette}")
    write_text(out / "experiment.csv", "\n".join(rows) + "\n")
    write_text(out / "truth.json", json.dumps(truth, indent=1) + "\n")
    write_text(out / "protocol.toml", f"# {SIMULATED_NOTE}\n\n[experiment]\nsimulated = true\n")
    write_text(
        out / "README.txt",
        f"{SIMULATED_NOTE}\n\nIt was made with seed {seed}. truth.json holds the right answers. "
        "What the\nrecordings show was put in by the simulator, and is no evidence.\n",
    )
    return len(truth)


def _write_references(folder: Path, scene: Scene, seed: int) -> None:
    for name, occupancy in (("fmin", 0), ("fmax", 1)):
        _write(
            folder / f"{name}.tif",
            filled(scene, occupancy, _REFERENCE_FRAMES, seed + occupancy),
            scene,
        )
    write_text(
        folder / "protocol.toml",
        f"# {SIMULATED_NOTE}\n\n[experiment]\nsimulated = true\n\n"
        '[calibration]\nkd_uM = 17\nfmin = "fmin.tif"\nfmax = "fmax.tif"\n',
    )


def _write(path: Path, movie: Array, scene: Scene) -> None:
    with replacing(path) as partial:
        write_stack(
            partial,
            movie,
            movie.shape,
            movie.dtype,
            pixel_size_um=scene.pixel_size_um,
            frame_interval_s=scene.frame_interval_s,
            simulated=True,
            compress=True,
        )
