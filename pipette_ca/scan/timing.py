"""When the response starts, settles and fades."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize

from pipette_ca.arrays import Array, robust_sd

_FEWEST_RESTING_FRAMES = 3
# The pattern has settled once it differs from its final form by less than this share, or the noise.
_SETTLED_SHARE = 0.04
_SMALLEST_BLEACHING = 0.03  # over the frames that are averaged
_SIGNIFICANT_SD = 4.0


@dataclass(frozen=True)
class Timing:
    """Times are None where the recording does not hold the switch."""

    on_s: float | None
    off_s: float | None
    #: Frames under the current, and frames at rest.
    on: range
    rest: range


def pulse(times_s: Array, on_s: float, rise_s: float, off_s: float, fall_s: float) -> Array:
    """An exponential rise from ``on_s``, and an exponential fall from ``off_s``."""
    rising = -np.expm1(-np.clip(np.minimum(times_s, off_s) - on_s, 0, None) / rise_s)
    return rising * np.exp(-np.clip(times_s - off_s, 0, None) / fall_s)


def find_timing(trace: Array, times_s: Array, rough: range) -> Timing:
    """Fit a pulse to a trace that is raised during about the ``rough`` frames."""
    step = float(np.median(np.diff(times_s)))
    starts, ends = rough.start > 0, rough.stop < len(trace)
    span = times_s[rough[-1]] - times_s[rough.start] + step
    # Later pulses of the current are not this one's business.
    again = np.flatnonzero(trace[rough.stop :] > trace[rough].mean())
    again = again[again > max(3, len(rough) // 4)]
    used = slice(0, rough.stop + again[0] if again.size else len(trace))
    t, y = times_s[used], trace[used]

    def unpack(p: Array) -> tuple[float, float, float, float]:
        on_s = p[0] if starts else -math.inf
        return on_s, math.exp(p[1]), p[2] if ends else math.inf, math.exp(p[3])

    def residual(p: Array) -> Array:
        shape = pulse(t, *unpack(p))
        design = np.column_stack([np.ones_like(t), shape, shape * (t - t.mean()) / span])
        return y - design @ np.linalg.lstsq(design, y, rcond=None)[0]

    low = [t[0] - step, math.log(step / 5), t[rough.start], math.log(step / 5)]
    high = [t[rough[-1]] + step / 2, math.log(span + step), t[-1] + step, math.log(span + step)]
    lag = max(step, span / 20)
    guess = [t[rough.start] - lag, math.log(lag), t[rough[-1]] - lag / 2, math.log(lag)]
    scale = float(np.ptp(y)) or 1.0
    fit = optimize.least_squares(
        lambda p: residual(p) / scale, np.clip(guess, low, high), bounds=(low, high), max_nfev=40
    )
    on_s, _, off_s, fall_s = unpack(fit.x)
    first = int(np.searchsorted(t, on_s, "right"))
    last = int(np.searchsorted(t, off_s, "right"))
    on = range(first, last) if last > first else rough
    # The frame in which the current came on may already hold some of the response.
    rest = range(int(np.searchsorted(t, on_s - step / 2)))
    if len(rest) < _FEWEST_RESTING_FRAMES and ends:
        faded = int(np.searchsorted(t, off_s + 4 * fall_s))
        rest = range(min(faded, (min(rough.stop, len(t) - 1) + len(t)) // 2), len(t))
    return Timing(
        max(0.0, float(on_s)) if starts else None,
        float(off_s) if ends else None,
        on,
        rest or range(1),
    )


def settled_frames(kymograph: Array, on: range) -> tuple[range, bool]:
    """The last frames of ``on`` over which the response (T, samples) holds still, and if it does.

    Where it never settles, the last third stands in.
    """
    frames = np.nan_to_num(kymograph[on.start : on.stop])
    if len(frames) < 9:
        return on[len(on) // 2 :], True
    third, run = len(frames) // 3, max(3, len(frames) // 12)
    frames = ndimage.gaussian_filter1d(frames, 1, axis=1)
    final = frames[-third:].mean(axis=0)
    power = float(final @ final) or 1.0
    noise = float(np.median(np.sum(np.diff(frames[third:], axis=0) ** 2, axis=1))) / 2
    # Bleaching scales the whole pattern, and is no reason to call it unsettled. Rising to it is.
    smooth = ndimage.uniform_filter1d(frames, run, axis=0, mode="reflect")
    gain = smooth @ final / power
    change = np.sum((smooth - np.outer(gain, final)) ** 2, axis=1)
    allowed = _SETTLED_SHARE**2 * power + 2.2 * noise * (1 / run + 1 / third)
    moving = (change > allowed) | (gain < 0.9 - 3 * math.sqrt(noise / power / run))
    early = np.flatnonzero(moving[: -(run // 2)])
    first = int(early[-1]) + 1 if early.size else 0
    if first > len(frames) - third - run // 2:
        return on[-third:], False
    return on[first:], True


def held_before(kymograph: Array, on: range, window: range) -> bool:
    """Whether another pattern stood still before the window, as when the current is stepped up."""
    before = range(on.start, window.start)
    earlier, still = settled_frames(kymograph, before[: len(before) * 3 // 4])
    if not still or len(earlier) < max(8, len(on) / 8):
        return False
    one, other = (np.nan_to_num(kymograph[frames]).mean(axis=0) for frames in (earlier, window))
    one, other = (ndimage.gaussian_filter1d(scan, 1) for scan in (one, other))
    return bool(np.sum((one - other) ** 2) > (3 * _SETTLED_SHARE) ** 2 * (other @ other))


def bleaching_rate(trace: Array, times_s: Array) -> float:
    """The rate per second at which a settled response dims, or 0 if it does not clearly."""
    if len(trace) < 8 or trace.mean() <= 0:
        return 0.0
    elapsed = times_s - times_s.mean()
    slope = elapsed @ trace / (elapsed @ elapsed)
    error = robust_sd(trace - slope * elapsed) / math.sqrt(elapsed @ elapsed)
    rate = -slope / trace.mean()
    if -slope < _SIGNIFICANT_SD * error or rate * np.ptp(times_s) < _SMALLEST_BLEACHING:
        return 0.0
    return float(-np.polyfit(elapsed, np.log(trace), 1)[0] if trace.min() > 0 else rate)
