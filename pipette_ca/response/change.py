"""A first, coarse look at a whole recording: whether anything responds, and roughly when."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipette_ca.arrays import Array, robust_mean, robust_sd, runs_of
from pipette_ca.io.stack import Stack
from pipette_ca.response.coarse import FEWEST_BINS, coarse_movie, lit_bins

_MOST_BINS = 96
_LIVELIEST_BLOCKS = 48
_MOST_FRAMES_AVERAGED = 80
_MEDIAN_STEP_SD = 0.954  # the median |difference| of two samples of unit noise
# The liveliest of thousands of blocks, split at the best of times, reaches about 5 SD in noise.
_RESPONSE_SD = 7.0
# On the course from 0 at rest to 1 under the current: what counts as on, as a real pause between
# two pulses, and as neither on nor off.
_ON, _PAUSE, _MIDWAY = 0.5, 0.25, (0.2, 0.8)
# A picture that only drifts or bleaches spends much of its time midway, and changes by a small
# share of its light. Each pair is such a time and such a share; the second is for a single switch.
_CREEPING, _FADING = (0.25, 0.12), (0.35, 0.5)
# A response that has faded leaves less than this share of its change behind; a dimmed dye, more.
_DIMMED_LEAVES = 0.7
_LONGEST_REST = 0.7  # of the recording: a bright start that lasts longer is no rest
_MAIN_SHARE = 0.4  # of the largest change


class NoPipette(Exception):
    """Nothing in the recording is a pipette that can be scanned."""


@dataclass(frozen=True, eq=False)
class Response:
    """Whole-frame means under the current and at rest. Without ``rest`` nothing was switched."""

    #: The frames in which the light was on, and of those the ones under the current.
    lit: range
    on: range
    active: Array
    rest: Array | None
    #: Whether more responses follow the first, which is the one described.
    repeats: bool = False

    @cached_property
    def change(self) -> Array:
        change = self.active if self.rest is None else self.active - self.rest
        return np.nan_to_num(change - robust_mean(change[::3, ::3]))


def find_response(stack: Stack, pixel_size_um: float, dye_response: str = "auto") -> Response:
    """Split the frames into resting and responding ones by the image's main change in time."""
    edges = np.linspace(0, len(stack), min(len(stack), _MOST_BINS) + 1).astype(int)
    course = None
    if len(stack) >= FEWEST_BINS:
        movie, levels = coarse_movie(stack, edges, pixel_size_um)
        bins = lit_bins(movie, levels)
        edges = edges[bins.start : bins.stop + 1]
        course = _time_course(movie[bins], dye_response)
    lit = range(edges[0], edges[-1])
    if course is None:
        return Response(lit, lit, _mean(stack, lit), None)
    pulses = _pulses(course)
    on = pulses[0]
    gap = range(on.stop, pulses[1].start if len(pulses) > 1 else len(course))
    rest = gap if on.start == 0 else range(on.start)
    if not rest:
        return Response(lit, lit, _mean(stack, lit), None)
    # The start of a response, and that of its fading, are the least typical parts.
    settled = range(edges[on.start + len(on) // 3], edges[on.stop])
    if on.start == 0:
        resting = range(edges[rest.start + len(rest) // 3], edges[rest.stop])
    else:
        resting = range(edges[rest.start], edges[rest.stop - len(rest) // 5])
    frames = range(edges[on.start], edges[on.stop])
    return Response(lit, frames, _mean(stack, settled), _mean(stack, resting), len(pulses) > 1)


def _pulses(course: Array) -> list[range]:
    """The responses in order. It takes a real fall to split one, and some length to make one."""
    first, *others = runs_of(course > _ON)
    pulses = [first]
    for run in others:
        joined = course[pulses[-1].stop : run.start].min() > _PAUSE
        pulses.append(range(pulses.pop().start, run.stop) if joined else run)
    longest = max(map(len, pulses))
    return [pulse for pulse in pulses if len(pulse) >= min(longest, max(3, longest / 5))]


def _time_course(movie: Array, dye_response: str) -> Array | None:
    """From 0 at rest to 1 under the current, or None if nothing is switched."""
    steady = _median_of_three(movie)
    lively = np.argsort(steady.var(axis=0), kind="stable")[-_LIVELIEST_BLOCKS:]
    blocks = steady[:, lively].astype(float)
    noise = np.full(movie.shape[1], robust_sd(movie[-1] - movie[-2]) / math.sqrt(2))
    own = np.median(np.abs(np.diff(movie[:, lively], axis=0)), axis=0) / _MEDIAN_STEP_SD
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
    bright = course > _ON
    high, low = blocks[bright].mean(axis=0), blocks[~bright].mean(axis=0)
    change = high - low
    error = noise * math.sqrt(1 / bright.sum() + 1 / (~bright).sum())
    if not np.any(np.abs(change) > _RESPONSE_SD * error):
        return None
    midway = np.mean((course > _MIDWAY[0]) & (course < _MIDWAY[1]))
    clear = np.abs(change) > 4 * error
    share = abs(change[clear].sum()) / np.abs([high, low, change]).max(axis=0)[clear].sum()
    pulse = bright[0] == bright[-1]
    no_switch = [_CREEPING] if pulse else [_CREEPING, _FADING]
    if any(midway > time and share < light for time, light in no_switch):
        return None
    if dye_response == "brightens":
        return course
    if pulse:
        return 1 - course if bright[0] else course
    if dye_response == "auto" and bright[0] and bright.mean() < _LONGEST_REST:
        main = change > _MAIN_SHARE * change.max()
        return 1 - course if np.median(low[main] / change[main]) > _DIMMED_LEAVES else course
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
