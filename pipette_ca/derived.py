"""Whole stacks made from a recording, frame by frame as they are read: sharpened, and in [Ca]."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from pipette_ca.arrays import Array, robust_mean, robust_sd
from pipette_ca.errors import PipetteError
from pipette_ca.imaging.deconvolution import deconvolve
from pipette_ca.inputs import Inputs
from pipette_ca.io.atomic import replacing
from pipette_ca.io.tiff_out import write_stack
from pipette_ca.scan.sharpen import PEDESTAL_SD
from pipette_ca.settings import DEFAULT_SOURCE
from pipette_ca.stack import Stack


def _mapped(stack: Stack, convert: Callable[[Array], Array]) -> Stack:
    def read(start: int, stop: int, rows: slice) -> Array:
        return convert(stack.read(start, stop))[:, rows].astype(np.float32, copy=False)

    return replace(stack, dtype=np.dtype(np.float32), reader=read)


def sharpened_stack(inputs: Inputs) -> Stack:
    """The deconvolved frames, in the camera's own counts.

    The bias is not light, and would slow the iteration, so it is set aside and added back.
    """
    first = inputs.stack[0] - np.float32(inputs.dark)
    noise = robust_sd(np.diff(first, axis=1)) / np.sqrt(2)
    darkest = float(np.percentile(np.nan_to_num(first, nan=robust_mean(first)), 1))
    offset = np.float32(inputs.dark + darkest - PEDESTAL_SD * noise)
    kernel, iterations = inputs.psf.kernel, inputs.settings.deconvolution.iterations
    return _mapped(
        inputs.stack, lambda frames: deconvolve(frames - offset, kernel, iterations) + offset
    )


def write_derived(
    path: Path, stack: Stack, inputs: Inputs, progress: Callable[[int, int], None]
) -> None:
    """Stream ``stack`` into a calibrated TIFF, which must not be one of the inputs."""
    sources = [*inputs.stack.files, *inputs.settings.referenced_files()]
    if path.exists() and any(path.samefile(source) for source in sources):
        raise PipetteError(f"{path}: this is an input, and stays as it is. Give -o another name.")

    def frames() -> Iterator[Array]:
        for first, chunk in stack.chunks():
            yield from chunk
            progress(first + len(chunk), len(stack))

    assumed = inputs.settings.sources["camera.frame_interval_s"] == DEFAULT_SOURCE
    with replacing(path) as partial:
        write_stack(
            partial,
            frames(),
            stack.shape,
            stack.dtype,
            pixel_size_um=inputs.pixel_size_um,
            frame_interval_s=None if assumed else inputs.settings.camera.frame_interval_s,
            simulated=stack.simulated or inputs.settings.experiment.simulated,
        )
