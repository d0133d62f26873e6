"""The ridge that a pipette draws in an image: its direction, its middle, and how far it responds.

``signal`` is the response and ``glass`` the resting image, both in SDs of their own noise.
"""

import numpy as np
from scipy import ndimage

from pipette_ca.arrays import Array, median, robust_mean, robust_sd
from pipette_ca.imaging.blocks import broad_part
from pipette_ca.imaging.line import Line, on_image
from pipette_ca.imaging.microscope import Microscope
from pipette_ca.imaging.sampling import straightened
from pipette_ca.imaging.spikes import without_hot_pixels

#: To follow a response along the axis.
FOLLOW_SD = 4.0
#: Between spots that belong to one response.
LONGEST_GAP_UM = 7.0
_SMOOTHING_UM = 0.25
_FLANK_UM = 1.0  # from the axis, where a pipette's tip gives next to no light
_HALO_SHARE = 0.02  # of the brightest place: less may be its halo
_AIM_UM = 20.0  # how far from the brightest place the first guess of the direction looks
_RIDGE_UM = 0.45  # σ of the window across the pipette
_STATION_UM = 0.7  # between the places at which the ridge's middle is measured
_BEYOND_UM = 8.0  # of glass past either end of the response
_THIN_SHARE = 0.3  # of the light is left at the window's edge; with more it is a wide bath spot
_VISIBLE_SD = 1.5
# A centroid under a window as wide as the ridge shows only about half of the ridge's offset.
_CENTROID_GAIN = 1.8
# The most SDs that a place may count for. Debris can sit beside the axis, so the resting image has
# little say however bright it is.
_SIGNAL_TRUST_SD, _GLASS_TRUST_SD = 30.0, 3.0
_BEND_SD = 6.0
_SMALLEST_BEND_PX = 0.8


def significance(image: Array, microscope: Microscope) -> Array:
    """``image``, smoothed and without its broad part, in units of its background's noise."""
    level = robust_mean(image[::3, ::3])
    clean = without_hot_pixels(np.nan_to_num(image - level), microscope.psf.sigma_px)
    clean -= broad_part(clean, microscope.px_per_um)
    sigma_px = max(1.0, _SMOOTHING_UM * microscope.px_per_um)
    smooth = ndimage.gaussian_filter(clean, sigma_px, mode="constant", truncate=3)
    step = 1 + min(image.shape) // 150
    # The floor gives a noise-free picture a scale.
    noise = max(robust_sd(smooth[::step, ::step]), 1e-3 * float(np.abs(smooth).max()), 1e-30)
    # Where a cell or the shank glows, its shot noise is larger than the bath's.
    grain = broad_part(np.abs(np.diff(clean, axis=1, append=clean[:, -1:])), microscope.px_per_um)
    usual = float(median(grain[::step, ::step]))
    return smooth / (noise * (np.maximum(grain / usual, 1) if usual else 1))


def aim(strength: Array, glass: Array, seed: Array, px_per_um: float) -> Line:
    """The straight line through the seed that meets most of the response and of the glass."""
    angles = np.radians(np.arange(0, 180, 1.0))
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    steps = np.linspace(-1, 1, 201) * max(_AIM_UM * px_per_um, 30)
    x, y = (seed[k] + np.outer(directions[:, k], steps) for k in (0, 1))
    ray, step = np.nonzero((x >= 0) & (x < glass.shape[1]) & (y >= 0) & (y < glass.shape[0]))
    points = np.array([y[ray, step], x[ray, step]])
    aside = max(3.0, _FLANK_UM * px_per_um) * directions * [1, -1]

    def score(image: Array, least: float, most: float) -> Array:
        """For each direction, how far beyond ``least`` its places stand out of their flanks."""
        core = ndimage.map_coordinates(image, points, order=1) - least
        seen = np.flatnonzero(core > 0)
        middle, offset = points[:, seen], aside[ray[seen]].T
        flanks = (
            ndimage.map_coordinates(image, middle + own, order=1) for own in (offset, -offset)
        )
        thin = core[seen] - np.maximum(*flanks).clip(0)
        # Logarithms, so that length counts and one bright speck does not.
        return np.bincount(ray[seen], np.log1p(thin.clip(0, most)), len(angles))

    direction = directions[np.argmax(score(strength, 1.5, np.inf) + score(glass, 1, 5) / 2)]
    reach = float(np.hypot(*strength.shape))
    return Line(np.array([seed - reach * direction, seed + reach * direction]))


