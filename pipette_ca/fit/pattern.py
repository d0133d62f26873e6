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
from pipette_ca.scan.profile import Profile
from pipette_ca.scan.spots import Peaks, Spots, gaussian_spots, pick_peaks

SIGNIFICANCE = 1e-3
_ALTERNATE_SD = 3.0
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


def classify(profile: Profile, between_um: tuple[float, float], censored: Array) -> Pattern:
    """Find the pattern of a scan. ``censored`` is each sample's doubt from a clipped camera."""
    clear = profile.doubted(np.full(len(profile), _FINEST_DETAIL * np.ptp(profile.y)))
    peaks = pick_peaks(clear, between_um)
    rows, tried = search(clear, between_um)
    best = Pattern("localized", 1.0, None, np.zeros(0, bool))
    for guess in rows:
        row = trimmed(clear, guess, between_um)
        if row is None:
            continue
        found = _examine(profile, row, peaks, tried, censored, between_um)
        if found.name == "periodic":
            return found
        if found.p_periodic < best.p_periodic:
            best = found
    spots = gaussian_spots(profile.doubted(censored), peaks) if len(peaks) else None
    evenness = None
    if spots is not None and len(spots) >= FEWEST_SPOTS:
        evenness = _evenness(spots, np.arange(len(spots)), 0)
    name = "irregular" if len(peaks) >= FEWEST_SPOTS else "localized"
    present = np.ones(len(peaks), bool)
    return Pattern(name, best.p_periodic, spots, present, evenness, failure=best.failure)


def _examine(
    profile: Profile,
    row: Row,
    peaks: Peaks,
    tried: int,
    censored: Array,
    between_um: tuple[float, float],
) -> Pattern:
    evidence = weigh(profile, row)
    refused = Pattern("irregular", chance(evidence, tried), None, np.zeros(0, bool))
    # Generous, since the fit may still improve the row. It only saves fitting a hopeless one.
    if refused.p_periodic > 30 * SIGNIFICANCE or evidence.missing.mean() > 1 / 3:
        return refused
    fit = fit_eq8b(profile.doubted(censored), row, evidence.contrast / 0.65)
    if not fit.converged:
        return replace(refused, failure="fit_failed")
    # At the fitted spacing the ends show more clearly.
    row = trimmed(profile, fit.row, between_um) or fit.row
    if row.count != fit.row.count:
        fit = fit_eq8b(profile.doubted(censored), row, evidence.contrast / 0.65)
    evidence = weigh(profile, fit.row)
    scale = _leftover_scale(fit)
    p_periodic = chance(evidence, tried, scale)
    present = ~evidence.missing
    refused = replace(refused, p_periodic=p_periodic)
    if p_periodic > SIGNIFICANCE or evidence.z_alternate < _ALTERNATE_SD * scale:
        return refused
    if present.sum() < FEWEST_SPOTS:
        return refused
    off_row = np.abs(peaks.position_um[:, None] - fit.spots.position_um[present]).min(axis=1)
    strays = (off_row > 0.3 * row.spacing_um) & (
        peaks.prominence > _STRAY_SHARE * evidence.contrast
    )
    evenness = _evenness(fit.spots, np.flatnonzero(present), int(strays.sum()))
    if not evenness.is_even:
        return refused
    if not fit.converged or fit.spacing_error_um is None:
        return replace(refused, failure="no_covariance" if fit.converged else "fit_failed")
    spacing = _interval(fit, fit.spacing_error_um, np.flatnonzero(present), scale)
    return Pattern("periodic", p_periodic, fit.spots, present, evenness, evidence, fit, spacing)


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


def _interval(fit: Fit, error_um: float, index: Array, scale: float) -> Estimate:
    """The fit's error, widened by its misfit and by the spots' own scatter about the row."""
    _, variance, noise, _ = _about_line(fit.spots, index)
    from_fit = error_um**2 * max(fit.spots.misfit, scale**2)
    from_spots = max(0.0, variance - noise * fit.spots.misfit) / np.sum((index - index.mean()) ** 2)
    # Heights can curve along the row by chance or under an envelope, and only an envelope pulls
    # on the spots. The scan cannot tell which, so half of the pull counts as an error.
    from_fit += (fit.envelope_pull * fit.row.spacing_um / 2) ** 2
    total = from_fit + from_spots
    free = total**2 / (
        from_fit**2 / max(5, len(fit.curve) - fit.free) + from_spots**2 / (len(index) - 2)
    )
    half = float(special.stdtrit(free, 0.975)) * math.sqrt(total)
    spacing = fit.row.spacing_um
    return Estimate(spacing, spacing - half, spacing + half)
