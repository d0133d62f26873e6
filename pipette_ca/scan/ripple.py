"""A scan's relative ripple, and whether another scan carries the same."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from pipette_ca.arrays import Array, median
from pipette_ca.scan.profile import Profile, spline_basis

_NEAR_FREQUENCIES = (0.5, 1.7)  # times the ripple's own
_CONE_KNOTS_UM = 8.0
_NOISE_POWERS = 3.0  # a frequency is kept by as much as it has more than this
_SURE_SD = 3.0


@dataclass(frozen=True)
class Carried:
    """In SDs of all else that the scan has on the ripple's scale."""

    #: How much of the ripple is there, and how much would be if the scan had it in full.
    found_sd: float
    expected_sd: float

    @property
    def ruled_out(self) -> bool:
        return self.found_sd < min(self.expected_sd - _SURE_SD, self.expected_sd / 2)


def smooth_part(profile: Profile, knots_um: float) -> Array:
    """Unweighted, since weights would favour the troughs."""
    basis = spline_basis(profile.x_um, knots_um)
    trusted = profile.band[0] < 100 * median(profile.band[0])
    return basis @ np.linalg.lstsq(basis[trusted], profile.y[trusted], rcond=None)[0]


def carries(profile: Profile, ripple: Array, knots_um: float) -> Carried:
    """Whether ``profile`` is a smooth curve times (1 + ``ripple``), or just a smooth curve."""
    level = smooth_part(profile, knots_um)
    # A pipette too faint to see has no level to go by, but the bath under it has the ripple too.
    level = np.maximum(level, max(level.mean(), 0.1 * math.sqrt(median(profile.band[0]))) / 3)
    basis = np.linalg.qr(profile.whiten(spline_basis(profile.x_um, knots_um)))[0]
    y, shape = (
        own - basis @ (basis.T @ own) for own in map(profile.whiten, (profile.y, level * ripple))
    )
    size = float(np.linalg.norm(shape))
    if size == 0:
        return Carried(0.0, 0.0)
    found = float(y @ shape) / size
    left, own = (np.abs(fft.rfft(part)) ** 2 / len(y) for part in (y - found * shape / size, shape))
    cycles = np.arange(len(own))
    low, high = np.multiply(_NEAR_FREQUENCIES, np.average(cycles, weights=own**2))
    scale = math.sqrt(max(1.0, left[(cycles >= low - 1) & (cycles <= high + 1)].mean()))
    return Carried(found / scale, size / scale)


def uneven_light(response: Array, rest: Profile, between_um: tuple[float, float]) -> Array | None:
    """What the resting scan's ripple, if it has one, would add to the response, up to a factor.

    The factor is unknown because the ripple lies on the bath's own light, which the bias hides.
    """
    inside = (rest.x_um > between_um[0]) & (rest.x_um < between_um[1])
    glass = smooth_part(rest, _CONE_KNOTS_UM)
    spectrum = fft.dct((rest.y - glass) * inside, norm="ortho")
    noise = np.array(
        [
            rest.variance_of(wave * inside)
            for wave in fft.dct(np.eye(len(rest)), norm="ortho", axis=0)
        ]
    )
    power = ndimage.uniform_filter1d(spectrum**2, 3)
    kept = np.clip(1 - _NOISE_POWERS * noise / (power + 1e-300), 0, None)
    if kept.max() < 0.5:
        return None
    ripple = fft.idct(spectrum * kept, norm="ortho") / (
        np.abs(glass) + np.abs(glass).mean() + 1e-30
    )
    return (response * ripple / np.abs(ripple).max())[:, None]
