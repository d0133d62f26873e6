"""A first, coarse look at a whole recording: whether anything responds, and roughly when."""

import math
from dataclasses import dataclass
from functools import cached_property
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
_SHUTTER_SHARE = 0.03  # of the brightest blocks; the halo of a response adds far less
# The liveliest of thousands of blocks, split at the best of times, reaches about 5 SD in noise.
_RESPONSE_SD = 7.0


@dataclass(frozen=True, eq=False)
class Survey:
    """Whole-frame means under the current and at rest. Without ``rest`` nothing was switched."""

    #: The frames in which the light was on, and of those the ones under the current.
    lit: range
    on: range
    active: Array
    rest: Array | None
    #: Whether more responses follow the first, which is the one described.
    repeats: bool = False

    @cached_property
    def response(self) -> Array:
        change = self.active if self.rest is None else self.active - self.rest
        return np.nan_to_num(change - robust_mean(change[::3, ::3]))


def survey(stack: Stack, pixel_size_um: float, dye_response: str = "auto") -> Survey:
    """Split the frames into resting and responding ones by the image's main change in time."""
    edges = np.linspace(0, len(stack), min(len(stack), _MOST_BINS) + 1).astype(int)
    course = None
    if len(stack) >= _FEWEST_FRAMES:
        movie, levels = _coarse_movie(stack, edges, pixel_size_um)
        bins = _lit_bins(movie, levels)
        edges = edges[bins.start : bins.stop + 1]
        course = _time_course(movie[bins], dye_response)
    lit = range(edges[0], edges[-1])
    if course is None:
        return Survey(lit, lit, _mean(stack, lit), None)
    pulses = _pulses(course)
    on = pulses[0]
    gap = range(on.stop, pulses[1].start if len(pulses) > 1 else len(course))
    rest = gap if on.start == 0 else range(on.start)
    if not rest:
        return Survey(lit, lit, _mean(stack, lit), None)
    # The start of a response, and that of its fading, are the least typical parts.
    settled = range(edges[on.start + len(on) // 3], edges[on.stop])
    if on.start == 0:
        resting = range(edges[rest.start + len(rest) // 3], edges[rest.stop])
    else:
        resting = range(edges[rest.start], edges[rest.stop - len(rest) // 5])
    frames = range(edges[on.start], edges[on.stop])
    return Survey(lit, frames, _mean(stack, settled), _mean(stack, resting), len(pulses) > 1)


def _pulses(course: Array) -> list[range]:
    """The responses in order. It takes a real fall to split one, and some length to make one."""
    edges = np.flatnonzero(np.diff(np.r_[0, course > 0.5, 0])).reshape(-1, 2)
    pulses = [range(*edges[0])]
    for start, stop in edges[1:]:
        if course[pulses[-1].stop : start].min() > 0.25:
            start = pulses.pop().start
        pulses.append(range(start, stop))
    longest = max(map(len, pulses))
    return [pulse for pulse in pulses if len(pulse) >= min(longest, max(3, longest / 5))]


def longest_run(mask: Array) -> range:
    """The longest stretch of True."""
    starts, stops = np.flatnonzero(np.diff(np.r_[0, mask, 0])).reshape(-1, 2).T
    best = (stops - starts).argmax() if starts.size else None
    return range(0) if best is None else range(starts[best], stops[best])


def _coarse_movie(stack: Stack, edges: Array, pixel_size_um: float) -> tuple[Array, Array]:
    """(bins, blocks) without the background, so that flicker drops out, and that background."""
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
    levels = np.median(movie[:, :: 1 + movie.shape[1] // 2048], axis=1)
    return movie - levels[:, None], levels


def _lit_bins(movie: Array, levels: Array) -> range:
    """The bins with the shutter open. In the others even debris is dark, so they are no rest.

    A shutter shows as an abrupt step of the whole background, which no current can make.
    """
    everything, steps = range(len(levels)), np.abs(np.diff(levels))
    low, high = levels.min(), np.sort(levels)[-_FEWEST_FRAMES]
    noise = max(3 * robust_sd(movie[-1] - movie[-2]), 10 * float(np.median(steps)))
    if high - low <= noise or np.abs(levels[2:] - levels[:-2]).max() < 0.8 * (high - low):
        return everything
    lit = longest_run(levels > low + 0.5 * (high - low))
    # The bin beside the step may be partly dark.
    lit = lit[(lit.start > 0) : len(lit) - (lit.stop < len(levels))]
    if len(lit) < _FEWEST_FRAMES:
        return everything
    brightest = np.percentile(np.median(movie[lit], axis=0), 99.5)
    return lit if high - low > _SHUTTER_SHARE * brightest else everything


def _time_course(movie: Array, dye_response: str) -> Array | None:
    """From 0 at rest to 1 under the current, or None if nothing is switched."""
    steady = _median_of_three(movie)
    lively = np.argsort(steady.var(axis=0), kind="stable")[-_LIVELIEST_BLOCKS:]
    blocks = steady[:, lively].astype(float)
    noise = np.full(movie.shape[1], robust_sd(movie[-1] - movie[-2]) / math.sqrt(2))
    own = np.median(np.abs(np.diff(movie[:, lively], axis=0)), axis=0) / 0.954
    noise[lively] = np.maximum(own, noise[lively])
    left, _, right = np.linalg.svd(blocks - blocks.mean(axis=0), full_matrices=False)
    main = left[:, 0] * (1 if right[0].sum() >= 0 else -1)
    # Drifting debris can be the main change, but it cancels in the plain sum.
    for brightness in (main, blocks.sum(axis=1)):
        low, high = np.sort(brightness)[[1, -2]]
        if high - low > 1e-9:
            course = _switched((brightness - low) / (high - low), steady, noise, dye_response)
            if course is not None:
                return course
    return None


def _switched(course: Array, blocks: Array, noise: Array, dye_response: str) -> Array | None:
    """``course``, turned so that it is high under the current, if it is a real switch."""
    bright = course > 0.5
    high, low = blocks[bright].mean(axis=0), blocks[~bright].mean(axis=0)
    change = high - low
    error = noise * math.sqrt(1 / bright.sum() + 1 / (~bright).sum())
    if not np.any(np.abs(change) > _RESPONSE_SD * error):
        return None
    # A picture that only drifts or bleaches changes slowly, and keeps all or most of its light.
    between = np.mean((course > 0.2) & (course < 0.8))
    clear = np.abs(change) > 4 * error
    share = abs(change[clear].sum()) / np.abs([high, low, change]).max(axis=0)[clear].sum()
    pulse = bright[0] == bright[-1]
    if (between > 0.25 and share < 0.12) or (between > 0.35 and share < 0.5 and not pulse):
        return None
    if dye_response == "brightens":
        return course
    if pulse:
        return 1 - course if bright[0] else course
    if dye_response == "auto" and bright[0] and bright.mean() < 0.7:
        # A response that has faded leaves little behind; a dye that has dimmed leaves much.
        main = change > 0.4 * change.max()
        return 1 - course if np.median(low[main] / change[main]) > 0.7 else course
    return 1 - course if dye_response == "dims" else course


def _median_of_three(movie: Array) -> Array:
    padded = np.concatenate([movie[1:2], movie, movie[-2:-1]])
    before, now, after = padded[:-2], padded[1:-1], padded[2:]
    return np.maximum(np.minimum(before, now), np.minimum(np.maximum(before, now), after))


def _mean(stack: Stack, frames: range) -> Array:
    """The mean of the last frames, without what only one half of them shows: cosmic rays."""
    frames = frames[-_MOST_FRAMES_AVERAGED:]
    if len(frames) < 2:
        return stack.mean(frames.start, frames.stop)
    middle = frames[len(frames) // 2]
    early, late = stack.mean(frames.start, middle), stack.mean(middle, frames.stop)
    step = late - early
    step -= robust_mean(step[::3, ::3])
    differ = np.abs(step) > 6 * robust_sd(step[::3, ::3])
    return (early + late - np.where(differ, np.abs(step), 0)) / 2


def significance(image: Array, sigma_px: float, psf_sigma_px: float) -> Array:
    """``image``, smoothed, in units of its own background's noise."""
    clean = without_hot_pixels(np.nan_to_num(image), psf_sigma_px)
    smooth = ndimage.gaussian_filter(clean, sigma_px, mode="constant", truncate=3)
    step = 1 + min(image.shape) // 150
    # The floor gives a noise-free picture a scale.
    noise = max(robust_sd(smooth[::step, ::step]), 1e-3 * float(np.abs(smooth).max()), 1e-30)
    return smooth / noise
