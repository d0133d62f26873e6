"""The response inside the pipette, as the tests and the fit take it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, special

from pipette_ca.arrays import FWHM_PER_SIGMA, Array
from pipette_ca.scan.kymograph import Sampler
from pipette_ca.scan.profile import Profile, covariance_band
from pipette_ca.scan.spots import spline_basis
from pipette_ca.scan.stationary import Stationary

# Shares of the bath spot, and of debris, that may be left after subtracting them.
BATH_DOUBT = 0.05
_DEBRIS_DOUBT = 0.15
_DEBRIS_SD = 5.0
_RESPONSE_SD = 5.5
_HALO_SHARE = 0.02
_CONE_KNOTS_UM = 4.0
_SMOOTH_REST_CHANCE = 0.01
_FEWEST_STEPS = 6


@dataclass(frozen=True, eq=False)
class Interior:
    """The change from rest: upright, unsharpened and without the bath spot."""

    #: Stationary minus resting frames. Only this is safe from faint debris, so it gives p.
    profile: Profile
    #: The same for measuring: a smooth resting scan is subtracted without its noise, and samples
    #: that the camera clipped have no weight.
    precise: Profile
    resting: Array | None
    #: Spots can lie only between these positions, clear of the bath spot.
    between_um: tuple[float, float]
    #: +1 where calcium brightens the pipette, −1 where it dims it.
    sign: float
    has_debris: bool
    #: A smaller change could be the halo of a response elsewhere, on the line or in its background.
    least_response: float = 0.0

    @property
    def responds(self) -> bool:
        """Whether anything stands out of the noise."""
        runs = (self.profile.filtered(np.full(size, 1 / size)) for size in (1, 3, 9, 27))
        return any(
            (np.abs(mean) > _RESPONSE_SD * sd + self.least_response).any() for mean, sd in runs
        )


def interior_of(
    still: Stationary,
    sampler: Sampler,
    coverage: Array,
    x_um: Array,
    glow: Array,
    blur_um: float,
    between_um: tuple[float, float],
) -> Interior:
    """``sampler`` gives the samples at ``x_um``; ``glow`` is the image of the bath spot."""
    covered = coverage > 0

    def scan(image: Array) -> Array:
        return np.interp(x_um, x_um[covered], sampler(image)[covered])

    response = still.response - glow
    y = scan(np.where(still.clipped, np.maximum(response, 0), response))
    excess = _excess_noise(still, sampler)
    band = excess * covariance_band(sampler, still.variance)
    resting = None if still.rest is None else scan(still.rest)
    debris = np.zeros(len(y))
    if resting is not None:
        debris = _debris(resting, np.sqrt(band[0]), blur_um / (x_um[1] - x_um[0]))
        if still.timing.on_s is None:
            # Frames from the faded end still hold a trace of the spots, which is not debris.
            debris[debris < np.abs(y) / 2] = 0
    # Debris may or may not bleach with the dye. A band that hangs over the image's edge is no
    # longer the same mean, and a hole is no sample at all.
    doubts = [
        BATH_DOUBT * scan(glow),
        (_DEBRIS_DOUBT + abs(1 - still.rest_bleached_to)) * debris,
        (np.median(coverage[covered]) - coverage).clip(0) * y,
        ~covered * (np.ptp(y) + math.sqrt(band.max())),
    ]
    doubt = np.sqrt(np.sum(np.square(doubts), axis=0))
    z = y / np.sqrt(band[0] + doubt**2)
    least = _HALO_SHARE * float(np.nanpercentile(np.abs(still.response), 99.9))
    sign = -1.0 if np.mean(z * np.abs(z)) < -3 and y.min() < -least else 1.0
    profile = precise = Profile(x_um, sign * y, band, blur_um).doubted(doubt)
    if resting is not None and covered.all() and not debris.any():
        own = excess * covariance_band(sampler, still.active_variance)
        noise = _noise_of_smooth(Profile(x_um, resting, band - own, blur_um))
        if noise is not None:
            precise = Profile(x_um, sign * (y + noise), own, blur_um).doubted(doubt)
    precise = precise.doubted(scan(still.clipped * np.nan_to_num(still.response)))
    return Interior(profile, precise, resting, between_um, sign, bool(debris.any()), least)


def _debris(resting: Array, sd: Array, blur: float) -> Array:
    """How far specks stand out of the resting scan, spread over the samples that they touch."""
    size = 2 * math.ceil(2.5 * FWHM_PER_SIGMA * blur) + 1
    specks = resting - ndimage.median_filter(resting, size, mode="nearest")
    specks[specks < _DEBRIS_SD * sd] = 0
    return ndimage.maximum_filter1d(specks, 3)


def _noise_of_smooth(resting: Profile) -> Array | None:
    """What the resting scan has beyond a smooth cone, if that is no more than its noise."""
    # The glass begins abruptly at the tip, which no smooth curve follows.
    resting = resting.doubted(np.abs(resting.y) * (np.abs(resting.x_um) < 3 * resting.blur_um))
    basis = spline_basis(resting.x_um, _CONE_KNOTS_UM)
    free = len(resting) - basis.shape[1]
    weights = np.linalg.lstsq(resting.whiten(basis), resting.whiten(resting.y), rcond=None)[0]
    rough = replace(resting, y=resting.y - basis @ weights)
    chi_square = np.sum(rough.whiten(rough.y) ** 2)
    if free < len(resting) / 2 or special.chdtrc(free, chi_square) < _SMOOTH_REST_CHANCE:
        return None
    # Specks and spots are a few samples wide, and hide in the sum over all scales.
    contrast, sd = rough.filtered(np.array([-1, -1, 0, 1, 2, 1, 0, -1, -1.0]))
    return None if np.any(np.abs(contrast) > 4 * sd) else rough.y


def _excess_noise(still: Stationary, sampler: Sampler) -> float:
    """How much more the samples vary from frame to frame than independent pixels would make them.

    Noise that is shared along a camera's rows shows here.
    """
    if len(still.window) <= _FEWEST_STEPS:
        return 1.0
    scans = np.concatenate([sampler(chunk) for chunk in still.patch.chunks(still.window[-64:])])
    expected = covariance_band(sampler, still.active_variance)[0] * len(still.window)
    usable = np.isfinite(scans).all(axis=0) & (expected > 0)
    if not usable.any():
        return 1.0
    steps, pattern = np.diff(scans[:, usable], axis=0), scans[:, usable].mean(axis=0)
    # A flickering lamp scales the whole pattern, and moves no spot.
    steps -= np.outer(steps @ pattern, pattern) / (pattern @ pattern or 1.0)
    return max(1.0, float(np.median(np.mean(steps**2, axis=0) / 2 / expected[usable])))
