"""Finding the pipette's axis, and which of its ends is the tip."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pipette_ca.arrays import Array, robust_mean, robust_sd
from pipette_ca.scan.line import Line, on_image
from pipette_ca.scan.survey import significance

_SMOOTHING_UM = 0.25
# In noise SDs of the smoothed image: to believe in a response, and to follow it along the axis.
_SEED_SD = 6.5
_FOLLOW_SD = 4.0
_AIM_UM = 20.0  # how far from the brightest place the first guess of the direction looks
_LONGEST_GAP_UM = 7.0  # between spots that belong to one response
_RIDGE_UM = 0.45  # σ of the window across the pipette
_BEND_SD = 6.0
_SMALLEST_BEND_PX = 0.7
_END_UM = 1.5  # the stretch at either end that would hold the bath spot
_MARGIN_UM = 4.0  # of quiet pipette past the response, for the baseline
_SHORTEST_UM = 16.0  # spots too faint to see one by one may lie past the visible response


@dataclass(frozen=True)
class Axis:
    """A line from about the bath spot's centre into the pipette."""

    line: Line
    bent: bool


def sample_band(image: Array, line: Line, along: Array, across: Array) -> Array:
    """``image`` straightened along the line, (along, across); 0 off the image."""
    points = line.grid(along, across)
    return ndimage.map_coordinates(image, [points[..., 1], points[..., 0]], order=1, output=float)


def find_axis(
    response: Array, rest: Array | None, pixel_size_um: float, psf_sigma_px: float
) -> Axis | None:
    """The axis of the response, helped by the faint pipette at rest; None if nothing stands out."""
    um = 1 / pixel_size_um
    sigma = max(1.0, _SMOOTHING_UM * um)
    signal = significance(response, sigma, psf_sigma_px)
    strength = np.abs(signal) if rest is not None else signal
    if strength.max() < _SEED_SD or min(response.shape) < 8:
        return None
    glass = np.zeros_like(signal)
    if rest is not None:
        glass = significance(_without_shading(rest, um), sigma, psf_sigma_px)
    broad = ndimage.uniform_filter(np.minimum(strength, 10 * _SEED_SD) + 0.01 * strength, 3)
    seed = np.array(np.unravel_index(broad.argmax(), broad.shape)[::-1], dtype=float)
    line, bent = _aim(strength, glass, seed, um), False
    for may_bend in (False, True, True, True):
        line, bent = _centre(line, signal, glass, seed, um, may_bend)
    along, profile = _profile(strength, line)
    start, stop = _extent(along, profile, line.distance_to(seed), um)
    if _tip_score(line, stop, start, signal, glass, um) > _tip_score(
        line, start, stop, signal, glass, um
    ):
        start, stop = stop, start
    inward = 1.0 if stop >= start else -1.0
    length = abs(stop - start)
    end = start + inward * max(length + _MARGIN_UM * um, 1.25 * length, _SHORTEST_UM * um)
    tip = _first_blob(line, start, inward, signal, um)
    if abs(end - tip) < 1:
        return None
    return Axis(_kept_on_image(line.between(tip, end), response.shape, um), bent)


def _without_shading(image: Array, um: float) -> Array:
    image = np.nan_to_num(image - robust_mean(image[::3, ::3]))
    reach = 4 * robust_sd(image[::3, ::3])
    return image - ndimage.uniform_filter(np.clip(image, -reach, reach), round(10 * um) + 8)


def _aim(strength: Array, glass: Array, seed: Array, um: float) -> Line:
    """The straight line through the seed that meets most of the response and of the glass."""
    angles = np.radians(np.arange(0, 180, 1.0))
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    steps = np.linspace(-1, 1, 201) * max(_AIM_UM * um, 30)
    points = seed + directions[:, None] * steps[:, None]
    where = [points[..., 1], points[..., 0]]
    # Logarithms, so that length counts and one bright speck does not.
    score = np.log1p(np.clip(ndimage.map_coordinates(strength, where, order=1) - 2, 0, None))
    score += np.log1p(np.clip(ndimage.map_coordinates(glass, where, order=1) - 1, 0, 5)) / 2
    direction = directions[score.sum(axis=1).argmax()]
    reach = float(np.hypot(*strength.shape))
    return Line(np.array([seed - reach * direction, seed + reach * direction]))


def _profile(strength: Array, line: Line) -> tuple[Array, Array]:
    along = np.arange(0, line.length)
    return along, sample_band(strength, line, along, np.zeros(1))[:, 0]


def _extent(along: Array, profile: Array, seed: float, um: float) -> tuple[float, float]:
    """The first and last distance of the response that holds the seed."""
    lit = along[profile > max(_FOLLOW_SD, 0.02 * profile.max())]
    if lit.size == 0:
        return seed, seed
    runs = np.split(lit, np.flatnonzero(np.diff(lit) > _LONGEST_GAP_UM * um) + 1)
    run = min(runs, key=lambda run: np.abs(run - seed).min())
    return float(run[0]), float(run[-1])


