"""The stationary and resting images, with their noise, from the frames of a patch."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from pipette_ca.arrays import Array, robust_sd
from pipette_ca.errors import PipetteError
from pipette_ca.imaging.drift import measure_drift
from pipette_ca.imaging.noise import Noise, noise_from_steps, noise_from_texture
from pipette_ca.imaging.patch import Patch
from pipette_ca.scan.kymograph import band_sampler
from pipette_ca.scan.line import Line
from pipette_ca.scan.survey import Survey
from pipette_ca.scan.timing import Timing, bleaching_rate, find_timing, held_before, settled_frames

_DRIFT_IMAGES = 8
_FRAMES_FOR_NOISE = 64
_FEWEST_FRAMES_FOR_NOISE = 4


@dataclass(frozen=True, eq=False)
class Stationary:
    """Means of the cleaned frames, in the patch's pixels."""

    patch: Patch
    timing: Timing
    window: range
    settled: bool
    active: Array
    rest: Array | None
    noise: Noise
    clipped: Array
    bleaching_per_s: float
    #: What brings ``active`` back to its brightness at the first frame.
    unbleached: float
    #: The share of the resting light that bleaching has left by the stationary window.
    rest_bleached_to: float
    #: The frames in which the light was on.
    lit: range
    several_responses: bool

    @property
    def response(self) -> Array:
        return self.active if self.rest is None else self.active - self.rest

    @cached_property
    def active_variance(self) -> Array:
        return self._variance(self.active) / len(self.window)

    @cached_property
    def variance(self) -> Array:
        """Of each pixel of the response."""
        if self.rest is None:
            return self.active_variance
        return self.active_variance + self._variance(self.rest) / len(self.timing.rest)

    def _variance(self, image: Array) -> Array:
        # Smoothed, or a pixel that is low by chance would get more weight for it.
        return self.noise.variance(ndimage.gaussian_filter(np.nan_to_num(image), 0.7))


