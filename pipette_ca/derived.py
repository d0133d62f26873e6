"""Whole stacks made from a recording, frame by frame as they are read: sharpened, and in [Ca]."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage
from skimage.draw import polygon

from pipette_ca.arrays import Array, robust_mean, robust_sd
from pipette_ca.calcium import to_calcium
from pipette_ca.errors import PipetteError
from pipette_ca.imaging.deconvolution import deconvolve
from pipette_ca.inputs import Inputs
from pipette_ca.io.atomic import replacing
from pipette_ca.io.tiff_out import is_derived, write_stack
from pipette_ca.scan.sharpen import PEDESTAL_SD
from pipette_ca.settings import DEFAULT_SOURCE
from pipette_ca.stack import Stack
from pipette_ca.threads import thread_count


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


def calcium_stack(inputs: Inputs, rest: Array | None = None) -> Stack:
    """[Ca] in µM for each pixel and frame, unsharpened; NaN where there is too little dye.

    ``rest`` is the mean resting frame, which stands in for an Fmin that is not given.
    """
    references, dark = inputs.references, np.float32(inputs.dark)

    def above_background(level: Array | float | None) -> Any:
        return level - dark - robust_mean(level - dark) if isinstance(level, np.ndarray) else level

    fmin, fmax = above_background(references.fmin), above_background(references.fmax)
    if fmin is None and rest is not None:
        fmin = ndimage.gaussian_filter(above_background(rest), 1)
    if fmax is None and fmin is not None and references.dynamic_range is not None:
        fmax = fmin * references.dynamic_range
    if fmin is None or fmax is None:
        raise PipetteError(
            f"{inputs.stack.name}: there is no calibration for it. Give fmin and fmax under "
            "[calibration] in a protocol, or dynamic_range for a recording with resting frames."
        )
    span = np.abs(fmax - fmin)
    if np.ndim(span):
        noise = robust_sd(np.diff(inputs.stack[0].astype(float), axis=1)) / np.sqrt(2)
        fmax = np.where(span > max(3 * noise, 6 * robust_sd(fmax - fmin)), fmax, np.nan)

    def convert(frames: Array) -> Array:
        counts = frames - dark
        levels = [robust_mean(frame[::3, ::3]) for frame in counts]
        return to_calcium(
            counts - np.reshape(levels, (-1, 1, 1)), fmin, fmax, inputs.settings.calibration.kd_uM
        )

    return _mapped(inputs.stack, convert)


def region_level(image: Array, outline: Array) -> float:
    """The mean counts above the background within a polygon (x, y), to serve as Fmin or Fmax."""
    inside = image[polygon(outline[:, 1], outline[:, 0], image.shape)]
    if not np.isfinite(inside).any():
        raise PipetteError("The region for Fmin or Fmax holds no pixel. Draw it on the image.")
    return float(np.nanmean(inside)) - robust_mean(image)


def write_derived(
    path: Path, stack: Stack, inputs: Inputs, progress: Callable[[int, int], None]
) -> None:
    """Stream ``stack`` into a calibrated TIFF, which must not be one of the inputs."""
    sources = [*inputs.stack.files, *inputs.settings.referenced_files()]
    if path.exists() and any(path.samefile(source) for source in sources):
        raise PipetteError(f"{path}: this is an input, and stays as it is. Give -o another name.")
    if path.is_file() and path.stat().st_size and not is_derived(path):
        raise PipetteError(
            f"{path}: this file is not one that pipette-ca derived, so it is not replaced. "
            "Give -o another name."
        )

    def frames() -> Iterator[Array]:
        for first, chunk in stack.chunks(at_least=thread_count()):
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
            derived=True,
            simulated=stack.simulated or inputs.settings.experiment.simulated,
        )