def _centre(
    line: Line, signal: Array, glass: Array, seed: Array, um: float, may_bend: bool
) -> tuple[Line, bool]:
    """Move the line onto the ridge, as a parabola if a straight line clearly does not fit."""
    start, stop = _extent(*_profile(np.abs(signal), line), line.distance_to(seed), um)
    along = np.arange(start - 8 * um, stop + 8 * um, max(2.0, 0.7 * um))
    sigma = max(1.5, _RIDGE_UM * um)
    across = np.linspace(-3 * sigma, 3 * sigma, 19)
    window = np.exp(-0.5 * (across / sigma) ** 2)
    whole = on_image(line.grid(along, across[[0, -1]]), signal.shape, 0).all(axis=1)
    centre, tangent = line.at(along)
    places, weights = [], []
    # Debris can sit beside the axis, so the resting image has little say however bright it is.
    for image, trust, within in (
        (signal, 30.0, (along >= start) & (along <= stop)),
        (glass, 3.0, True),
    ):
        band = sample_band(image, line, along, across)
        height = band @ window / window.sum()
        seen = whole & within & ((np.abs(height) if image is signal else height) > 1.5)
        offset = np.clip(
            1.8 * band[seen] @ (window * across) / (band[seen] @ window), -sigma, sigma
        )
        places.append(centre[seen] + offset[:, None] * tangent[seen, ::-1] * [-1, 1])
        weights.append(1 / np.hypot(1 / height[seen], 1 / trust) / sigma)
    place, weight = np.concatenate(places), np.concatenate(weights)
    origin, direction = (value[0] for value in line.at(np.array([(start + stop) / 2])))
    normal = direction[::-1] * [-1, 1]
    u, v = (place - origin) @ direction, (place - origin) @ normal
    if len(u) < 5 or np.ptp(u) < 2 * um:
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


def _core_and_shoulder(image: Array, line: Line, along: Array, um: float) -> tuple[Array, Array]:
    side = max(2.0, 0.55 * um)
    band = sample_band(image, line, along, np.array([-side, 0, side]))
    return band[:, 1], (band[:, 0] + band[:, 2]) / 2


def _tip_score(
    line: Line, end: float, other: float, signal: Array, glass: Array, um: float
) -> float:
    """Evidence, in noise SDs, that ``end`` is the tip.

    The bath spot is wider than the pipette next to it, and no glass lies beyond it. Brightness
    is no guide, since the spots inside can outshine it.
    """
    inward = 1.0 if other >= end else -1.0
    length = abs(other - end)
    blob = end + inward * np.arange(0, max(3, min((_END_UM + 0.5) * um, length / 2)))
    inner = end + inward * np.arange((_END_UM + 1) * um, max(length / 2, (_END_UM + 3) * um))
    core, shoulder = _core_and_shoulder(signal, line, blob, um)
    inner_core, inner_shoulder = _core_and_shoulder(signal, line, inner, um)
    share = np.clip(inner_core @ inner_shoulder / (inner_core @ inner_core + 1e-9), 0, 1)
    wider = np.sum((shoulder - share * core) * np.sign(core)) / np.sqrt(len(blob) * um)
    beyond = end - inward * np.arange(1.5 * um, 9 * um + 2)
    shank = np.clip(_core_and_shoulder(glass, line, beyond, um)[0], -10, 30)
    return float(wider - shank.sum() / np.sqrt(len(beyond) * um))


def _first_blob(line: Line, start: float, inward: float, signal: Array, um: float) -> float:
    """The middle of the first wide blob from the tip's end."""
    along = start + inward * np.arange(0, 8 * um + 2)
    shoulder = np.abs(_core_and_shoulder(signal, line, along, um)[1])
    peak = np.maximum.accumulate(shoulder)
    past = np.flatnonzero((shoulder < 0.6 * peak) & (peak > max(3.0, 0.2 * peak[-1])))
    blob = shoulder[: past[0] if past.size else round(2 * _END_UM * um) + 1]
    return float(along[: len(blob)][blob >= 0.6 * blob.max()].mean())


def end_of_glass(rest: Array, line: Line, um: float) -> float:
    """Where the tip is if there is no bath spot: back from the first spot to where the dye ends."""
    along = np.arange(-_LONGEST_GAP_UM * um, 3 * um)
    band = sample_band(np.nan_to_num(rest), line, along, np.arange(-2.0, 3))
    glass = ndimage.gaussian_filter1d(band.mean(axis=1), 1)
    level = np.median(glass[along >= 0])
    start = -_END_UM * um
    if level > _FOLLOW_SD * robust_sd(np.diff(band.mean(axis=1))):
        start = along[(along < 0) & (glass < 0.3 * level)].max(initial=start * 2)
    seen = along[on_image(line.at(along)[0], rest.shape, 0)]
    return float(max(start, seen.min(initial=0)))


def _kept_on_image(line: Line, shape: tuple[int, ...], um: float) -> Line:
    """Cut the far end where the band would leave the image."""
    along = np.arange(0, line.length)
    band = line.grid(along, np.array([-0.7, 0.7]) * um)
    inside = np.flatnonzero(on_image(band, shape, 0).all(axis=1))
    if inside.size < 8:
        inside = np.flatnonzero(on_image(line.at(along)[0], shape))
    return line.between(0, along[inside[-1]]) if inside.size > 1 else line
