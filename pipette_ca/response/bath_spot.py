"""The bath spot: its centre, which is the tip, and its width without the blur."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, optimize, special

from pipette_ca.arrays import AIRY_FWHM, FWHM_PER_SIGMA, PIXEL_VARIANCE, Array, median
from pipette_ca.imaging.line import Line
from pipette_ca.imaging.sampling import straightened

_SIGNIFICANT_SD = 5.0
_SMALLEST_SHARE = 0.1  # of the brightness of the pipette beside it
_NARROWEST_BLURS = 1.5  # anything narrower is a speck
_LARGEST_MISFIT = 0.15  # share of the spot's own variance that the fit may leave over
_FEWEST_PIXELS, _MOST_PIXELS = 40, 1600
_REACH_WIDTHS = 0.9  # from the centre: the spot, and a rim of bath
_MOST_DEFOCUS, _DEFOCUS_DOUBT = 0.9, 0.3  # as shares of the spot's width, and of the defocus
_BEAD_STEP = 1.6  # in σ of a bead: close enough to add up to a smooth ridge
_SHAPE_DOUBT = 0.01  # of the brightest pixel: no spot is taken to fit more closely
# The exponent of the flank: 2 is a Gaussian, and large is a disc. A weak prior keeps it finite.
_USUAL_ORDER, _ORDER_LOG_SD = 4.0, 0.5
# As shares of the spot's height: the most light just outside it, and the least that is a pipette.
_DARK_OUTSIDE, _DARK_INSIDE = 0.25, 0.15
_WIDER_THAN_NECK = 1.35
_WIDTH_LEVEL = 0.45  # a little under half, since noise cuts a run of bright pixels short


@dataclass(frozen=True, eq=False)
class BathSpot:
    """A round spot, exp(−ln 2·(2r/w)ⁿ) under the blur."""

    centre: Array
    fwhm_px: float
    fwhm_error_px: float
    height: float
    radius_px: Array
    profile: Array

    def image(self, shape: tuple[int, ...]) -> Array:
        y, x = np.indices(shape)
        distance = np.hypot(x - self.centre[0], y - self.centre[1])
        return self.height * np.interp(distance, self.radius_px, self.profile, right=0)


def fit_bath_spot(
    change: Array,
    variance: Array,
    line: Line,
    distance: float,
    inward: float,
    blur_px: float,
    defocus_px: float = 0.0,
) -> BathSpot | None:
    """Fit the spot near ``distance`` on the line, together with the pipette that enters it.

    ``inward`` is +1 if the pipette lies further along the line. Pixels whose value or variance
    is not finite are left out. ``defocus_px`` is the σ of a blur on top of the optics' own.
    """
    (guess,), (tangent,) = line.at(np.array([distance]))
    width = max(width_across(change, line, distance), 2 * blur_px * FWHM_PER_SIGMA)
    # The spot cannot be narrower than its blur, however that was extrapolated.
    defocus_px = min(
        defocus_px, _MOST_DEFOCUS * math.sqrt((width / FWHM_PER_SIGMA) ** 2 - blur_px**2)
    )
    reach = _REACH_WIDTHS * width + 4 * blur_px
    y, x = np.mgrid[: change.shape[0], : change.shape[1]]
    near = (np.hypot(x - guess[0], y - guess[1]) <= reach) & np.isfinite(change + variance)
    stride = math.ceil(math.sqrt((near.sum() + 1) / _MOST_PIXELS))
    near &= (x % stride == 0) & (y % stride == 0)
    if near.sum() < _FEWEST_PIXELS:
        return None
    x, y, counts = x[near], y[near], change[near]
    weight = 1 / np.sqrt(variance[near] + (_SHAPE_DOUBT * np.abs(counts).max()) ** 2)
    along = inward * ((x - guess[0]) * tangent[0] + (y - guess[1]) * tangent[1])
    across = (y - guess[1]) * tangent[0] - (x - guess[0]) * tangent[1]
    bead = max(blur_px, reach / 24)
    beads = np.arange(0.5, reach / bead + 4, _BEAD_STEP) * bead
    radius = np.linspace(0, 2.5 * reach, 160)
    blur = _radial_blur(radius, blur_px, defocus_px)

    plane = np.column_stack([np.ones_like(along), along / reach, across / reach])  # such as a plume

    def profile(p: Array) -> Array:
        exponent = np.minimum(math.exp(p[3]) * np.log(2 * radius / math.exp(p[2]) + 1e-9), 6)
        return blur @ np.exp(-math.log(2) * np.exp(exponent))

    def solve(p: Array) -> tuple[Array, Array, Array]:
        disc = np.interp(np.hypot(along - p[0], across - p[1]), radius, profile(p))
        # The pipette is a string of free beads from the centre inward, so it may hold any pattern.
        ridge = np.exp(-0.5 * ((along[:, None] - p[0] - beads) / bead) ** 2)
        ridge *= np.exp(-0.5 * (across - p[1]) ** 2 / (blur_px**2 + (defocus_px + p[4]) ** 2))[
            :, None
        ]
        design = np.column_stack([disc, plane, ridge]) * weight[:, None]
        normal = design.T @ design
        inverse = np.linalg.inv(normal + 1e-6 * normal[0, 0] * np.eye(len(normal)) + 1e-30)
        return design, inverse @ (design.T @ (counts * weight)), inverse

    def residual(p: Array) -> Array:
        design, heights, _ = solve(p)
        priors = [(p[3] - math.log(_USUAL_ORDER)) / _ORDER_LOG_SD, p[4] / (blur_px + defocus_px)]
        return np.r_[counts * weight - design @ heights, priors]

    bare = math.sqrt(width**2 - (blur_px**2 + defocus_px**2) * FWHM_PER_SIGMA**2)
    bare = max(bare, 1.01 * blur_px)
    # The centre along and across, the logarithms of width and order, and the pipette's own σ.
    start = [0, 0, math.log(bare), math.log(_USUAL_ORDER), 0.4 * blur_px]
    low = [-0.7 * width, -0.5 * width, math.log(blur_px), math.log(1.5), -defocus_px]
    high = [0.7 * width, 0.5 * width, math.log(1.5 * reach), math.log(20), blur_px + 0.1 * width]
    fit = optimize.least_squares(residual, start, bounds=(low, high), ftol=1e-4, max_nfev=25)
    design, heights, inverse = solve(fit.x)
    misfit = float(fit.fun @ fit.fun)
    scale = max(1.0, misfit / len(counts))
    fwhm = math.exp(fit.x[2])
    if (
        abs(heights[0]) < _SIGNIFICANT_SD * math.sqrt(scale * inverse[0, 0])
        or abs(heights[0]) < _SMALLEST_SHARE * np.abs(counts).max()
        or fwhm < _NARROWEST_BLURS * blur_px * FWHM_PER_SIGMA
        or misfit - 1.5 * len(counts) > _LARGEST_MISFIT * np.sum((design[:, 0] * heights[0]) ** 2)
        or fit.active_mask[:3].any()
    ):
        return None
    centre = guess + inward * fit.x[0] * tangent + fit.x[1] * tangent[::-1] * [-1, 1]
    error = fwhm * math.sqrt(scale * np.linalg.pinv(fit.jac.T @ fit.jac)[2, 2])
    error = math.hypot(error, _DEFOCUS_DOUBT * (FWHM_PER_SIGMA * defocus_px) ** 2 / fwhm)
    return BathSpot(centre, fwhm, error, float(heights[0]), radius, profile(fit.x))


def stands_alone(change: Array, bath: BathSpot, line: Line, inward: float) -> bool:
    """Whether the spot ends a narrower pipette, and is not just a wide part of one."""
    centre, width = line.distance_to(bath.centre), bath.fwhm_px
    outside = centre - inward * width * np.linspace(1, 1.6, 4)
    inside = centre + inward * width * np.linspace(0.9, 1.5, 4)
    clean, middle = np.nan_to_num(change) / bath.height, np.zeros(1)
    if np.abs(straightened(clean, line, outside, middle).mean()) > _DARK_OUTSIDE:
        return False
    if np.abs(straightened(clean, line, inside, middle).mean()) < _DARK_INSIDE:
        return True
    neck = median([width_across(change, line, distance) for distance in inside])
    return bool(width_across(change, line, centre) > _WIDER_THAN_NECK * neck)


def width_across(change: Array, line: Line, distance: float) -> float:
    across = np.arange(-60.0, 61)
    cut = straightened(np.nan_to_num(change), line, distance + np.arange(-1.0, 2), across)
    cut = ndimage.uniform_filter1d(cut.mean(axis=0), 3)
    labels, _ = ndimage.label(cut * np.sign(cut[60]) >= _WIDTH_LEVEL * abs(cut[60]))
    return float(np.count_nonzero(labels == labels[60]))


def _radial_blur(radius: Array, blur_px: float, defocus_px: float) -> Array:
    """The matrix that blurs a round spot's radial profile, by a Hankel transform there and back.

    It uses an Airy disc, whose halo a Gaussian lacks and would mistake for the spot's own flank.
    """
    fwhm = FWHM_PER_SIGMA * math.sqrt(max(blur_px**2 - PIXEL_VARIANCE, 1e-4))
    cutoff = 2 * np.pi * 2 * AIRY_FWHM / fwhm
    k = (np.arange(240) + 0.5) / 240 * min(cutoff, 0.8 * np.pi / radius[1])
    nu = k / cutoff
    transfer = (
        2
        / np.pi
        * (np.arccos(nu) - nu * np.sqrt(1 - nu**2))
        * np.exp(-(k**2) * (PIXEL_VARIANCE + defocus_px**2) / 2)
    )
    bessel = special.j0(np.outer(k, radius))
    rings = np.maximum(radius, radius[1] / 12) * radius[1]
    return (bessel.T * (transfer * k * 2 * k[0])) @ (bessel * rings)
