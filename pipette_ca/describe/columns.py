"""The columns of a result's row, and its flags."""

import math
from typing import Any

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.fit.pattern import Pattern
from pipette_ca.flags import FLAGS
from pipette_ca.imaging.psf import Psf
from pipette_ca.scan.axis import sample_band
from pipette_ca.scan.observe import Observation
from pipette_ca.settings import DEFAULT_SOURCE, Settings
from pipette_ca.stack import Stack
from pipette_ca.theory.steady import influx_from_spacing
from pipette_ca.theory.units import Medium

_DIM_SD = 10.0  # a spot's height over its error; under this the spacing is rarely good to 0.5 %
_SHALLOW_SHARE = 0.25  # of the scan's height at the spots
_COARSE_FWHM_PX = 1.5
_POOR_CHI2 = 3.0


def ordered(flags: dict[str, Any]) -> tuple[str, ...]:
    """The flags that are set, in the order of the manual."""
    return tuple(sorted((name for name, on in flags.items() if on), key=list(FLAGS).index))


def setting_columns(settings: Settings) -> dict[str, Any]:
    return {
        "pipette": settings.experiment.pipette,
        "current_nA": settings.experiment.current_nA,
        "excluded": settings.experiment.exclude or None,
        "pixel_size_um": settings.camera.pixel_size_um,
        "pixel_size_source": settings.sources.get("camera.pixel_size_um"),
        "frame_interval_s": settings.camera.frame_interval_s,
        "settings": settings.provenance(),
    }


def setting_flags(stack: Stack, settings: Settings, psf: Psf) -> dict[str, Any]:
    assumed = settings.sources.get("camera.frame_interval_s") == DEFAULT_SOURCE
    return {
        "simulated": stack.simulated or settings.experiment.simulated,
        "frame_interval_assumed": assumed and len(stack) > 1,
        "pixel_size_suspect": not settings.optics.suits(settings.camera.pixel_size_um or 1),
        "coarse_pixels": psf.fwhm_px < _COARSE_FWHM_PX,
        "no_current": settings.experiment.current_nA is None,
        "excluded": settings.experiment.exclude,
    }


def observation_columns(seen: Observation, times_s: Array) -> dict[str, Any]:
    still, pixel = seen.stationary, seen.pixel_size_um
    tip, shifts = seen.tip + still.patch.box.origin, still.patch.shifts
    return {
        "tip_x_px": float(tip[0]),
        "tip_y_px": float(tip[1]),
        "axis_angle_deg": seen.line.angle_deg,
        "width_px": seen.width_px,
        "current_on_s": still.timing.on_s,
        "current_off_s": still.timing.off_s,
        "stationary_start_s": float(times_s[still.window[0]]),
        "stationary_stop_s": float(times_s[still.window[-1]]),
        "bath_fwhm_um": seen.bath and seen.bath.fwhm_px * pixel,
        "bath_fwhm_error_um": seen.bath and seen.bath.fwhm_error_px * pixel,
        "drift_px": None if shifts is None else float(np.hypot(*np.ptp(shifts, axis=0))),
        "bleaching_per_s": still.bleaching_per_s or None,
    }


def observation_flags(seen: Observation, line_given: bool) -> dict[str, Any]:
    still, bath = seen.stationary, seen.bath
    switched = still.rest is not None
    flags = {
        "dye_dims": seen.interior.sign < 0,
        "dark_frames": len(still.lit) < len(still.patch.stack),
        "no_rest": not switched,
        "already_on": switched and still.timing.on_s is None,
        "never_off": switched and still.timing.off_s is None,
        "several_responses": still.several_responses,
        "line_reversed": math.isfinite(seen.interior.between_um[1]),
        "not_stationary": not still.settled,
        "drift": still.patch.shifts is not None,
        "bleaching": still.bleaching_per_s,
        "hot_pixels": still.patch.hot[0].size,
        "cosmic_rays": any(still.patch.cosmic_rays.values()),
        "debris": seen.interior.has_debris,
        "clipped": still.clipped[seen.sampler.rows, seen.sampler.columns].any(),
        "bent": seen.bent,
        "no_bath_spot": bath is None and not line_given,
        "line_off_image": line_given and not seen.coverage[seen.distance_px >= 0].all(),
    }
    if bath is not None:
        height, width = still.active.shape
        x, y = bath.centre
        flags["bath_at_edge"] = min(x, y, width - 1 - x, height - 1 - y) < 0.7 * bath.fwhm_px
        clear = seen.distance_px[seen.inside] * seen.pixel_size_um > seen.interior.between_um[0]
        ridge = sample_band(
            still.response, seen.line, seen.distance_px[seen.inside][clear], np.zeros(1)
        )
        brightest = np.nanmax(ridge * seen.interior.sign, initial=0)
        flags["weak_bath"] = abs(bath.height) * bath.profile[0] < brightest
    return flags


def pattern_columns(pattern: Pattern, settings: Settings) -> dict[str, Any]:
    columns: dict[str, Any] = {
        "pattern": pattern.name,
        "p_periodic": pattern.p_periodic,
        "n_spots": int(pattern.present.sum()),
        "jitter": pattern.evenness and pattern.evenness.jitter,
        "p_even": pattern.evenness and pattern.evenness.p_even,
    }
    if (spacing := pattern.spacing_um) is not None and pattern.fit is not None:
        medium = Medium.of(settings)
        influx, low, high = (
            influx_from_spacing(value, medium.space_constant_um, medium.mobility)
            for value in (spacing.value, spacing.high, spacing.low)
        )
        columns |= {
            "spacing_um": spacing.value,
            "spacing_lo_um": spacing.low,
            "spacing_hi_um": spacing.high,
            "influx": influx,
            "influx_lo": low,
            "influx_hi": high,
            "kappa": pattern.fit.kappa,
            "first_maximum_um": float(pattern.fit.row.first_um),
            "n_maxima": pattern.fit.row.count,
        }
    return columns


def pattern_flags(pattern: Pattern, seen: Observation) -> dict[str, Any]:
    flags: dict[str, Any] = {pattern.failure: True} if pattern.failure else {}
    if pattern.fit is None or pattern.evidence is None or pattern.evenness is None:
        return flags
    fit = pattern.fit
    level = np.median(
        np.interp(fit.row.positions_um, seen.interior.profile.x_um, seen.interior.profile.y)
    )
    return flags | {
        "dim": pattern.evidence.z / np.sqrt(fit.row.count) < _DIM_SD,
        "shallow": pattern.evidence.contrast < _SHALLOW_SHARE * level,
        "missing_spots": pattern.evenness.faults,
        "poor_fit": fit.misfit > _POOR_CHI2,
    }
