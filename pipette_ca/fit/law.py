"""The spacing law λ = a·(I − Ic)ⁿ across recordings, with a scale for each pipette."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from pipette_ca.arrays import Array
from pipette_ca.fit.estimate import Estimate

THEORY_EXPONENT = -0.5
FEWEST_CURRENTS = 3
# Ic is searched from 0 up to this share of the lowest current that showed a pattern.
_HIGHEST_THRESHOLD = 0.9999
_THRESHOLDS = 1500
# No recording is trusted beyond this share, since no two are made exactly alike.
_SMALLEST_ERROR = 1e-3


@dataclass(frozen=True)
class Point:
    """One recording's length (a spacing or a width) and its standard error."""

    pipette: str
    current_nA: float
    length_um: float
    error_um: float


@dataclass(frozen=True, eq=False)
class PowerFit:
    """length = a·(I − Ic)ⁿ. Its intervals are 95 % profile-likelihood ones."""

    exponent: Estimate
    critical_current_nA: Estimate | None
    scales_um: dict[str, float]
    #: SD of the recordings about the law, as a share.
    scatter: float
    #: Columns: current, then the law and its band for a pipette of the mean scale.
    curve: Array


@dataclass(frozen=True, eq=False)
class Law:
    verdict: str
    reason: str
    power_law: PowerFit | None
    threshold_law: PowerFit | None
    bath_width_law: PowerFit | None
    points: tuple[Point, ...]
    notes: tuple[str, ...]

    def to_json(self) -> dict[str, Any]:
        threshold = self.threshold_law and self.threshold_law.critical_current_nA
        return {
            "verdict": self.verdict,
            "reason": self.reason,
            "notes": list(self.notes),
            "n_recordings": len(self.points),
            "n_pipettes": len({point.pipette for point in self.points}),
            "currents_nA": sorted({abs(point.current_nA) for point in self.points}),
            "power_law": _to_json(self.power_law),
            "threshold_law": _to_json(self.threshold_law)
            | {
                "critical_current_nA": threshold and threshold.value,
                "critical_current_ci95": threshold and [threshold.low, threshold.high],
            },
            "bath_width_law": _to_json(self.bath_width_law),
        }


def _to_json(fit: PowerFit | None) -> dict[str, Any]:
    return {
        "exponent": fit and fit.exponent.value,
        "exponent_ci95": fit and [fit.exponent.low, fit.exponent.high],
        "scales_um": fit and fit.scales_um,
        "scatter": fit and fit.scatter,
    }


def judge_law(spacings: Sequence[Point], bath_widths: Sequence[Point] = ()) -> Law:
    """Fit both forms of the law, and judge the theory by the threshold form."""
    notes = []
    if len({point.current_nA > 0 for point in spacings if point.current_nA}) > 1:
        notes.append("The currents have mixed signs; the law uses their magnitudes.")
    if any(point.current_nA == 0 for point in spacings):
        notes.append("A periodic pattern at 0 nA fits no law, and was left out.")
    # A copy of a file is no repeat, and would pass for a recording without scatter.
    points = tuple(dict.fromkeys(point for point in spacings if point.current_nA))
    if len(points) < sum(point.current_nA != 0 for point in spacings):
        notes.append("Recordings with exactly the same result are copies, and count once.")
    names = {point.pipette for point in points}
    if len({name.casefold() for name in names}) < len(names):
        notes.append("Some pipettes' names differ only in letter case, and count as different.")
    threshold = fit_power(points, with_threshold=True)
    if threshold is not None and len(threshold.scales_um) == 1:
        notes.append("All recordings are from one pipette, so the verdict speaks for it alone.")
    verdict, reason = _verdict(threshold, points)
    bath = fit_power([point for point in bath_widths if point.current_nA], with_threshold=False)
    return Law(verdict, reason, fit_power(points, False), threshold, bath, points, tuple(notes))


def _verdict(fit: PowerFit | None, points: Sequence[Point]) -> tuple[str, str]:
    if fit is None:
        own = Counter(name for name, _ in {(p.pipette, abs(p.current_nA)) for p in points})
        currents = max(own.values(), default=0)
        where = f" in the best of {len(own)} pipettes" * (len(own) > 1)
        return "undecided", (
            f"The law cannot be tested: {currents} current{'s' * (currents != 1)} gave a periodic "
            f"pattern{where}, and it takes {FEWEST_CURRENTS} or more in one pipette, with a fourth "
            "current or a repeat to show the scatter."
        )
    n = fit.exponent
    # One more digit where rounding would hide which side of −1/2 a bound is on.
    digits = 3 if THEORY_EXPONENT in (round(n.low, 2), round(n.high, 2)) else 2
    value, low, high = (f"{number:.{digits}f}" for number in (n.value, n.low, n.high))
    measured = f"the exponent is {value} (95 % interval {low} to {high})"
    if not n.holds(THEORY_EXPONENT):
        return "rejected", f"The inverse square root law is rejected: {measured}, not -1/2."
    rivals = " or ".join(str(rival) for rival in (0, -1) if n.holds(rival))
    if rivals:
        return "undecided", (
            f"The data cannot tell the inverse square root law from an exponent of {rivals}: "
            f"{measured}, so record more currents or pipettes."
        )
    return "consistent", f"The spacing is consistent with the inverse square root law: {measured}."


