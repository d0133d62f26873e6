"""Eq. 8b beside its rivals, free spots and the monotone profile, over the same samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.fit import monotone
from pipette_ca.fit.pattern import Pattern
from pipette_ca.flags import Finding
from pipette_ca.scan.interior import Interior
from pipette_ca.theory.steady import influx_from_spacing
from pipette_ca.theory.units import Medium


@dataclass(frozen=True, eq=False)
class Models(Finding):
    """By name: "eq8b", "free_spots" and "monotone", as far as each was fitted."""

    #: The change from rest at the interior's samples; NaN outside those that were fitted.
    curves: dict[str, Array]
    reduced_chi2: dict[str, float]
    #: Of the last model fitted, over the error that each sample had in that fit.
    residual_sd: Array
    #: The A of Eq. 8b that the spacing implies, with its 95 % interval.
    influx: tuple[float, ...]

    @property
    def columns(self) -> dict[str, Any]:
        influx = dict(zip(("influx", "influx_lo", "influx_hi"), self.influx, strict=False))
        return influx | {f"chi2_{name}": value for name, value in self.reduced_chi2.items()}


def compare_models(scan: Interior, pattern: Pattern, medium: Medium) -> Models:
    used = slice(0, len(scan.precise)) if pattern.fit is None else pattern.fit.used
    profile = scan.precise.cut(used.start, used.stop)
    fitted = {"monotone": (monotone.fit_monotone(profile, medium.gamma), monotone.FREE)}
    if pattern.spots is not None:
        fitted["free_spots"] = pattern.spots.curve, pattern.spots.free
    if pattern.fit is not None:
        fitted["eq8b"] = pattern.fit.curve, pattern.fit.free
    curves, misfits, residual_sd = {}, {}, np.full(len(scan.precise), np.nan)
    for name, (curve, free) in fitted.items():
        curves[name] = np.full(len(scan.precise), np.nan)
        curves[name][used] = curve
        curves[name] *= scan.sign * scan.ripple
        residual = profile.whiten(profile.y - curve)
        residual_sd[used] = scan.sign * (profile.y - curve) / np.sqrt(profile.band[0])
        misfits[name] = float(residual @ residual) / max(1, len(profile) - free)
    spacing = pattern.spacing_um
    influx = tuple(
        influx_from_spacing(value, medium.space_constant_um, medium.mobility)
        for value in ((spacing.value, spacing.high, spacing.low) if spacing else ())
    )
    return Models(curves, misfits, residual_sd, influx)
