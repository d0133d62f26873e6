"""Richardson–Lucy deconvolution that keeps counts and does not ring at the edges."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError
from pipette_ca.imaging import kernels
from pipette_ca.io.stack import Stack, as_stack
from pipette_ca.threads import thread_count

# Past this size, a PSF that is not separable is applied faster by FFT; a symmetric one, past twice.
_MOST_DIRECT_TAPS = 27 * 27

#: Deconvolves a frame into the second array.
_Sharpen = Callable[[Array, Array], None]


def deconvolve(frames: Stack | ArrayLike, psf: ArrayLike, iterations: int = 20) -> Array:
    """Sharpen one frame (Y, X) or a stack (T, Y, X). Counts in, float32 counts out.

    ``psf`` is a 2D array on the frames' pixels, of any sum.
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
    sharpen = (_by_fft if _too_large(kernel) else _direct)(kernel, stack.shape[1:], iterations)

    def work(frames: Array, results: Array) -> None:
        for frame, out in zip(frames, results, strict=True):
            counts = _usable(frame)
            top = counts.max()
            if iterations and top > 0:
                sharpen(counts / top, out)
                out *= top
            else:
                out[:] = counts

    threads = min(thread_count(), len(stack))
    with ThreadPoolExecutor(threads) as pool:
        for first, chunk in stack.chunks(at_least=threads):
            shares = (
                np.array_split(a, threads) for a in (chunk, sharp[first : first + len(chunk)])
            )
            list((pool.map if threads > 1 else map)(work, *shares))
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
    return kernel / kernel.sum()


def _usable(frame: Array) -> Array:
    frame = frame.astype(np.float32, order="C")
    bad = ~np.isfinite(frame)
    if bad.all():
        return np.zeros_like(frame)
    if bad.any():
        nearest = ndimage.distance_transform_edt(bad, return_distances=False, return_indices=True)
        frame = frame[tuple(nearest)]
    return np.maximum(frame, 0, out=frame)


def _too_large(kernel: Array) -> bool:
    taps = kernel.size / (2 if kernels.is_symmetric(kernel) else 1)
    return taps > _MOST_DIRECT_TAPS and not kernels.is_separable(kernel)


def _direct(kernel: Array, shape: tuple[int, ...], iterations: int) -> _Sharpen:
    stride = kernels.row_stride(shape[1], kernel.shape[1])
    rows, columns = (
        np.pad(np.arange(size), taps // 2, "symmetric") + taps // 2
        for size, taps in zip(shape, kernel.shape, strict=True)
    )
    passes = kernels.taps(kernel[::-1, ::-1], stride), kernels.taps(kernel, stride)
    return lambda frame, out: kernels.richardson_lucy(
        frame, out, iterations, stride, rows, columns, *passes
    )


def _by_fft(kernel: Array, shape: tuple[int, ...], iterations: int) -> _Sharpen:
    pads = [(taps // 2,) * 2 for taps in kernel.shape]
    size = [fft.next_fast_len(int(n), real=True) for n in np.add(shape, kernel.shape) - 1]
    valid = tuple(slice(k - 1, k - 1 + n) for n, k in zip(shape, kernel.shape, strict=True))
    forward, backward = (
        fft.rfft2(k.astype(np.float32), size) for k in (kernel, kernel[::-1, ::-1])
    )

    def blur(image: Array, spectrum: Array) -> Array:
        product = fft.rfft2(np.pad(image, pads, "symmetric"), size)
        product *= spectrum
        return fft.irfft2(product, size, overwrite_x=True)[valid]

    def sharpen(frame: Array, out: Array) -> None:
        out[:] = 1
        for _ in range(iterations):
            # Below this the transform's rounding error is larger than the light.
            out *= np.maximum(blur(frame / np.maximum(blur(out, forward), 1e-6), backward), 0)

    return sharpen