def fit_power(points: Sequence[Point], with_threshold: bool) -> PowerFit | None:
    """Weighted least squares on logarithms; None if the points leave it no freedom.

    Each recording's variance is its own plus a scatter common to all, which the fit estimates.
    """
    names = sorted({point.pipette for point in points})
    member = np.array([[point.pipette == name for name in names] for point in points], float)
    current = np.array([abs(point.current_nA) for point in points])
    free = len(points) - len(names) - 1 - with_threshold
    # Each pipette spends one of its currents on its own scale.
    steps = {pair for own in member.T for pair in pairwise(np.unique(current[own > 0]))}
    if free < 1 or len(steps) < 1 + with_threshold:
        return None
    y = np.log([point.length_um for point in points])
    own = np.maximum([point.error_um / point.length_um for point in points], _SMALLEST_ERROR) ** 2
    # Evenly in log(I_min − Ic), in which the law changes evenly.
    shares = 1 - np.geomspace(1, 1 - _HIGHEST_THRESHOLD, _THRESHOLDS)
    thresholds = current.min() * (shares if with_threshold else np.zeros(1))
    x = np.log(current - thresholds[:, None])

    def solved(common: float) -> _Regression:
        return _Regression.of(x, y, 1 / (own + common), member)

    fit = solved(_common_variance(lambda common: solved(common).misfit.min(), free, y))
    best = int(fit.misfit.argmin())
    allowed = fit.misfit[best] + max(1, fit.misfit[best] / free) * special.fdtri(1, free, 0.95)
    near = fit.misfit <= allowed
    slack = allowed - fit.misfit[near]
    reach = np.sqrt(slack / fit.spread[near])
    exponent = Estimate(
        float(fit.slope[best]),
        float((fit.slope[near] - reach).min()),
        float((fit.slope[near] + reach).max()),
    )
    critical = Estimate(*map(float, (thresholds[best], *thresholds[near][[0, -1]])))
    log_scales = fit.mean_y - fit.slope[best] * fit.mean_x[best]
    grid = np.linspace(current.min(), current.max(), 120)
    lever = np.log(grid - thresholds[near, None]) - fit.mean_x[near].mean(axis=1, keepdims=True)
    middle = fit.mean_y.mean() + fit.slope[near, None] * lever
    level = np.sum(1 / fit.totals) / len(names) ** 2
    half = np.sqrt(slack[:, None] * (level + lever**2 / fit.spread[near, None]))
    band = [middle[near[:best].sum()], (middle - half).min(axis=0), (middle + half).max(axis=0)]
    residual = y - member @ log_scales - fit.slope[best] * x[best]
    return PowerFit(
        exponent,
        critical if with_threshold else None,
        dict(zip(names, np.exp(np.minimum(log_scales, 700)).tolist(), strict=True)),
        math.sqrt(residual @ residual / free),
        np.column_stack([grid, *np.exp(np.clip(band, -50, 50))]),
    )


@dataclass(frozen=True)
class _Regression:
    """y against each row of x, with one slope and an intercept for each pipette."""

    slope: Array
    spread: Array
    misfit: Array
    mean_x: Array
    mean_y: Array
    totals: Array

    @classmethod
    def of(cls, x: Array, y: Array, weight: Array, member: Array) -> "_Regression":
        totals = weight @ member
        mean_x, mean_y = (x * weight) @ member / totals, (y * weight) @ member / totals
        dx, dy = x - mean_x @ member.T, y - member @ mean_y
        spread = dx**2 @ weight
        slope = dx @ (weight * dy) / spread
        return cls(slope, spread, (dy - slope[:, None] * dx) ** 2 @ weight, mean_x, mean_y, totals)


def _common_variance(misfit: Callable[[float], float], free: int, y: Array) -> float:
    """The scatter at which χ² equals its degrees of freedom (Paule and Mandel), by bisection."""
    if misfit(0.0) <= free:
        return 0.0
    low, high = 1e-12, float(np.var(y)) * len(y) + 1e-9
    for _ in range(20):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if misfit(middle) > free else (low, middle)
    return high
