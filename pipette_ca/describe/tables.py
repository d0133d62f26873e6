"""A recording's own tables: its scan, its spots and their kinetics."""

from dataclasses import asdict

import numpy as np
import pandas as pd

from pipette_ca.arrays import Array
from pipette_ca.fit import monotone
from pipette_ca.fit.pattern import Pattern
from pipette_ca.record import KINETICS_COLUMNS, SCAN_COLUMNS, SPOT_COLUMNS
from pipette_ca.scan.kinetics import follow, spot_trace
from pipette_ca.scan.levels import References, levels_along
from pipette_ca.scan.observe import Observation
from pipette_ca.scan.sharpen import Sharpener


def scan_table(
    seen: Observation, references: References, kd_uM: float, sharpen: Sharpener
) -> tuple[pd.DataFrame, dict[str, bool]]:
    """The stationary scan in counts and µM, and the flags of its calibration."""
    still = seen.stationary
    table = pd.DataFrame(np.nan, range(len(seen.distance_px)), SCAN_COLUMNS)
    table["position_um"] = seen.position_um
    table["resting"] = 0.0 if still.rest is None else seen.sampler(still.rest)
    variance = (
        seen.sampler.weights.power(2) @ still.variance[seen.sampler.rows, seen.sampler.columns]
    )
    table["error"] = np.where(seen.coverage > 0, np.sqrt(variance), np.nan)
    table["fluorescence"] = seen.sampler(still.active)
    table["sharpened"] = seen.sampler(sharpen(still.active))
    table["saturated"] = False
    levels = levels_along(seen, references, seen.sampler)
    sharp = levels_along(seen, references, lambda image: seen.sampler(sharpen(image)))
    if levels is None or sharp is None:
        return table, {"uncalibrated": True}
    fluorescence = table["fluorescence"].to_numpy() * still.unbleached
    table["calcium_uM"] = levels.calcium_uM(fluorescence, kd_uM)
    table["saturated"] = levels.saturated(fluorescence)
    table["calcium_sharpened_uM"] = sharp.calcium_uM(table["sharpened"] * still.unbleached, kd_uM)
    return table, {
        "saturated": table["saturated"].any(),
        "reference_shifted": levels.shifted,
        "calibration_mismatch": levels.contradicted,
    }


def add_models(
    table: pd.DataFrame, seen: Observation, pattern: Pattern, gamma: float
) -> dict[str, float]:
    """Fill in each model's curve, and return its reduced χ² over the same samples."""
    fit, spots = pattern.fit, pattern.spots
    used = fit.used if fit is not None else slice(0, len(seen.interior.profile))
    profile = seen.interior.precise.cut(used.start, used.stop)
    models = {
        ("monotone_fit", "chi2_monotone"): (monotone.fit_monotone(profile, gamma), monotone.FREE)
    }
    if spots is not None:
        models["free_fit", "chi2_free_spots"] = spots.curve, spots.free
    if fit is not None:
        models["fit", "chi2_eq8b"] = fit.curve, fit.free
    under = table["resting"].to_numpy().copy()
    if seen.bath is not None:
        under += seen.sampler(seen.bath.image(seen.stationary.active.shape))
    rows = np.arange(len(table))[seen.inside][used]
    misfits = {}
    for (column, name), (curve, free) in models.items():
        table.loc[rows, column] = under[rows] + seen.interior.sign * curve
        residual = profile.whiten(profile.y - curve)
        misfits[name] = float(residual @ residual) / max(1, len(profile) - free)
    return misfits


def spot_table(pattern: Pattern) -> pd.DataFrame:
    spots = pattern.spots
    if spots is None:
        return pd.DataFrame(columns=SPOT_COLUMNS)
    scale = np.sqrt(spots.misfit)
    columns = (
        pattern.present.cumsum(),
        spots.position_um,
        scale * np.sqrt(np.diag(spots.position_covariance)),
        spots.fwhm_um,
        scale * spots.fwhm_error_um,
        spots.height,
        scale * spots.height_error,
    )
    return pd.DataFrame({n: c[pattern.present] for n, c in zip(SPOT_COLUMNS, columns, strict=True)})


def kinetics_tables(
    seen: Observation, spots: pd.DataFrame, times_s: Array
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each spot's times, and its unsharpened trace. The bath spot is number 0."""
    still = seen.stationary
    response = np.concatenate([seen.sampler(chunk) for chunk in still.patch.chunks()])
    response *= np.exp(still.bleaching_per_s * times_s)[:, None]
    if still.timing.rest:
        response -= response[still.timing.rest].mean(axis=0)
    places = list(zip(spots["spot"], spots["position_um"], spots["width_um"], strict=True))
    if seen.bath is not None:
        centre = seen.line.distance_to(seen.bath.centre) * seen.pixel_size_um
        places.insert(0, (0, centre, seen.bath.fwhm_px * seen.pixel_size_um))
    rows, traces = [], {"time_s": times_s}
    for number, position, width in places:
        trace = spot_trace(response, seen.position_um, position, width)
        traces[f"spot_{number}" if number else "bath"] = trace
        kinetics = follow(trace, times_s, still.timing, still.window)
        rows.append({"spot": number, "position_um": position, **asdict(kinetics)})
    kinetics_table = pd.DataFrame(rows, columns=KINETICS_COLUMNS).astype(float)
    return kinetics_table.astype({"spot": int}), pd.DataFrame(traces)
