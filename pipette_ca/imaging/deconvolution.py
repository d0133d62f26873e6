"""Richardson–Lucy deconvolution that keeps counts and does not ring at the edges."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError
from pipette_ca.stack import Stack, as_stack


def deconvolve(frames: Stack | ArrayLike, psf: ArrayLike, iterations: int = 20) -> Array:
    """Sharpen one frame (Y, X) or a stack (T, Y, X). Counts in, float32 counts out.

    The frame is mirrored at its edges. Negative pixels count as 0, and a pixel that is not finite
    takes its nearest neighbour's value. Along an axis where the PSF has an even size, and so no
    middle pixel, its centre of mass is taken as its centre.

    >>> deconvolve(np.full((8, 8), 1000), np.ones((3, 3))).round().min().item()
    1000.0
    """
    if iterations < 0:
        raise PipetteError(f"iterations is {iterations}. Give 0 or more.")
    kernel = _centred(psf)
    stack = as_stack(frames)
    sharp = np.empty(stack.shape, np.float32)
    for first, chunk in stack.chunks():
        for index, frame in enumerate(chunk, first):
            sharp[index] = _richardson_lucy(_usable(frame), kernel, iterations)
    return sharp[0] if np.ndim(frames) == 2 else sharp


def _centred(psf: ArrayLike) -> Array:
    kernel = np.asarray(psf, dtype=float)
    if kernel.ndim != 2 or not np.isfinite(kernel).all() or kernel.sum() <= 0:
        raise PipetteError("The PSF must be a 2D array of finite values with a positive sum.")
    kernel = np.clip(kernel, 0, None)
    even = 1 - np.array(kernel.shape) % 2
    if even.any():
        kernel = np.pad(kernel, [(extra, 2 * extra) for extra in even])
        offset = (np.array(kernel.shape) // 2 - ndimage.center_of_mass(kernel)) * even
        kernel = np.clip(ndimage.shift(kernel, offset, mode="grid-constant"), 0, None)
    return (kernel / kernel.sum()).astype(np.float32)


def _usable(frame: Array) -> Array:
    frame = frame.astype(np.float32)
    bad = ~np.isfinite(frame)
    if bad.all():
        return np.zeros_like(frame)
    if bad.any():
        nearest = ndimage.distance_transform_edt(bad, return_distances=False, return_indices=True)
        frame = frame[tuple(nearest)]
    return np.maximum(frame, 0)


def _richardson_lucy(frame: Array, kernel: Array, iterations: int) -> Array:
    if iterations == 0:
        return frame
    estimate = np.ones_like(frame)
    for _ in range(iterations):
        blurred = ndimage.convolve(estimate, kernel)
        estimate *= ndimage.correlate(frame / np.maximum(blurred, 1e-20), kernel)
    return estimate
