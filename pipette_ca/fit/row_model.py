"""The least-squares problem of Eq. 8b's row: its shape · (a factor for each spot) + baseline."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import lmfit
import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.fit.row_shape import WIDEST_BLUR, RowShape
from pipette_ca.fit.search import Row
from pipette_ca.scan.profile import Profile
from pipette_ca.theory.optics import harmonics

#: Weak priors (centre, SD) on all but the spacing and the place. They leave a measurable
#: parameter free, and keep the covariance defined where a faint scan cannot measure one.
PRIORS = {
    "log_kappa": (0.7, 2.0),
    "log_blur": (-2.8, 1.0),  # in spacings, on top of the optics
    "log_edge": (-2.0, 0.7),  # softness of the row's ends, in spacings
    "start": (0.5, 0.15),  # from the first spot to the row's start, in spacings
    "end": (0.5, 0.15),
    "slope": (0.0, 1.0),  # the envelope's logarithm, from the row's middle to its end
    "bow": (0.0, 0.15),
}
#: The logarithm of the spacing over the start's, and the row's move in spacings, come first.
NAMES = ("stretch", "shift", *PRIORS)
_CENTRES, _SDS = np.transpose(list(PRIORS.values()))
_LIMITS = np.array([0.5, np.inf, 7, 9, 9, np.inf, np.inf, np.inf, np.inf])

Values = dict[str, float]


@dataclass(frozen=True, eq=False)
class Solved:
    #: Whitened, followed by those of the priors.
    residual: Array
    #: Each spot's own factor, their common height, and the baseline's.
    weights: Array
    design: Array
    normal: Array


@dataclass(frozen=True, eq=False)
class RowModel:
    """The heights and the baseline are linear, and solved at each step. lmfit seeks the rest."""

    profile: Profile
    start: Row
    baseline: Array
    height: float
    scatter: float
    #: The priors count as noise-sized errors would, however large the misfit.
    misfit: float = 1.0
    #: The last shape, which the models with another scatter or misfit share.
    _last: dict[bytes, RowShape] = field(default_factory=dict)

    def row(self, p: Values) -> Row:
        stretch, shift = _bounded(p)[:2]
        spacing = self.start.spacing_um * math.exp(stretch)
        middle = self.start.positions_um.mean() + shift * self.start.spacing_um
        return Row(middle - spacing * (self.start.count - 1) / 2, spacing, self.start.count)

    def kappa(self, p: Values) -> float:
        return math.exp(_bounded(p)[NAMES.index("log_kappa")])

    def spot_shape(self, p: Values, periods: Array) -> Array:
        """Blurred θ in focus, with 1 at its maxima."""
        blur = math.hypot(
            self.profile.blur_um / self.row(p).spacing_um, math.exp(min(p["log_blur"], 9))
        )
        terms = harmonics(self.kappa(p), min(blur, WIDEST_BLUR))
        return np.cos(2 * np.pi * np.outer(periods, np.arange(len(terms)))) @ terms / terms.sum()

    def shape(self, p: Values) -> RowShape:
        values = _bounded(p)
        if (key := values.tobytes()) not in self._last:
            self._last.clear()
            self._last[key] = RowShape(self.profile.x_um, self.profile.blur_um, self.start, values)
        return self._last[key]

    def columns(self, p: Values) -> Array:
        spots = self._seen(self.shape(p).spots)
        return np.column_stack([spots, spots.sum(axis=1), self.baseline])

    def solve(self, p: Values) -> Solved:
        design = np.vstack([self.profile.whiten(self.columns(p)), self._stiffness])
        normal = design.T @ design
        # Columns can be alike, or empty when a trial step takes the row off the scan.
        normal += np.diag(1e-10 * np.diag(normal) + 1e-20 * normal.max())
        weights = np.linalg.solve(normal, design.T @ self._target)
        priors = math.sqrt(self.misfit) * (np.array([p[name] for name in PRIORS]) - _CENTRES) / _SDS
        return Solved(np.r_[self._target - design @ weights, priors], weights, design, normal)

    def jacobian(self, p: Values, solved: Solved) -> Array:
        """The curve's slopes at fixed weights, less what the weights would take up."""
        count, free = self.start.count, np.abs(_bounded(p)) < _LIMITS
        slopes = self.shape(p).slopes(solved.weights[:count] + solved.weights[count])
        slopes = self.profile.whiten(self._seen(slopes * free))
        slopes = np.vstack([slopes, np.zeros((count, len(NAMES)))])
        taken_up = solved.design @ np.linalg.solve(solved.normal, solved.design.T @ slopes)
        priors = math.sqrt(self.misfit) * np.eye(len(PRIORS), len(NAMES), 2) / _SDS[:, None]
        return np.vstack([taken_up - slopes, priors])

    def minimize(self, p: Values) -> tuple[Values, lmfit.minimizer.MinimizerResult]:
        parameters = lmfit.Parameters()
        last: dict[tuple[float, ...], Solved] = {}
        for name in NAMES:
            parameters.add(name, p[name])

        def solved(parameters: lmfit.Parameters) -> Solved:
            key = tuple(parameters.valuesdict().values())
            if key not in last:
                last.clear()
                last[key] = self.solve(parameters.valuesdict())
            return last[key]

        result = lmfit.minimize(
            lambda parameters: solved(parameters).residual,
            parameters,
            Dfun=lambda parameters: self.jacobian(parameters.valuesdict(), solved(parameters)),
            scale_covar=False,
            max_nfev=90,
            ftol=2e-4,
            xtol=1e-7,
            diag=[10, 10, *(1 / _SDS)],
        )
        return dict(result.params.valuesdict()), result

    @cached_property
    def _stiffness(self) -> Array:
        """The prior on each spot's own factor."""
        count = self.start.count
        own = math.sqrt(self.misfit) / (self.scatter * self.height)
        return own * np.eye(count, count + 1 + self.baseline.shape[1])

    @cached_property
    def _target(self) -> Array:
        return np.r_[self.profile.whiten(self.profile.y), np.zeros(self.start.count)]

    def _seen(self, curves: Array) -> Array:
        return curves if self.profile.spread is None else self.profile.spread @ curves


def _bounded(p: Values) -> Array:
    return np.clip([p[name] for name in NAMES], -_LIMITS, _LIMITS)
