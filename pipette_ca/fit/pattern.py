"""The verdict on one scan: periodic, irregular, localized or none."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pipette_ca.arrays import Array, median
from pipette_ca.estimate import Estimate
from pipette_ca.fit.columns import SPOT_COLUMNS
from pipette_ca.fit.criteria import EVEN_JITTER, SIGNIFICANCE
from pipette_ca.fit.eq8b import Fit, fit_eq8b
from pipette_ca.fit.evenness import Evenness, count_strays, evenness_of
from pipette_ca.fit.gaps import gap_columns
from pipette_ca.fit.impostor import drawn_by
from pipette_ca.fit.interval import spacing_interval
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
from pipette_ca.fit.spots import Peaks, Spots, at_their_tops, gaussian_spots, pick_peaks
from pipette_ca.flags import Finding, raised
from pipette_ca.scan.interior import Interior
from pipette_ca.scan.profile import KERNEL_PX, Profile

_ALTERNATE_SD = 3.0
# A row that was there at rest and changes by less than this share is debris, bleached or moved.
_AT_REST_SD, _AT_REST_SHARE = 4.0, 0.7
_CONTRAST_PER_HEIGHT = 0.65  # of a spot, as the search's filter sees it
# However bright the scan, detail under this share of its range is not searched for spots.
_FINEST_DETAIL = 0.002
# Nor is a ripple of this share of the brightness: a sensor's gain, and interpolation, draw as much.
_FINEST_RIPPLE = 0.015
_DIM_SD = 10.0  # a spot's height over its error; under this the spacing is rarely good to 0.5 %
_SHALLOW_SHARE = 0.25  # of the scan's height at the spots
_POOR_CHI2 = 3.0


@dataclass(frozen=True, eq=False)
class Pattern(Finding):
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
    #: The scan's height at the spots.
    level: float = 0.0
    #: Whether the light or the bore could have drawn the spots just as well.
    may_be_light: bool = False

    @property
    def flags(self) -> set[str]:
        if self.fit is None or self.evidence is None or self.evenness is None:
            return raised(may_be_light=self.may_be_light) | set(filter(None, [self.failure]))
        return raised(
            may_be_light=self.may_be_light,
            dim=self.evidence.z / np.sqrt(len(self.present)) < _DIM_SD,
            shallow=self.evidence.contrast < _SHALLOW_SHARE * self.level,
            missing_spots=self.evenness.faults,
            poor_fit=self.fit.misfit > _POOR_CHI2,
        )

    @property
    def columns(self) -> dict[str, Any]:
        columns: dict[str, Any] = {
            "pattern": self.name,
            "p_periodic": self.p_periodic,
            "n_spots": int(self.present.sum()),
            "jitter": self.evenness and self.evenness.jitter,
            "p_even": self.evenness and self.evenness.p_even,
        }
        columns |= gap_columns(self.spot_table)
        if self.spacing_um is None or self.fit is None:
            return columns
        return columns | {
            "spacing_um": self.spacing_um.value,
            "spacing_lo_um": self.spacing_um.low,
            "spacing_hi_um": self.spacing_um.high,
            "kappa": self.fit.kappa,
            "first_maximum_um": float(self.fit.row.first_um),
            "n_maxima": self.fit.row.count,
        }

    @cached_property
    def spot_table(self) -> pd.DataFrame:
        """The spots that are there, with standard errors that allow for the misfit."""
        if (spots := self.spots) is None:
            return pd.DataFrame(columns=SPOT_COLUMNS)
        scale = np.sqrt(spots.misfit)
        columns = (
            self.present.cumsum(),
            spots.position_um,
            scale * np.sqrt(np.diag(spots.position_covariance)),
            spots.fwhm_um,
            scale * spots.fwhm_error_um,
            spots.height,
            scale * spots.height_error,
        )
        return pd.DataFrame(
            {n: c[self.present] for n, c in zip(SPOT_COLUMNS, columns, strict=True)}
        )


def fit_pattern(scan: Interior) -> Pattern:
    """Search the scan for an even row, fit Eq. 8b to it, and name what it shows."""
    pattern = _named(scan)
    if pattern.spots is None or pattern.present.sum() < FEWEST_SPOTS:
        return pattern
    cause = drawn_by(scan, pattern.spots.position_um[pattern.present])
    if cause == "light":
        return Pattern("localized", 1.0, None, np.zeros(0, bool), failure="drawn_by_light")
    return replace(pattern, may_be_light=cause == "either" and scan.resting is not None)


def _named(scan: Interior) -> Pattern:
    responds = scan.bath_responds or scan.responds
    floor = np.hypot(_FINEST_DETAIL * np.ptp(scan.profile.y), _FINEST_RIPPLE * scan.profile.y)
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
        name = "localized" if responds else "none"
        return Pattern(name, best.p_periodic, spots, present, failure=best.failure)
    evenness = evenness_of(spots, np.arange(len(spots)), 0)
    # That no even row fits uneven spots is no failure.
    failure = None if best.failure == "fit_failed" and not evenness.is_even else best.failure
    spots = at_their_tops(scan.precise, spots)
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
    strays = count_strays(peaks, fit.spots.position_um[present], row.spacing_um, evidence.contrast)
    evenness = evenness_of(fit.spots, np.flatnonzero(present), strays)
    if not evenness.is_even or _peaks_are_uneven(scan.precise, peaks, present.sum(), evenness):
        return refused
    if not fit.converged or fit.spacing_error_um is None:
        return replace(refused, failure="no_covariance" if fit.converged else "fit_failed")
    if _may_be_aliased(scan.profile, fit.row, evidence.contrast):
        return replace(refused, failure="may_be_aliased")
    spacing = spacing_interval(fit, fit.spacing_error_um, np.flatnonzero(present), scale)
    return Pattern(
        name="periodic",
        p_periodic=p_periodic,
        spots=fit.spots,
        present=present,
        evenness=evenness,
        evidence=evidence,
        fit=fit,
        spacing_um=spacing,
        level=float(median(np.interp(fit.row.positions_um, scan.profile.x_um, scan.profile.y))),
    )


def _peaks_are_uneven(profile: Profile, peaks: Peaks, count: int, evenness: Evenness) -> bool:
    """The fit distrusts a row's ends, so it can excuse a stray end spot. The plain peaks do not."""
    if evenness.jitter < EVEN_JITTER / 2 or len(peaks) != count or evenness.faults:
        return False
    return not evenness_of(gaussian_spots(profile, peaks), np.arange(count), 0).is_even


def _may_be_aliased(profile: Profile, row: Row, contrast: float) -> bool:
    """Whether a row too fine for the pixels could beat against them to make so deep a ripple."""
    inside = (profile.x_um >= row.first_um) & (profile.x_um <= row.positions_um[-1])
    sampling = math.exp(-2 * (math.pi * KERNEL_PX * profile.step_um / row.spacing_um) ** 2)
    amplitude = contrast / _CONTRAST_PER_HEIGHT / 2 / sampling
    # Even points of light make a ripple of no more than twice their mean.
    deepest = 2 * profile.passed_by_optics(1 / profile.step_um - 1 / row.spacing_um)
    return bool(amplitude < deepest * profile.y[inside].mean())


def _leftover_scale(fit: Fit) -> float:
    """How much rougher than the noise, at the row's own scale, the scan is without its spots.

    Texture that the camera's noise does not explain makes rows by chance too.
    """
    leftover = replace(fit.profile, y=fit.profile.y - fit.spots.curve)
    z = contrast_sd(leftover, fit.row.spacing_um)[1]
    z = z[np.isfinite(z)]
    return max(1.0, float(np.sqrt(np.mean(z**2)))) if z.size else 1.0