def extent(strength: Array, line: Line, seed: Array, px_per_um: float) -> tuple[float, float]:
    """The first and last distance of the response that holds the seed."""
    along, place = np.arange(0, line.length), line.distance_to(seed)
    # A pipette is a crest, and a bath spot a hill. The slope of something nearby is neither.
    flank = max(2.0, _FLANK_UM * px_per_um)
    band = straightened(strength, line, along, np.array([-2, -1, 0, 1, 2]) * flank).clip(0)
    profile = band[:, 2] - np.minimum(band[:, [1, 3]].mean(axis=1), band[:, [0, 4]].max(axis=1))
    lit = along[profile > max(FOLLOW_SD, _HALO_SHARE * profile.max())]
    if lit.size == 0:
        return place, place
    runs = np.split(lit, np.flatnonzero(np.diff(lit) > LONGEST_GAP_UM * px_per_um) + 1)
    run = min(runs, key=lambda run: np.abs(run - place).min())
    return float(run[0]), float(run[-1])


def centred(
    line: Line, signal: Array, glass: Array, seed: Array, px_per_um: float, may_bend: bool
) -> tuple[Line, bool]:
    """Move the line onto the ridge, as a parabola if a straight line clearly does not fit."""
    start, stop = extent(np.abs(signal), line, seed, px_per_um)
    beyond = _BEYOND_UM * px_per_um
    along = np.arange(start - beyond, stop + beyond, max(2.0, _STATION_UM * px_per_um))
    sigma = max(1.5, _RIDGE_UM * px_per_um)
    across = np.linspace(-3 * sigma, 3 * sigma, 19)
    window = np.exp(-0.5 * (across / sigma) ** 2)
    whole = on_image(line.grid(along, across[[0, -1]]), signal.shape, 0).all(axis=1)
    centre, tangent = line.at(along)
    places, weights = [], []
    for image, trust, within in (
        (signal, _SIGNAL_TRUST_SD, (along >= start) & (along <= stop)),
        (glass, _GLASS_TRUST_SD, True),
    ):
        band = straightened(image, line, along, across)
        thin = np.abs(band[:, [0, -1]]).min(axis=1) < _THIN_SHARE * np.abs(band).max(axis=1)
        # Only what stands above the slope from one side to the other shows where the middle is.
        band -= np.linspace(band[:, 0], band[:, -1], len(across), axis=1)
        height = band @ window / window.sum()
        seen = (
            whole & thin & within & ((np.abs(height) if image is signal else height) > _VISIBLE_SD)
        )
        offset = np.clip(
            _CENTROID_GAIN * band[seen] @ (window * across) / (band[seen] @ window), -sigma, sigma
        )
        places.append(centre[seen] + offset[:, None] * tangent[seen, ::-1] * [-1, 1])
        weights.append(1 / np.hypot(1 / height[seen], 1 / trust) / sigma)
    place, weight = np.concatenate(places), np.concatenate(weights)
    origin, direction = (value[0] for value in line.at(np.array([(start + stop) / 2])))
    normal = direction[::-1] * [-1, 1]
    u, v = (place - origin) @ direction, (place - origin) @ normal
    if len(u) < 5 or np.ptp(u) < 2 * px_per_um:
        return line, False
    curve, bent = _fit_curve(u, v, weight, may_bend)
    reach = float(np.hypot(*signal.shape))
    knots = np.linspace(u.min(), u.max(), 17) if bent else np.array([u.min(), u.max()])
    ridge = Line(origin + np.outer(knots, direction) + np.outer(np.polyval(curve, knots), normal))
    return ridge.between(-reach, ridge.length + reach), bent


def _fit_curve(u: Array, v: Array, weight: Array, may_bend: bool) -> tuple[Array, bool]:
    if may_bend and np.unique(u.round()).size >= 8:
        curve, covariance = np.polyfit(u, v, 2, w=weight, cov="unscaled")
        scatter = max(1.0, float(np.std((v - np.polyval(curve, u)) * weight)))
        sure = abs(curve[0]) > _BEND_SD * scatter * np.sqrt(covariance[0, 0])
        if sure and abs(curve[0]) * (np.ptp(u) / 2) ** 2 > _SMALLEST_BEND_PX:
            return curve, True
    return np.polyfit(u, v, 1, w=weight), False
