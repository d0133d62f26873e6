"""Simulated recordings for the tests."""

from dataclasses import replace

import numpy as np

from pipette_ca.inputs import load_inputs
from pipette_ca.io.tiff_out import write_stack
from pipette_ca.pipeline import run
from pipette_ca.settings import Settings
from pipette_ca.simulate.camera import record
from pipette_ca.simulate.scene import Scene, even_row
from pipette_ca.stack import Stack

#: Five spots 2 µm apart, in a small frame.
ROW = Scene(
    shape=(40, 48, 120),
    tip_px=(18.3, 16.6),
    angle_deg=8,
    on_s=0.8,
    off_s=3.2,
    **even_row(2.3, 2, 5),
)


def spaced(spacing_um, count=5):
    return replace(ROW, **even_row(2.3, spacing_um, count))


def analyse(source, seed=0, **settings):
    """Analyse a scene or frames; ``scan__width_px=3`` sets scan.width_px."""
    if isinstance(source, Scene):
        stack = record(source, seed)
    else:
        stack = Stack.from_array(source, pixel_size_um=0.16, frame_interval_s=0.1)
    values = {key.replace("__", "."): value for key, value in settings.items()}
    return run(load_inputs(stack, Settings().updated(values, "the test")), "simulated")


def save(path, source=ROW, seed=0, pixel_size_um=0.16):
    movie = np.asarray(record(source, seed) if isinstance(source, Scene) else source)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_stack(
        path,
        movie,
        movie.shape,
        movie.dtype,
        pixel_size_um=pixel_size_um,
        frame_interval_s=0.1,
        simulated=True,
    )
    return path
