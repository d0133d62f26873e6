"""The misfit of the law for any exponent, at the best scales and thresholds."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.law.bisection import boundary
from pipette_ca.law.units import Thresholds, Units

# Ic is searched from 0 up to the lowest current that showed a pattern, evenly in log(I − Ic).
_THRESHOLD_SHARES = 1 - np.geomspace(1, 1e-4, 1200)
#: Where the search for an exponent starts: finely near 0, and out to ±25.
EXPONENTS = np.tan(np.linspace(-1.53, 1.53, 41))


@dataclass(frozen=True, eq=False)
class Surface:
    """χ² over the exponent and the thresholds, with each pipette's scale solved for."""

    units: Units
    weight: Array
    own: bool
    #: (candidates, pipettes)
    thresholds: Array
    #: (pipettes, candidates): weighted sums of squares and products about the means. With a common
    #: threshold there is one row for all.
    xx: Array
    xy: Array
    yy: Array

    @classmethod
    def of(cls, units: Units, weight: Array, kind: Thresholds, roughly: bool = False) -> "Surface":
        member = units.member
        lowest = np.where(member > 0, units.current[:, None], np.inf).min(axis=0)
        shares = np.zeros(1) if kind == "none" else _THRESHOLD_SHARES[:: 8 if roughly else 1]
        thresholds = np.outer(
            shares, lowest if kind == "own" else np.full_like(lowest, lowest.min())
        )
        x, means = np.log(units.current - thresholds[:, units.pipette]), member * weight[:, None]
        dx, dy = (
            own - (own @ means / means.sum(axis=0))[..., units.pipette] for own in (x, units.y)
        )
        sums = (dx**2 @ means, dx * dy @ means, dy**2 @ means)
        if kind != "own":
            sums = (
                sums[0].sum(1, keepdims=True),
                sums[1].sum(1, keepdims=True),
                sums[2].sum(keepdims=True),
            )
        return cls(
            units,
            weight,
            kind == "own",
            thresholds,
            *(np.ascontiguousarray(np.atleast_2d(own).T) for own in sums),
        )

    def misfits(self, n: float) -> Array:
        return self.yy + n * (n * self.xx - 2 * self.xy)

    def misfit(self, n: float) -> float:
        return max(0.0, float(self.misfits(n).min(axis=1).sum()))

    @cached_property
    def exponent(self) -> float:
        if not self.own:
            slopes = (self.xy / self.xx)[0]
            return float(slopes[np.argmax(slopes * self.xy[0])])
        best = int(np.argmin([self.misfit(n) for n in EXPONENTS]))
        low, high = EXPONENTS[[max(best - 1, 0), min(best + 1, len(EXPONENTS) - 1)]]
        return boundary(self._falls, low, high, 1e-4)

    def _falls(self, n: float) -> bool:
        """Whether a larger exponent fits better."""
        best = np.arange(len(self.xx)), self.misfits(n).argmin(axis=1)
        return bool(n * self.xx[best].sum() < self.xy[best].sum())

    @cached_property
    def least(self) -> float:
        return self.misfit(self.exponent)

    def at(self, n: float) -> tuple[Array, Array, Array]:
        """Each pipette's best Ic and log a for this exponent, and each unit's residual."""
        units, means = self.units, self.units.member * self.weight[:, None]
        best = np.broadcast_to(self.misfits(n).argmin(axis=1), len(units.names))
        thresholds = self.thresholds[best, np.arange(len(best))]
        if self.own and (lone := units.member.sum(axis=0) < 2).any():
            # One current says nothing of a threshold, so such a pipette takes the others'.
            thresholds[lone] = np.minimum(thresholds[~lone].mean(), self.thresholds[-1, lone] / 1.1)
        rest = units.y - n * np.log(units.current - thresholds[units.pipette])
        log_scales = rest @ means / means.sum(axis=0)
        return thresholds, log_scales, rest - log_scales[units.pipette]
