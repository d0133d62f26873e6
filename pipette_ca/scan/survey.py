"""A first, coarse look at a whole recording: whether anything responds, and roughly when."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from pipette_ca.arrays import Array, robust_mean, robust_sd
from pipette_ca.imaging.spikes import without_hot_pixels
from pipette_ca.stack import Stack

_MOST_BINS = 96
_BLOCK_UM = 0.6  # about a spot
_MOST_BLOCKS_ACROSS = 128
_LIVELIEST_BLOCKS = 48
_MOST_FRAMES_AVERAGED = 80
_FEWEST_FRAMES = 4
# The liveliest of thousands of blocks, split at the best of times, reaches about 5 SD in noise.
_RESPONSE_SD = 7.0


@dataclass(frozen=True, eq=False)
class Survey:
    """Whole-frame means under the current and at rest. Without ``rest`` nothing was switched."""

    on: range
    active: Array
    rest: Array | None

    @property
    def response(self) -> Array:
        change = self.active if self.rest is None else self.active - self.rest
        return np.nan_to_num(change - robust_mean(change[::3, ::3]))


def survey(stack: Stack, pixel_size_um: float, dye_response: str = "auto") -> Survey:
    """Split the frames into resting and responding ones by the image's main change in time."""
    if len(stack) >= _FEWEST_FRAMES:
        edges = np.linspace(0, len(stack), min(len(stack), _MOST_BINS) + 1).astype(int)
        course = _time_course(_coarse_movie(stack, edges, pixel_size_um), dye_response)
        if course is not None:
            on = longest_run(course > 0.5)
            rest = longest_run(course < 0.5 if on.start == 0 else np.cumsum(course > 0.5) == 0)
            # The start of a response, and that of its fading, are the least typical parts.
            settled = range(edges[on.start + len(on) // 3], edges[on.stop])
            if on.start == 0:
                resting = range(edges[rest.start + len(rest) // 3], edges[rest.stop])
            else:
                resting = range(edges[rest.start], edges[rest.stop - len(rest) // 5])
            frames = range(edges[on.start], edges[on.stop])
            return Survey(frames, _mean(stack, settled), _mean(stack, resting))
    return Survey(range(len(stack)), _mean(stack, range(len(stack))), None)


def longest_run(mask: Array) -> range:
    """The longest stretch of True."""
    starts, stops = np.flatnonzero(np.diff(np.r_[0, mask, 0])).reshape(-1, 2).T
    best = (stops - starts).argmax() if starts.size else None
    return range(0) if best is None else range(starts[best], stops[best])


def _coarse_movie(stack: Stack, edges: Array, pixel_size_um: float) -> Array:
    """(bins, blocks), each bin without its own background, so that lamp flicker drops out."""
    height, width = stack.shape[1:]
    side = max(
        round(_BLOCK_UM / pixel_size_um), math.ceil(max(height, width) / _MOST_BLOCKS_ACROSS)
    )
    side = max(1, min(side, min(height, width) // 4))
    rows, columns = height // side, width // side
    movie = np.empty((len(edges) - 1, rows * columns), np.float32)
    for blocks, (start, stop) in zip(movie, pairwise(edges), strict=True):
        strips = np.zeros((rows, width), np.float32)
        for _, chunk in stack.chunks(start, stop):
            for frame in chunk:
                strips += frame[: rows * side].reshape(rows, side, width).sum(1, dtype=np.float32)
        blocks[:] = sum(strips[:, k : columns * side : side] for k in range(side)).ravel()  # type: ignore[union-attr]
        blocks /= stop - start
    movie[:, ~np.isfinite(movie).all(axis=0)] = np.nan_to_num(np.median(movie[0]), posinf=0)
    return movie - np.median(movie[:, :: 1 + movie.shape[1] // 2048], axis=1, keepdims=True)


def _time_course(movie: Array, dye_response: str) -> Array | None:
    """From 0 at rest to 1 under the current, or None if nothing is switched."""
    steady = _median_of_three(movie)
    lively = np.argsort(steady.var(axis=0), kind="stable")[-_LIVELIEST_BLOCKS:]
    blocks = steady[:, lively].astype(float)
    left, _, right = np.linalg.svd(blocks - blocks.mean(axis=0), full_matrices=False)
    course = left[:, 0] * (1 if right[0].sum() >= 0 else -1)
    low, high = np.sort(course)[[1, -2]]
    if high - low < 1e-9:
        return None
    course = (course - low) / (high - low)
    bright = course > 0.5
    change = blocks[bright].mean(axis=0) - blocks[~bright].mean(axis=0)
    noise = np.median(np.abs(np.diff(movie[:, lively], axis=0)), axis=0) / 0.954
    noise = np.maximum(noise, robust_sd(movie[-1] - movie[-2]) / math.sqrt(2))
    error = noise * math.sqrt(1 / bright.sum() + 1 / (~bright).sum())
    if not np.any(np.abs(change) > _RESPONSE_SD * error):
        return None
    if bright[0] == bright[-1] and dye_response == "auto":
        return 1 - course if bright[0] else course
    # A picture that only bleaches or drifts changes slowly, and by little or to both sides.
    gradual = np.mean((course > 0.2) & (course < 0.8)) > 0.4
    partial = np.abs(change).max() < 0.6 * blocks[bright].mean(axis=0).max()
    two_sided = abs(change.sum()) < 0.3 * np.abs(change).sum()
    if bright[0] != bright[-1] and gradual and (partial or two_sided):
        return None
    if dye_response == "dims" and bright[0] == bright[-1]:
        # Dye that leaves the tip lights up the bath even when calcium dims it.
        return 1 - course if bright[0] else course
    return 1 - course if dye_response == "dims" else course


def _median_of_three(movie: Array) -> Array:
    padded = np.concatenate([movie[1:2], movie, movie[-2:-1]])
    before, now, after = padded[:-2], padded[1:-1], padded[2:]
    return np.maximum(np.minimum(before, now), np.minimum(np.maximum(before, now), after))


def _mean(stack: Stack, frames: range) -> Array:
    """The mean of the last frames, without what only one half of them shows: cosmic rays."""
    frames = frames[-_MOST_FRAMES_AVERAGED:]
    if len(frames) < 2:
        return _finite(stack.mean(frames.start, frames.stop))
    middle = frames[len(frames) // 2]
    early, late = (
        _finite(stack.mean(frames.start, middle)),
        _finite(stack.mean(middle, frames.stop)),
    )
    step = late - early
    step -= robust_mean(step[::3, ::3])
    differ = np.abs(step) > 6 * robust_sd(step[::3, ::3])
    return (early + late - np.where(differ, np.abs(step), 0)) / 2


def _finite(image: Array) -> Array:
    return np.where(np.isfinite(image), image, np.float32(np.nan))


def significance(image: Array, sigma_px: float, psf_sigma_px: float) -> Array:
    """``image``, smoothed, in units of its own background's noise."""
    clean = without_hot_pixels(np.nan_to_num(image), psf_sigma_px)
    smooth = ndimage.gaussian_filter(clean, sigma_px, mode="constant", truncate=3)
    step = 1 + min(image.shape) // 150
    # The floor gives a noise-free picture a scale.
    noise = max(robust_sd(smooth[::step, ::step]), 1e-3 * float(np.abs(smooth).max()), 1e-30)
    return smooth / noise
