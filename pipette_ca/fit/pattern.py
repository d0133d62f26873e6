"""The verdict on one scan: periodic, irregular or localized, and the spacing with its interval."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from pipette_ca.arrays import Array
from pipette_ca.fit.eq8b import Fit, fit_eq8b
from pipette_ca.fit.estimate import Estimate
from pipette_ca.fit.search import (
    FEWEST_SPOTS,
    Evidence,
    Row,
    chance,
    contrast_sd,
    search,
    trimmed,
    weigh,
)
from pipette_ca.scan.interior import Interior
from pipette_ca.scan.profile import KERNEL_PX, Profile
from pipette_ca.scan.spots import Peaks, Spots, gaussian_spots, pick_peaks

SIGNIFICANCE = 1e-3
_ALTERNATE_SD = 3.0
_PULL_DOUBT = (0.25, 0.7)
_SCATTER_CHANCE = 0.15  # spots that stray no more than noise makes them this often add no error
# A row that was there at rest and changes by less than this share is debris, bleached or moved.
_AT_REST_SD, _AT_REST_SHARE = 4.0, 0.7
_CONTRAST_PER_HEIGHT = 0.65  # of a spot, as the search's filter sees it
# However bright the scan, detail under this share of its range is not searched for spots.
_FINEST_DETAIL = 0.002
#: Spots that stray from their places by this share of the spacing (SD) still count as even.
EVEN_JITTER = 0.04
#: A long row may stray further, and have gaps, if random gaps would so rarely come as close.
_LONG_ROW_CHANCE = 1e-3
_LARGEST_JITTER = 0.2
_STRAY_SHARE = 0.25  # of the row's contrast, for a peak beside the row to count against it


@dataclass(frozen=True)
class Evenness:
    """The test of even against uneven spacing."""

    #: SD of the spots about their even places, in spacings.
    jitter: float
    #: The chance of so large a jitter from an even row plus noise.
    p_even: float
    #: The chance of so small a jitter from gaps drawn at random.
    p_random: float
    #: Missing spots, and peaks beside the row.
    faults: int
    is_even: bool


@dataclass(frozen=True, eq=False)
class Pattern:
    name: str
    p_periodic: float
    spots: Spots | None
    #: Which of ``spots`` are there; a row may have gaps.
    present: Array
    evenness: Evenness | None = None
    evidence: Evidence | None = None
    fit: Fit | None = None
    spacing_um: Estimate | None = None
    #: The flag that says why a convincing row has no spacing.
    failure: str | None = None


def classify(scan: Interior) -> Pattern:
    """Find the pattern of a scan."""
    floor = np.full(len(scan.profile), _FINEST_DETAIL * np.ptp(scan.profile.y))
    scan = replace(scan, profile=scan.profile.doubted(floor))
    peaks = pick_peaks(scan.profile, scan.between_um)
    rows, tried = search(scan.profile, scan.between_um)
    best = Pattern("localized", 1.0, None, np.zeros(0, bool))
    for guess in rows:
        row = trimmed(scan.profile, guess, scan.between_um)
        if row is None:
            continue
        found = _examine(scan, row, peaks, tried)
        if found.name == "periodic":
            return found
        if found.failure == "may_be_aliased":
            best = found
            break
        if found.p_periodic < best.p_periodic:
            best = found
    spots = gaussian_spots(scan.precise, peaks) if len(peaks) else None
    present = np.ones(len(peaks), bool)
    if spots is None or len(spots) < FEWEST_SPOTS:
        return Pattern("localized", best.p_periodic, spots, present, failure=best.failure)
    evenness = _evenness(spots, np.arange(len(spots)), 0)
    # That no even row fits uneven spots is no failure.
    failure = None if best.failure == "fit_failed" and not evenness.is_even else best.failure
    return Pattern("irregular", best.p_periodic, spots, present, evenness, failure=failure)


def _examine(scan: Interior, row: Row, peaks: Peaks, tried: int) -> Pattern:
    evidence = weigh(scan.profile, row)
    refused = Pattern("irregular", chance(evidence, tried), None, np.zeros(0, bool))
    if scan.resting is not None:
        at_rest = abs(weigh(replace(scan.profile, y=scan.resting), row).z)
        if at_rest > _AT_REST_SD and evidence.z < _AT_REST_SHARE * at_rest:
            return replace(refused, p_periodic=1.0)
    # Generous, since the fit may still improve the row. It only saves fitting a hopeless one.
    if refused.p_periodic > 100 * SIGNIFICANCE or evidence.missing.mean() > 1 / 3:
        return refused
    height = evidence.contrast / _CONTRAST_PER_HEIGHT
    if height <= 0:
        return refused
    fit = fit_eq8b(scan.precise, row, height)
    if not fit.converged:
        return replace(refused, failure="fit_failed")
    # At the fitted spacing the ends show more clearly.
    row = trimmed(scan.profile, fit.row, scan.between_um) or fit.row
    if row.count != fit.row.count:
        fit = fit_eq8b(scan.precise, row, height)
    evidence = weigh(scan.profile, fit.row)
    scale = _leftover_scale(fit)
    p_periodic = chance(evidence, tried, scale)
    present = ~evidence.missing
    refused = replace(refused, p_periodic=p_periodic)
    if p_periodic > SIGNIFICANCE or evidence.z_alternate < _ALTERNATE_SD * scale:
        return refused
    if present.sum() < FEWEST_SPOTS:
        return refused
    strays = _strays(peaks, fit.spots.position_um[present], row.spacing_um, evidence.contrast)
    evenness = _evenness(fit.spots, np.flatnonzero(present), strays)
    if not evenness.is_even:
        return refused
    if not fit.converged or fit.spacing_error_um is None:
        return replace(refused, failure="no_covariance" if fit.converged else "fit_failed")
    if _may_be_aliased(scan.profile, fit.row, evidence.contrast):
        return replace(refused, failure="may_be_aliased")
    spacing = _interval(fit, fit.spacing_error_um, np.flatnonzero(present), scale)
    return Pattern("periodic", p_periodic, fit.spots, present, evenness, evidence, fit, spacing)


def _may_be_aliased(profile: Profile, row: Row, contrast: float) -> bool:
    """Whether a row too fine for the pixels could beat against them to make so deep a ripple."""
    inside = (profile.x_um >= row.first_um) & (profile.x_um <= row.positions_um[-1])
    sampling = math.exp(-2 * (math.pi * KERNEL_PX * profile.step_um / row.spacing_um) ** 2)
    amplitude = contrast / _CONTRAST_PER_HEIGHT / 2 / sampling
    # Even points of light make a ripple of no more than twice their mean.
    deepest = 2 * profile.passed_by_optics(1 / profile.step_um - 1 / row.spacing_um)
    return bool(amplitude < deepest * profile.y[inside].mean())


def _strays(peaks: Peaks, spots_um: Array, spacing_um: float, contrast: float) -> int:
    """How many clear peaks the row does not account for. Each spot accounts for one."""
    clear = peaks.position_um[peaks.prominence > _STRAY_SHARE * contrast]
    # A spot that is cut by the scan's end is not fitted, but it is in its place.
    places = np.r_[spots_um[0] - spacing_um, spots_um, spots_um[-1] + spacing_um]
    distance = np.abs(clear[:, None] - places)
    distance[:, [0, -1]] *= 3
    matched = distance.argmin(axis=1)[distance.min(axis=1) < 0.3 * spacing_um]
    return len(clear) - len(set(matched))


def _leftover_scale(fit: Fit) -> float:
    """How much rougher than the noise, at the row's own scale, the scan is without its spots.

    Texture that the camera's noise does not explain makes rows by chance too.
    """
    leftover = replace(fit.profile, y=fit.profile.y - fit.spots.curve)
    z = contrast_sd(leftover, fit.row.spacing_um)[1]
    z = z[np.isfinite(z)]
    return max(1.0, float(np.sqrt(np.mean(z**2)))) if z.size else 1.0


def _about_line(spots: Spots, index: Array) -> tuple[float, float, float, float]:
    """Spacing, variance about the even places, the share of it due to noise, and its χ²."""
    design = np.column_stack([np.ones(len(index)), index])
    covariance = spots.position_covariance[np.ix_(index, index)]
    weighted = np.linalg.solve(covariance, design)
    line = np.linalg.solve(design.T @ weighted, weighted.T @ spots.position_um[index])
    off = spots.position_um[index] - design @ line
    chi_square = float(off @ np.linalg.solve(covariance, off))
    leftover = np.eye(len(index)) - design @ np.linalg.pinv(design)
    free = len(index) - 2
    variance = float(np.sum((leftover @ off) ** 2)) / free
    return float(line[1]), variance, float(np.trace(leftover @ covariance)) / free, chi_square


def _evenness(spots: Spots, index: Array, strays: int) -> Evenness:
    spacing, variance, noise, chi_square = _about_line(spots, index)
    jitter, free = math.sqrt(variance) / abs(spacing), len(index) - 2
    missing = len(spots) - len(index)
    # With gaps uniform from 0.5 to 1.5 spacings, the offsets from the best even row have a density
    # of about N²/√12 in their N − 2 dimensions. The chance is that times the volume of a ball.
    log_ball = free / 2 * math.log(math.pi * free * jitter**2 + 1e-300) - math.lgamma(free / 2 + 1)
    ways = math.comb(len(spots), missing) * math.comb(len(index) + strays, min(strays, 3))
    p_random = math.exp(min(0.0, log_ball + math.log(ways * len(index) ** 2 / math.sqrt(12))))
    allowed = (EVEN_JITTER * spacing) ** 2 + noise * special.chdtri(free, 0.003) / free
    faults = missing + strays
    tidy = variance <= allowed and faults <= len(index) // 7
    long_row = (
        p_random < _LONG_ROW_CHANCE and missing <= len(index) / 3 and strays <= len(index) / 2
    )
    p_even = float(special.chdtrc(free, chi_square / spots.misfit))
    return Evenness(
        jitter, p_even, p_random, faults, (tidy or long_row) and jitter < _LARGEST_JITTER
    )


def _beat_error_um(row: Row, pixel_size_um: float) -> float:
    """The error of a row that spans few pixels, which no amount of light removes.

    Sampling lets through a little of the row's mirror image about the pixels' frequency. As the
    line slips across the pixels, that turns the phase at either end by up to as much.
    """
    per_px = pixel_size_um / row.spacing_um
    leak = math.exp(-2 * (math.pi * KERNEL_PX) ** 2 * (1 - 2 * per_px))
    return leak * row.spacing_um / (2 * math.pi * (row.count - 1))


def _interval(fit: Fit, error_um: float, index: Array, scale: float) -> Estimate:
    """The fit's error, widened by its misfit and by the spots' own scatter about the row."""
    _, variance, noise, chi_square = _about_line(fit.spots, index)
    from_fit = error_um**2 * max(fit.spots.misfit, scale**2)
    from_spots = max(0.0, variance - noise * fit.spots.misfit) / np.sum((index - index.mean()) ** 2)
    # Heights can curve along the row by chance or under an envelope, and only an envelope pulls
    # on the spots. So a share of the pull counts as an error: more where the heights do scatter.
    share = _PULL_DOUBT[not fit.smooth_heights]
    from_fit += (share * fit.envelope_pull * fit.row.spacing_um) ** 2
    from_fit += _beat_error_um(fit.row, fit.profile.step_um) ** 2
    if special.chdtrc(len(index) - 2, chi_square / fit.spots.misfit) > _SCATTER_CHANCE:
        from_spots = 0.0
    total = from_fit + from_spots
    free = total**2 / (
        from_fit**2 / max(5, len(fit.curve) - fit.free) + from_spots**2 / (len(index) - 2)
    )
    half = float(special.stdtrit(free, 0.975)) * math.sqrt(total)
    spacing = fit.row.spacing_um
    return Estimate(spacing, spacing - half, spacing + half)
