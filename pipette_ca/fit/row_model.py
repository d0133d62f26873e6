"""Eq. 8b's row as the camera sees it: envelope · ends · θ · (a factor for each spot) + baseline."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import lmfit
import numpy as np
from scipy import special

from pipette_ca.arrays import Array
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
_WIDEST_BLUR = 0.6  # spacings: it leaves under 0.1 % of the ripple
_ENVELOPE_REACH = 1.7  # half lengths of the row, beyond which the envelope stays level
_STEP = 1e-6
_MOST_KNOWN = 4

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
    #: The spots at the last few values, for this model and those with another scatter or misfit.
    _known: dict[bytes, Array] = field(default_factory=dict)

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
        terms = harmonics(self.kappa(p), min(blur, _WIDEST_BLUR))
        return np.cos(2 * np.pi * np.outer(periods, np.arange(len(terms)))) @ terms / terms.sum()

    def parts(self, p: Values) -> tuple[Array, Array]:
        """The envelope, and a soft window for each spot. The windows add up to 1 within the row."""
        envelope, cells, _ = self._parts(_bounded(p)[None])
        return envelope[0], cells[0]

    def columns(self, p: Values) -> Array:
        spots = self._spots(_bounded(p)[None])[0]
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
        count, values = self.start.count, np.array([p[name] for name in NAMES])
        stepped = np.clip(
            values + _STEP * np.eye(len(NAMES) + 1, len(NAMES), -1), -_LIMITS, _LIMITS
        )
        curves = self._spots(stepped) @ (solved.weights[:count] + solved.weights[count])
        slopes = self.profile.whiten((curves[1:] - curves[0]).T / _STEP)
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

    def _spots(self, values: Array) -> Array:
        """(sets, samples, spots) for several sets of ``values`` at once."""
        if (key := values.tobytes()) not in self._known:
            if len(self._known) > _MOST_KNOWN:
                self._known.clear()
            envelope, cells, theta = self._parts(values)
            spots, spread = cells * (envelope * theta)[..., None], self.profile.spread
            self._known[key] = spots if spread is None else spread @ spots
        return self._known[key]

    def _parts(self, values: Array) -> tuple[Array, Array, Array]:
        stretch, shift, log_kappa, log_blur, log_edge, start, end, slope, bow = values.T[..., None]
        x, count, places = self.profile.x_um, self.start.count, self.start.positions_um
        spacing, half = self.start.spacing_um * np.exp(stretch), np.ptp(places) / 2
        periods = (x - places.mean() - shift * self.start.spacing_um) / spacing + (count - 1) / 2
        optics = (self.profile.blur_um / spacing) ** 2

        u = np.clip((x - places.mean()) / half, -_ENVELOPE_REACH, _ENVELOPE_REACH)
        envelope = np.exp(np.clip(slope * u + bow * (u**2 - 0.5), -9, 9))

        edges = np.tile(np.arange(count + 1) - 0.5, (len(values), 1))
        edges[:, :1], edges[:, -1:] = -start, count - 1 + end
        soft = np.sqrt(optics + np.exp(2 * log_edge))
        cells = -np.diff(special.ndtr((periods[..., None] - edges[:, None]) / soft[..., None]))

        # The optics blur the envelope too, which to first order only displaces θ by σ²·(ln E)′.
        rise = (slope + 2 * bow * u) * (np.abs(u) < _ENVELOPE_REACH) * spacing / half
        phase = 2 * np.pi * np.clip(periods + optics * rise, -0.5, count - 0.5)
        blur = np.minimum(optics + np.exp(2 * log_blur), _WIDEST_BLUR**2)
        kappa = np.exp(log_kappa)
        n = np.arange(len(harmonics(float(kappa.max()), math.sqrt(blur.min()))))
        rho = kappa / (1 + kappa + np.sqrt(1 + 2 * kappa))
        terms = (2 - (n == 0)) * rho**n * np.exp(-2 * np.pi**2 * blur * n**2)
        theta = (np.cos(phase[..., None] * n) @ terms[..., None])[..., 0]
        return envelope, cells, theta / terms.sum(axis=1, keepdims=True)


def _bounded(p: Values) -> Array:
    return np.clip([p[name] for name in NAMES], -_LIMITS, _LIMITS)
