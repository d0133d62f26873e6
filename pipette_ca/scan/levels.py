"""Fmin and Fmax at each position of the scan, and the [Ca] that follows."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from pipette_ca.arrays import Array
from pipette_ca.calcium import SATURATED_OCCUPANCY, occupancy, to_calcium
from pipette_ca.imaging.drift import undo_shift
from pipette_ca.scan.axis import sample_band
from pipette_ca.scan.observe import Observation

# Where Fmax − Fmin is under this many SDs of the scan, there is too little dye to read.
_READABLE_SD = 5.0
_FAINTEST_SHARE = 0.02  # of the references' brightest part: less is its halo, not the pipette
_BATH_SHARE = 0.05  # of Fmax − Fmin: with more light from the bath spot, [Ca] is not given
_REST_SMOOTHING_UM = 3.0  # the resting pipette is faint, but its cone is smooth
_SMALLEST_SHIFT_PX = 0.5


@dataclass(frozen=True, eq=False)
class References:
    """Each level is a whole mean frame, or counts above the background, or None."""

    fmin: Array | float | None = None
    fmax: Array | float | None = None
    dynamic_range: float | None = None


@dataclass(frozen=True, eq=False)
class Levels:
    """Fmin and Fmax for each sample of the scan; NaN where [Ca] cannot be read."""

    fmin: Array
    fmax: Array
    shifted: bool
    #: Whether the recording changes the other way than from Fmin to Fmax.
    contradicted: bool

    def calcium_uM(self, fluorescence: Array, kd_uM: float) -> Array:
        return to_calcium(fluorescence, self.fmin, self.fmax, kd_uM)

    def saturated(self, fluorescence: Array) -> Array:
        return occupancy(fluorescence, self.fmin, self.fmax) >= SATURATED_OCCUPANCY


def levels_along(
    seen: Observation, references: References, measure: Callable[[Array], Array]
) -> Levels | None:
    """``measure`` turns a clean image of the patch into a scan, as it does for the recording."""
    still = seen.stationary
    given = [references.fmin, references.fmax]
    images = {
        i: still.patch.like(level) for i, level in enumerate(given) if isinstance(level, np.ndarray)
    }
    shift = _offset(seen, max(images.values(), key=np.nansum)) if images else np.zeros(2)
    for index, image in images.items():
        given[index] = measure(undo_shift(image, shift) if shift.any() else image)
    fmin, fmax = given
    if fmin is None and still.rest is not None:
        fmin = _smoothed(measure(still.rest), seen) * still.unbleached * still.rest_bleached_to
    if fmax is None and fmin is not None and references.dynamic_range is not None:
        fmax = fmin * references.dynamic_range
    if fmin is None or fmax is None:
        return None
    span = np.abs(fmax - fmin) + np.zeros(len(seen.distance_px))
    readable = span > _READABLE_SD * math.sqrt(np.median(seen.interior.profile.band[0]))
    if len(images) == 2:
        readable &= span > _FAINTEST_SHARE * np.nanpercentile(np.abs(images[1] - images[0]), 99.5)
    if seen.bath is not None:
        glow = np.abs(seen.sampler(seen.bath.image(still.active.shape)))
        readable &= glow < _BATH_SHARE * span
        readable[: seen.inside.start] = readable[seen.inside.stop :] = False
    rises = np.sum(np.where(readable, fmax - fmin, 0)) > 0
    responds = still.rest is not None and seen.interior.responds and readable.any()
    contradicted = bool(responds and rises != (seen.interior.sign > 0))
    readable &= not contradicted
    low, high = (np.where(readable, level, np.nan) for level in (fmin, fmax))
    return Levels(low, high, bool(shift.any()), contradicted)


def _smoothed(rest: Array, seen: Observation) -> Array:
    """Local straight lines through the resting scan inside the pipette, past any debris."""
    inside = np.nan_to_num(rest[seen.inside])
    size = min(
        2 * round(_REST_SMOOTHING_UM / seen.interior.profile.step_um / 2) + 1, (len(inside) - 1) | 1
    )
    if seen.interior.has_debris:
        inside = ndimage.median_filter(inside, size, mode="nearest")
    smooth = np.full(len(rest), np.nan)
    smooth[seen.inside] = signal.savgol_filter(inside, max(3, size), 1)
    return smooth


def _offset(seen: Observation, reference: Array) -> Array:
    """(dy, dx) of the reference's pipette from the recording's, across the axis.

    Along the axis a cone has no feature to go by.
    """
    along, across = np.arange(0, seen.line.length), np.arange(-12, 12.01, 0.1)
    own, other = (
        sample_band(np.nan_to_num(image), seen.line, along[len(along) // 4 :], across).mean(axis=0)
        for image in (seen.stationary.active, reference)
    )
    match = np.correlate(other - np.median(other), own - np.median(own), "same")
    shift = across[match.argmax()]
    alike = match.max() > 0.7 * len(across) * own.std() * other.std()
    if abs(shift) < _SMALLEST_SHIFT_PX or not alike:
        return np.zeros(2)
    dx, dy = seen.line.at(np.array([seen.line.length / 2]))[1][0]
    return shift * np.array([dx, -dy])