def average(
    patch: Patch,
    overview: Survey,
    line: Line,
    width_px: float,
    times_s: Array,
    window_s: tuple[float, float] | None = None,
    saturation: float | None = None,
) -> Stationary:
    """Time the response along ``line``, take out drift, and average the settled frames."""
    sampler = band_sampler(line, np.arange(-width_px, line.length), width_px, patch.box.shape)
    kymograph = np.concatenate([sampler(chunk) for chunk in patch.chunks()])
    lit = overview.lit
    timing = Timing(None, None, lit, range(0))
    # Where the camera clips, the response seems to arrive at once and to fade late.
    linear = ~(sampler(_clipped(patch, overview.on[len(overview.on) // 3 :], saturation)) > 0)
    linear |= linear.mean() < 0.3
    if overview.rest is not None:
        rough = range(overview.on.start - lit.start, overview.on.stop - lit.start)
        own = _timing(kymograph[lit], linear, round(1.5 * width_px), times_s[lit], rough)
        on, rest_frames = (lit[frames.start : frames.stop] for frames in (own.on, own.rest))
        timing = Timing(own.on_s, own.off_s, on, rest_frames)
    shifts = _drift(patch, timing.on[len(timing.on) // 4 :], times_s)
    if shifts is not None:
        middle = shifts[timing.on[len(timing.on) * 5 // 8]]
        kymograph = np.concatenate([sampler(c) for c in patch.aligned(shifts - middle).chunks()])
    if timing.rest:
        kymograph = kymograph - kymograph[timing.rest].mean(axis=0)
    kymograph = kymograph * linear
    window, settled = settled_frames(kymograph, timing.on)
    several = window_s is None and (overview.repeats or held_before(kymograph, timing.on, window))
    if not timing.rest and settled and len(lit) < 9:
        window = lit
    if window_s is not None:
        chosen = _frames_within(window_s, times_s, patch.stack.name)
        window, settled = chosen, settled_frames(kymograph, chosen)[0].start <= chosen.start + 1
    if shifts is not None:
        patch = patch.aligned(shifts - (shifts[window[len(window) // 2]]))
    late = np.nan_to_num(kymograph[window[len(window) // 4 :]])
    rate = bleaching_rate(late @ late.mean(axis=0), times_s[window[len(window) // 4 :]])
    active, rest = patch.mean(window), patch.mean(timing.rest) if timing.rest else None
    noise, clipped = _noise(patch, window, active), _clipped(patch, window, saturation)
    gain = float(np.exp(rate * times_s[window].mean()))
    left = float(np.exp(rate * times_s[timing.rest or window].mean())) / gain
    return Stationary(
        patch, timing, window, settled, active, rest, noise, clipped, rate, gain, left, lit, several
    )


def _timing(kymograph: Array, linear: Array, tip_size: int, times_s: Array, rough: range) -> Timing:
    """The response fades everywhere at once, but it starts at the tip and spreads."""
    change = np.nan_to_num(kymograph - kymograph[rough].mean(axis=0))
    pattern = -np.delete(change, rough, axis=0).mean(axis=0)
    whole = find_timing(change @ (pattern * linear), times_s, rough)
    size = np.abs(ndimage.uniform_filter1d(pattern, 3))
    first = int(np.argmax(size >= 0.2 * size.max()))
    at_tip = slice(first, first + tip_size)
    tip = find_timing(change[:, at_tip] @ pattern[at_tip], times_s, rough)
    if tip.on_s is None or whole.on_s is None or tip.on_s >= whole.on_s:
        return whole
    return Timing(tip.on_s, whole.off_s, range(tip.on.start, whole.on.stop), tip.rest)


def _drift(patch: Patch, frames: range, times_s: Array) -> Array | None:
    count = min(_DRIFT_IMAGES, len(frames) // 2)
    if count < 4:
        return None
    groups = np.array_split(np.array(frames), count)
    halves = np.zeros((2, count, *patch.box.shape), np.float32)
    group_of = np.repeat(np.arange(count), [len(group) for group in groups])
    for index, frame in enumerate(frame for chunk in patch.chunks(frames) for frame in chunk):
        halves[index % 2, group_of[index]] += frame
    return measure_drift(halves, np.array([times_s[group].mean() for group in groups]), times_s)


def _frames_within(window_s: tuple[float, float], times_s: Array, name: str) -> range:
    inside = np.flatnonzero((times_s >= window_s[0] - 1e-6) & (times_s <= window_s[1] + 1e-6))
    if inside.size == 0:
        raise PipetteError(
            f"{name}: no frame lies in the window {window_s[0]:g} to {window_s[1]:g} s, for the "
            f"recording runs from 0 to {times_s[-1]:g} s. Correct window_s under [scan]."
        )
    return range(inside[0], inside[-1] + 1)


def _noise(patch: Patch, window: range, active: Array) -> Noise:
    if len(window) >= _FEWEST_FRAMES_FOR_NOISE:
        # Before alignment, which would smooth the noise and so understate it.
        chunks = list(
            patch.unaligned().chunks(window[-_FRAMES_FOR_NOISE:][: 4 + 2**23 // active.size])
        )
        frames = np.concatenate(chunks)
        steps = np.diff(frames, axis=0)
        if robust_sd(steps[0]) > 0:
            return noise_from_steps(frames.mean(axis=0), np.mean(steps**2, axis=0) / 2)
    texture = noise_from_texture(active)
    return Noise(texture.floor * len(window), texture.gain * len(window))


def _clipped(patch: Patch, window: range, saturation: float | None) -> Array:
    """Pixels at the camera's ceiling: as given, or else a maximum that is hit again and again."""
    picked = window[:: 1 + len(window) // 8]
    raw = np.concatenate([patch.stack.read(t, t + 1, patch.box.rows) for t in picked])
    raw = np.nan_to_num(raw[:, :, patch.box.columns].astype(float), posinf=0)
    raw[:, patch.hot[0], patch.hot[1]] = raw.min()
    ceiling = saturation or raw.max()
    clipped = np.count_nonzero(raw >= ceiling, axis=0) >= min(2, len(raw))
    if saturation is None:
        full_scale = ceiling >= 255 and np.log2(ceiling + 1) % 1 == 0
        just_below = np.count_nonzero((raw < ceiling) & (raw >= ceiling - 3))
        piled_up = np.count_nonzero(raw == ceiling) > 12 + 3 * just_below
        if not ((full_scale and clipped.sum() > 2) or piled_up) or ceiling == raw.min():
            clipped[:] = False
    return clipped
