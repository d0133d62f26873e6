"""The stationary and resting images, with their noise, from the frames of a patch."""

from dataclasses import dataclass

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
from pipette_ca.scan.timing import Timing, bleaching_rate, find_timing, settled_frames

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
    #: What brings ``active`` and ``rest`` back to their brightness at the first frame.
    unbleached: float

    @property
    def response(self) -> Array:
        return self.active if self.rest is None else self.active - self.rest

    @property
    def variance(self) -> Array:
        """Of each pixel of the response."""
        variance = self._variance(self.active) / len(self.window)
        if self.rest is not None:
            variance = variance + self._variance(self.rest) / len(self.timing.rest)
        return variance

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
    everything = range(len(times_s))
    timing = Timing(None, None, everything, range(0))
    # Where the camera clips, the response seems to arrive at once and to fade late.
    linear = ~(sampler(_clipped(patch, overview.on[len(overview.on) // 3 :], saturation)) > 0)
    linear |= linear.mean() < 0.3
    if overview.rest is not None:
        pattern = np.nan_to_num(sampler(patch.box.cut(overview.response)))
        timing = _timing(kymograph, pattern, linear, round(1.5 * width_px), times_s, overview.on)
    shifts = _drift(patch, timing.on[len(timing.on) // 4 :], times_s)
    if shifts is not None:
        middle = shifts[timing.on[len(timing.on) * 5 // 8]]
        kymograph = np.concatenate([sampler(c) for c in patch.aligned(shifts - middle).chunks()])
    if timing.rest:
        kymograph = kymograph - kymograph[timing.rest].mean(axis=0)
    kymograph = kymograph * linear
    window, settled = settled_frames(kymograph, timing.on)
    if not timing.rest and settled and len(everything) < 9:
        window = everything
    if window_s is not None:
        chosen = _frames_within(window_s, times_s, patch.stack.name)
        window, settled = chosen, settled_frames(kymograph, chosen)[0].start <= chosen.start + 1
    if shifts is not None:
        patch = patch.aligned(shifts - (shifts[window[len(window) // 2]]))
    late = np.nan_to_num(kymograph[window[len(window) // 4 :]])
    rate = bleaching_rate(late @ late.mean(axis=0), times_s[window[len(window) // 4 :]])
    active, rest = patch.mean(window), patch.mean(timing.rest) if timing.rest else None
    if rate and rest is not None:
        # Bleaching takes the resting light too, so bring both to the middle of the window.
        rest = rest * np.exp(-rate * (times_s[window].mean() - times_s[timing.rest].mean()))
    noise, clipped = _noise(patch, window, active), _clipped(patch, window, saturation)
    gain = float(np.exp(rate * times_s[window].mean()))
    return Stationary(patch, timing, window, settled, active, rest, noise, clipped, rate, gain)


def _timing(
    kymograph: Array, pattern: Array, linear: Array, tip_size: int, times_s: Array, rough: range
) -> Timing:
    """The response fades everywhere at once, but it starts at the tip and spreads."""
    change = np.nan_to_num(kymograph - kymograph[rough].mean(axis=0))
    whole = find_timing(change @ (pattern * linear), times_s, rough)
    size = np.abs(ndimage.uniform_filter1d(pattern, 3))
    first = int(np.argmax(size >= 0.2 * size.max()))
    at_tip = slice(first, first + tip_size)
    tip = find_timing(change[:, at_tip] @ pattern[at_tip], times_s, rough)
    if tip.on_s is None or whole.on_s is None or tip.on_s >= whole.on_s:
        return whole
    return Timing(tip.on_s, whole.off_s, range(tip.on.start, whole.on.stop), tip.rest)


def _drift(patch: Patch, frames: range, times_s: Array) -> Array | None:
    if len(frames) < _DRIFT_IMAGES:
        return None
    groups = [range(g[0], g[-1] + 1) for g in np.array_split(np.array(frames), _DRIFT_IMAGES)]
    images = np.array([patch.mean(group) for group in groups])
    return measure_drift(images, np.array([times_s[group].mean() for group in groups]), times_s)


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
        if not (full_scale or piled_up) or ceiling == raw.min():
            clipped[:] = False
    return clipped
