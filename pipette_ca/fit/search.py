"""The matched search for a row of evenly spaced spots, and the chance that noise made it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from pipette_ca.arrays import FWHM_PER_SIGMA, Array, median, percentile
from pipette_ca.scan.profile import Profile

FEWEST_SPOTS = 3
_SCALE_STEP = 1.12  # one filter serves spacings this far apart
_PHASES = 8
_FREQUENCIES_PER_CYCLE = 5  # steps of the search for one more spot in the scan's length
_SHORTEST_SAMPLES = 2.6
# A peak or trough adds its SDs to a row's score, less this toll, and levels off at the cap. So a
# row wins by many alternations, which one bright edge or spot cannot supply.
_TOLL_SD, _CAP_SD = 1.2, 5.0
#: A spot with less than this share of its neighbours' contrast is missing.
_FAINTEST_SHARE = 0.15
_END_SPOT_SD = 3.5
# A fainter end spot still belongs if it has this share of its neighbours' contrast.
_LIKELY_END_SD, _LIKELY_END_SHARE = 1.5, 0.5
_SEEN_SD = 2.5
_CANDIDATES = 3
_DISTINCT_SHARE = 0.2  # by which the candidates' spacings differ
# In spacings: how far the filter reaches to either side, and how much of that must be on the scan.
_REACH, _LEAST_REACH = 0.75, 0.3


@dataclass(frozen=True)
class Row:
    """Evenly spaced places in a scan."""

    first_um: float
    spacing_um: float
    count: int

    @property
    def positions_um(self) -> Array:
        return self.first_um + self.spacing_um * np.arange(self.count)


@dataclass(frozen=True)
class Evidence:
    """What a scan says for a row. Every z is in noise SDs."""

    #: Of the alternation of all peaks and troughs.
    z: float
    #: Of the same without the two strongest spots, which two spots or two edges cannot supply.
    z_third: float
    #: Of the weaker half of every other spot, which half the true spacing cannot supply.
    z_alternate: float
    #: Of the troughs, which a smooth hump cannot supply.
    z_troughs: float
    missing: Array
    contrast: float


def _kernels(offsets: Array, spacing: float) -> Array:
    """Height at the centre over that half a spacing to either side; blind to level and slope.

    Each row of ``offsets`` gives one.
    """
    window = np.clip(_REACH * spacing + 0.5 - np.abs(offsets), 0, 1)
    kernel = np.cos(2 * np.pi * offsets / spacing)

    def mean(values: Array) -> Array:
        return np.sum(window * values, axis=1, keepdims=True) / window.sum(axis=1, keepdims=True)

    slope = offsets - mean(offsets)
    kernel = window * (kernel - mean(kernel) - slope * mean(kernel * slope) / mean(slope**2))
    return kernel / kernel.clip(0).sum(axis=1, keepdims=True)


def _weights(profile: Profile, positions_um: Array, spacing_um: float) -> Array:
    """Each place's kernel as weights on the whole scan; zeros where a flank is off the scan."""
    offsets = (profile.x_um - positions_um[:, None]) / profile.step_um
    spacing = spacing_um / profile.step_um
    whole = np.minimum(-offsets[:, 0], offsets[:, -1]) > _LEAST_REACH * spacing
    weights = np.zeros(offsets.shape)
    weights[whole] = _kernels(offsets[whole], spacing)
    return weights


def contrast_sd(profile: Profile, spacing_um: float) -> tuple[Array, Array]:
    """Positions, and at each the contrast of a spot of this spacing, in noise SDs."""
    spacing = spacing_um / profile.step_um
    parts = math.ceil(12 / spacing)
    half = math.ceil(_REACH * spacing + (parts > 1))
    shifts = np.arange(parts) / parts
    kernels = _kernels(np.arange(-half, half + 1) - shifts[:, None], spacing)
    z = np.column_stack([value / sd for value, sd in map(profile.filtered, kernels)])
    return (profile.x_um[:, None] + shifts * profile.step_um).ravel(), z.ravel()


def spacing_range_um(profile: Profile) -> tuple[float, float]:
    """From what the pixels and optics resolve, to what fits three spots in the scan."""
    shortest = max(_SHORTEST_SAMPLES * profile.step_um, FWHM_PER_SIGMA * profile.blur_um)
    return shortest, float(np.ptp(profile.x_um)) / (FEWEST_SPOTS + 0.2)


