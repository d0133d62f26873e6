"""A profile that was measured elsewhere: put on even steps, and given its noise."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage, signal

from pipette_ca.arrays import Array, median, robust_sd
from pipette_ca.errors import PipetteError
from pipette_ca.scan.profile import Profile

_FEWEST_SAMPLES, _MOST_SAMPLES = 16, 3000
_ROUNDING_STEPS = 0.2  # positions this close to even ones were only printed with few digits
_FINEST_SHARE = 1e-3  # of the range: a profile without noise still gets weights
# A bath spot is so much brighter than the rest. A blob has this share of the range, and ends where
# its flank has this share of its steepest slope.
_BATH_BRIGHTER, _SPOT_SHARE, _FOOT_SLOPE = 1.4, 0.15, 0.1
_LEAST_LEFT = 0.1
_HIGHEST_CORRELATION = 0.97
_SMALLEST_CORRELATION = 1e-3  # further lags are left out
_WHITE_SHARE = 0.03  # of the variance stays independent, or the finest detail would be trusted most


@dataclass(frozen=True, eq=False)
class BareScan:
    """Evenly spaced samples. Those that are not ``measured`` bridge a hole."""

    x_um: Array
    y: Array
    measured: Array
    errors: Array | None

    @classmethod
    def of(cls, position_um: ArrayLike, values: ArrayLike, errors: ArrayLike | None) -> "BareScan":
        x, y, sd = _checked(position_um, values, errors)
        step = float(median(np.diff(x)))
        # Counted gap by gap, since the median of rounded steps is a little off.
        count = round(np.maximum(np.diff(x) / step, 0).round().sum()) + 1
        if not _FEWEST_SAMPLES <= count <= _MOST_SAMPLES:
            raise PipetteError(
                f"The profile spans {count} steps, and it takes {_FEWEST_SAMPLES} to "
                f"{_MOST_SAMPLES}. Give about one sample a pixel, along the pipette's tip."
            )
        even = np.linspace(x[0], x[-1], count)
        nearest = np.round(np.interp(even, x, np.arange(len(x)))).astype(int)
        off = np.abs(x[nearest] - even) / step
        at = np.where(off < _ROUNDING_STEPS, x[nearest], even)
        return cls(
            even, np.interp(at, x, y), off < 0.75, None if sd is None else np.interp(at, x, sd)
        )

    @property
    def step_um(self) -> float:
        return float(self.x_um[1] - self.x_um[0])

    def between(self, one_um: float, other_um: float) -> "BareScan":
        kept = (self.x_um >= min(one_um, other_um)) & (self.x_um <= max(one_um, other_um))
        if kept.sum() < _FEWEST_SAMPLES:
            raise PipetteError(
                f"between_um holds {kept.sum()} samples. Widen it to {_FEWEST_SAMPLES}."
            )
        errors = None if self.errors is None else self.errors[kept]
        return BareScan(self.x_um[kept], self.y[kept], self.measured[kept], errors)

    def clear_of_bath(self) -> "BareScan":
        """Without the bath spot, and without a spot that one of the ends cuts through."""
        light = ndimage.gaussian_filter1d(self.y, 1, mode="nearest")
        first, after = (_past_end_spot(way - light.min()) for way in (light, light[::-1]))
        if first == after == 0 or len(light) - first - after < _FEWEST_SAMPLES:
            return self
        return self.between(self.x_um[first], self.x_um[-1 - after])

    def profile(self, blur_um: float, curve: Array | None = None, free: int = 0) -> Profile:
        """With the noise around a ``curve`` of ``free`` parameters, or else the least it can have.

        Interpolating and smoothing make neighbours share their noise. Its correlation is taken to
        fall off as a Gaussian, and its variance to grow with the brightness.
        """
        if curve is None:
            # A fourth difference has 70 times the variance of independent noise, and little signal.
            variance = np.full(len(self.y), robust_sd(np.diff(self.y[self.measured], 4)) ** 2 / 70)
            correlation = 0.0
        else:
            variance, correlation = _noise_around(curve, self.y, self.measured & np.isfinite(curve))
            # Each parameter takes one independent sample's worth of the noise for signal.
            shared = 2 * np.sum(correlation ** np.arange(len(self.y)) ** 2) - 1
            variance /= max(_LEAST_LEFT, 1 - free * shared / len(self.y))
        if self.errors is not None:
            variance = self.errors**2
        sd = np.sqrt(np.maximum(variance, max(_FINEST_SHARE * np.ptp(self.y), 1e-30) ** 2))
        lags = math.sqrt(math.log(_SMALLEST_CORRELATION, correlation)) if correlation else 0
        shares = (1 - _WHITE_SHARE) * correlation ** np.arange(1, min(lags + 2, len(sd) / 2)) ** 2
        band = [sd**2, *(share * sd * np.roll(sd, -lag) for lag, share in enumerate(shares, 1))]
        profile = Profile(self.x_um, self.y - self.y.min(), np.array(band), blur_um)
        return profile.doubted(~self.measured * np.ptp(self.y))


def _past_end_spot(light: Array) -> int:
    """The foot of the first blob, if that outshines all the rest or is cut off; else 0."""
    padded = np.r_[0, light[: len(light) // 2 + 1]]
    tops = signal.find_peaks(padded, prominence=_SPOT_SHARE * light.max())[0] - 1
    if not tops.size:
        return 0
    top = int(tops[0])
    # Its foot is where the fall first slackens, or turns into the next spot's rise.
    fall = -np.diff(light[top:])
    fallen = light[top:-1] < light[top] - _SPOT_SHARE * light.max()
    feet = top + np.flatnonzero(fallen & (fall < _FOOT_SLOPE * np.maximum.accumulate(fall)))
    if not feet.size or feet[0] > len(light) / 2:
        return 0
    cut_off = light[0] > light[top] / 2
    return int(feet[0]) * (cut_off or light[top] > _BATH_BRIGHTER * light[feet[0] :].max())


def _checked(
    position_um: ArrayLike, values: ArrayLike, errors: ArrayLike | None
) -> tuple[Array, Array, Array | None]:
    """The samples that have a value, by rising position."""
    try:
        x, y = (np.asarray(own, dtype=float).squeeze() for own in (position_um, values))
        sd = np.ones(y.shape) * (1 if errors is None else np.asarray(errors, dtype=float).squeeze())
    except (TypeError, ValueError) as error:
        raise PipetteError(f"Give a number for each sample of the profile ({error}).") from None
    if x.ndim != 1 or not x.shape == y.shape == sd.shape:
        raise PipetteError(
            f"The positions have the shape {x.shape}, and the values {y.shape}. "
            "Give one value for each position; average a kymograph over time first."
        )
    kept = np.flatnonzero(np.isfinite(x) & np.isfinite(y) & np.isfinite(sd))
    if len(kept) < _FEWEST_SAMPLES:
        raise PipetteError(f"The profile has {len(kept)} values. Give {_FEWEST_SAMPLES} or more.")
    kept = kept if x[kept[0]] < x[kept[-1]] else kept[::-1]
    if np.diff(x[kept]).min() < 0:
        raise PipetteError(
            "The positions go back and forth. Give them in order, before the values."
        )
    if not np.diff(x[kept]).all():
        raise PipetteError(
            "A position occurs twice. Give one profile, with more decimals if need be."
        )
    if sd[kept].min() < 0:
        raise PipetteError("An error is negative. Give each value's standard error.")
    return x[kept], y[kept], None if errors is None else sd[kept]


def _noise_around(curve: Array, y: Array, used: Array) -> tuple[Array, float]:
    """Each sample's variance, and the correlation of neighbours."""
    level = np.where(used, curve, y) - y.min()
    residual = (y - curve)[used]
    slope, floor = np.polyfit(level[used], residual**2, 1) if np.ptp(level[used]) else (0, 0)
    mean = max(float(np.mean(residual**2)), 1e-300)
    # The slope is noisy, so no sample is taken to be far quieter than the average one.
    variance = np.maximum(floor + slope * level, mean / 2) if slope > 0 else np.full(len(y), mean)
    z = residual / np.sqrt(variance[used])
    return variance, float(np.clip(z[1:] @ z[:-1] / (z @ z or 1), 0, _HIGHEST_CORRELATION))
