"""Fitting length = a·(I − Ic)ⁿ, with a scale for each pipette."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy import special

from pipette_ca.arrays import Array
from pipette_ca.estimate import Estimate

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
    curve: Array = field(repr=False)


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