def search(profile: Profile, between_um: tuple[float, float]) -> tuple[list[Row], int]:
    """The most promising rows of distinct spacings, best first, and how many rows were tried."""
    shortest, longest = spacing_range_um(profile)
    length = float(np.ptp(profile.x_um))
    frequencies = np.arange(1 / longest, 1 / shortest, 1 / (_FREQUENCIES_PER_CYCLE * length))
    band = (np.log(frequencies * longest) / math.log(_SCALE_STEP)).astype(int)
    found, tried = [], 0
    for index in np.unique(band):
        spacings = 1 / frequencies[band == index]
        x, z = contrast_sd(profile, float(np.sqrt(spacings[0] * spacings[-1])))
        z = np.where(np.isfinite(z), z, 0)
        steps = 2 * math.ceil(length / spacings.min()) + 1
        periods = np.arange(_PHASES)[:, None] / _PHASES + np.arange(steps) / 2
        place = x[0] + spacings[:, None, None] * periods
        signed = np.interp(place, x, z, right=0) * (-1) ** np.arange(steps)
        gain = np.clip(signed, -_CAP_SD, _CAP_SD)
        gain += np.sign(signed) * np.log(np.maximum(np.abs(signed) / _CAP_SD, 1))
        barred = (place <= between_um[0]) | (place >= min(between_um[1], x[-1]))
        gain = np.where(barred, -1e3, gain - _TOLL_SD)
        # The best run from peak to peak: a running sum, less its lowest value before the start.
        total = gain.cumsum(axis=-1)[..., ::2]
        before = total - gain[..., ::2]
        lowest = np.minimum.accumulate(before, axis=-1)
        score = total[..., FEWEST_SPOTS - 1 :] - lowest[..., : 1 - FEWEST_SPOTS]
        tried += len(spacings) * _PHASES * score.shape[-1] * (score.shape[-1] + 1) // 2
        which, phase, start_by = np.unravel_index(score.argmax(), score.shape)
        first = int(before[which, phase, : start_by + 1].argmin())
        count = int(start_by) + FEWEST_SPOTS - first
        row = Row(float(place[which, phase, 2 * first]), float(spacings[which]), count)
        if score.max() > -1e2:
            found.append((float(score.max()), row))
    rows: list[Row] = []
    for _, row in sorted(found, key=lambda pair: -pair[0]):
        if all(
            abs(math.log(row.spacing_um / other.spacing_um)) > _DISTINCT_SHARE for other in rows
        ):
            rows.append(row)
    return rows[:_CANDIDATES], tried


def _contrasts(profile: Profile, positions: Array, spacing: float) -> tuple[Array, Array, Array]:
    weights = _weights(profile, positions, spacing)
    variance = profile.variance_of(weights)
    return weights, weights @ profile.y, np.sqrt(np.where(variance == 0, np.inf, variance))


def _typical(contrast: Array) -> Array:
    """For each spot, the lower median of up to four others nearest to it."""
    typical = np.empty(len(contrast))
    for k in range(len(contrast)):
        nearest = np.argsort(np.abs(np.arange(len(contrast)) - k), kind="stable")[1:5]
        typical[k] = np.sort(contrast[nearest])[(len(nearest) - 1) // 2]
    return typical


def trimmed(profile: Profile, row: Row, between_um: tuple[float, float]) -> Row | None:
    """The row grown or cut to its true ends; None if fewer than three spots remain."""
    places = row.first_um + row.spacing_um * np.arange(-2, row.count + 2)
    _, contrast, sd = _contrasts(profile, places, row.spacing_um)
    allowed = (places > between_um[0]) & (places < between_um[1])
    strong = median(np.sort(contrast[2:-2])[-row.count // 2 - 1 :])

    def belongs(k: int, others: Array) -> bool:
        usual = max(np.sort(others)[(len(others) - 1) // 2], strong / 4)
        clear = contrast[k] > max(_END_SPOT_SD * sd[k], _FAINTEST_SHARE * usual)
        likely = contrast[k] > max(_LIKELY_END_SD * sd[k], _LIKELY_END_SHARE * usual)
        return bool(allowed[k] and (clear or likely))

    first, last = 2, row.count + 1
    while last - first >= 2 and not belongs(last, contrast[max(first, last - 3) : last]):
        last -= 1
    while last - first >= 2 and not belongs(first, contrast[first + 1 : min(last, first + 3) + 1]):
        first += 1
    if last - first + 1 < FEWEST_SPOTS:
        return None
    # The search cannot see a spot whose outer trough is at the very end of the scan.
    if contrast[first - 1] > _END_SPOT_SD * sd[first - 1] and belongs(
        first - 1, contrast[first:][:3]
    ):
        first -= 1
    if contrast[last + 1] > _END_SPOT_SD * sd[last + 1] and belongs(
        last + 1, contrast[: last + 1][-3:]
    ):
        last += 1
    return Row(float(places[first]), row.spacing_um, last - first + 1)


def weigh(profile: Profile, row: Row) -> Evidence:
    """The evidence for a row, exact for the scan's correlated noise."""
    peaks, contrast, sd = _contrasts(profile, row.positions_um, row.spacing_um)
    between = row.positions_um[:-1] + row.spacing_um / 2
    troughs, _, trough_sd = _contrasts(profile, between, row.spacing_um)
    peaks, troughs = peaks / sd[:, None], -troughs / trough_sd[:, None]

    def z(*parts: Array) -> float:
        weights = np.concatenate(parts).sum(axis=0)
        return float(weights @ profile.y / math.sqrt(profile.variance_of(weights) or np.inf))

    weak = np.ones(row.count, bool)
    weak[np.argsort(contrast / sd)[-2:]] = False
    usual = _typical(contrast)
    faint = contrast < np.minimum(_FAINTEST_SHARE * usual, usual - 3 * sd)
    unseen = contrast < np.minimum(_SEEN_SD * sd, percentile(contrast, 75) / 2 - 3 * sd)
    return Evidence(
        z=z(peaks, troughs),
        z_third=z(peaks[weak], troughs[weak[:-1] & weak[1:]]),
        z_alternate=min(z(peaks[0::2]), z(peaks[1::2])),
        z_troughs=z(troughs),
        missing=faint | unseen,
        contrast=float(median(contrast)),
    )


def chance(evidence: Evidence, tried: int, noise_scale: float = 1.0) -> float:
    """The chance of such evidence from a smooth profile plus noise, among ``tried`` rows.

    It is a Bonferroni bound, and so errs toward 1. A smooth profile may also have two edges or
    humps, so the chance is never less than that of the rest of the row without those.
    """
    whole = tried * special.ndtr(-evidence.z / noise_scale)
    weakest = min(evidence.z_third, evidence.z_troughs) / noise_scale
    return float(min(1.0, max(whole, special.ndtr(-weakest))))
