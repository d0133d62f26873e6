"""Eq. 8b, as the dye and the optics show it, fitted to a scan with lmfit."""

import math
from dataclasses import dataclass, replace

import lmfit
import numpy as np
from scipy import ndimage, special

from pipette_ca.arrays import FWHM_PER_SIGMA, Array
from pipette_ca.fit.search import Row
from pipette_ca.fit.spots import Spots, place_spots
from pipette_ca.scan.profile import Profile, spline_basis
from pipette_ca.theory.optics import periodic_occupancy

_BEYOND_SPACINGS = 1.5  # of scan kept at either end of the row, for the baseline
_BASELINE_SPACINGS = 4.0  # between the baseline's knots, too far apart to imitate spots
#: How much spots may differ in height, beyond the envelope. The scan chooses among these.
_HEIGHT_SCATTERS = (0.03, 0.1, 0.4)
#: Weak priors (centre, SD) on all but the spacing and the place. They leave a measurable
#: parameter free, and keep the covariance defined where a faint scan cannot measure one.
_PRIORS = {
    "log_kappa": (0.7, 2.0),
    "log_blur": (-2.8, 1.0),  # in spacings, on top of the optics
    "log_edge": (-2.0, 0.7),  # softness of the row's ends, in spacings
    "start": (0.5, 0.15),  # from the first spot to the row's start, in spacings
    "end": (0.5, 0.15),
    "tilt": (0.0, 1.0),  # the envelope's logarithm, from the row's middle to its end
    "bow": (0.0, 0.15),
}
# The share of the pedestal that is in doubt at the row's ends, and where, in spacings (centre, σ).
_END_DOUBT, _END_FLANK = 0.1, (0.6, 0.2)
_PAST_LAST_SPOT = 0.3  # spacings: from here outward the scan should only fall
_MISPLACED = 0.08  # spacings
# A fit that leaves its start by more than this has found another row, or none.
_FURTHEST_STRETCH, _FURTHEST_SHIFT = 0.2, 0.4
_WIDEST_BLUR = 0.6  # spacings: it leaves under 0.1 % of the ripple
_ENVELOPE_REACH = 1.7  # half lengths of the row, beyond which the envelope stays level
# However many photons there are, no spot is taken to have the model's shape more closely than this.
_SHAPE_DOUBT = 0.003


@dataclass(frozen=True, eq=False)
class Fit:
    """Eq. 8b over the samples ``used`` of a scan. Errors are for the noise alone."""

    row: Row
    kappa: float
    converged: bool
    #: None where lmfit could give no covariance.
    spacing_error_um: float | None
    used: slice
    profile: Profile
    curve: Array
    chi_square: float
    free: int
    #: The same spots, each at its own place.
    spots: Spots
    #: The share by which the envelope's curvature moved the visible spacing off the fitted one.
    envelope_pull: float
    #: Whether enough spots follow the envelope closely to show that it is real.
    smooth_heights: bool

    @property
    def misfit(self) -> float:
        return max(1.0, self.chi_square / max(1, len(self.curve) - self.free))


@dataclass(frozen=True, eq=False)
class _Model:
    """envelope · ends · θ · (1 + a factor for each spot) + baseline.

    The heights and the baseline are linear, so they are solved for at every step, and lmfit
    searches the rest.
    """

    profile: Profile
    start: Row
    baseline: Array
    height: float
    scatter: float
    #: The priors count as noise-sized errors would, however large the misfit.
    misfit: float = 1.0

    def row(self, p: dict[str, float]) -> Row:
        spacing = self.start.spacing_um * math.exp(_bounded(p["stretch"] - 1, 0.5))
        middle = self.start.positions_um.mean() + (p["shift"] - 1) * self.start.spacing_um
        return Row(middle - spacing * (self.start.count - 1) / 2, spacing, self.start.count)

    def occupancy(self, p: dict[str, float], periods: Array) -> Array:
        """Blurred θ, with 1 at its maxima."""
        blur = math.hypot(self._optical_blur(p), math.exp(_bounded(p["log_blur"], 9)))
        kappa = math.exp(_bounded(p["log_kappa"], 7))
        theta = periodic_occupancy(np.r_[0, periods], 1, 0, kappa, min(blur, _WIDEST_BLUR))
        return theta[1:] / theta[0]

    def envelope(self, p: dict[str, float]) -> Array:
        spots = self.start.positions_um
        u = np.clip(
            (self.profile.x_um - spots.mean()) / (np.ptp(spots) / 2),
            -_ENVELOPE_REACH,
            _ENVELOPE_REACH,
        )
        return np.exp(np.clip(p["tilt"] * u + p["bow"] * (u**2 - 0.5), -9, 9))

    def cells(self, p: dict[str, float], periods: Array) -> Array:
        """Soft windows, one for each spot, which add up to 1 within the row."""
        edges = np.arange(self.start.count + 1) - 0.5
        edges[[0, -1]] = -p["start"], self.start.count - 1 + p["end"]
        soft = math.hypot(self._optical_blur(p), math.exp(_bounded(p["log_edge"], 9)))
        return -np.diff(special.ndtr((periods[:, None] - edges) / soft), axis=1)

    def columns(self, p: dict[str, float]) -> Array:
        row = self.row(p)
        periods = (self.profile.x_um - row.first_um) / row.spacing_um
        envelope = self.envelope(p)
        # The optics blur the envelope too, which to first order only displaces θ by σ²·(ln E)′.
        seen = periods + self._optical_blur(p) ** 2 * np.gradient(
            np.log(envelope), periods[1] - periods[0]
        )
        theta = self.occupancy(p, np.clip(seen, -0.5, row.count - 0.5))
        spots = self.cells(p, periods) * (theta * envelope)[:, None]
        return np.column_stack([spots, spots.sum(axis=1), self.baseline])

    def solve(self, p: dict[str, float]) -> tuple[Array, Array, Array]:
        """The residuals with their priors, the linear weights, and their normal matrix."""
        count, y = self.start.count, self.profile.whiten(self.profile.y)
        design = self.profile.whiten(self.columns(p))
        normal = design.T @ design
        stiffness = math.sqrt(self.misfit) / (self.scatter * self.height)
        diagonal = np.einsum("ii->i", normal)
        diagonal *= 1 + 1e-10
        diagonal[:count] += stiffness**2
        weights = np.linalg.solve(normal, design.T @ y)
        priors = [math.sqrt(self.misfit) * (p[k] - mean) / sd for k, (mean, sd) in _PRIORS.items()]
        return np.r_[y - design @ weights, stiffness * weights[:count], priors], weights, normal

    def minimize(
        self, p: dict[str, float]
    ) -> tuple[dict[str, float], lmfit.minimizer.MinimizerResult]:
        parameters = lmfit.Parameters()
        for name, value in p.items():
            # Away from 0, since the steps of MINPACK's derivatives scale with the value.
            parameters.add(name, value + 20)

        def values(parameters: lmfit.Parameters) -> dict[str, float]:
            return {name: parameter.value - 20 for name, parameter in parameters.items()}

        result = lmfit.minimize(
            lambda parameters: self.solve(values(parameters))[0],
            parameters,
            scale_covar=False,
            max_nfev=900,
            ftol=2e-4,
            xtol=1e-7,
            epsfcn=1e-14,
            diag=[1 / _PRIORS[name][1] if name in _PRIORS else 10 for name in p],
        )
        return values(result.params), result

    def _optical_blur(self, p: dict[str, float]) -> float:
        return self.profile.blur_um / self.row(p).spacing_um


def _bounded(value: float, limit: float) -> float:
    return min(limit, max(-limit, value))


def _first_fit(
    scan: Profile, row: Row, height: float
) -> tuple[_Model, slice, dict[str, float], Array]:
    """The model around ``row``, the samples that it uses, and its parameters and residuals."""
    reach = _BEYOND_SPACINGS * row.spacing_um
    start, stop = np.searchsorted(scan.x_um, [row.first_um - reach, row.positions_um[-1] + reach])
    profile = scan.cut(start, stop)
    # The theory does not say how a row ends, so the outer flanks are not trusted in detail.
    outside = np.maximum(row.first_um - profile.x_um, profile.x_um - row.positions_um[-1])
    flank = np.exp(-0.5 * ((outside / row.spacing_um - _END_FLANK[0]) / _END_FLANK[1]) ** 2)
    troughs = np.interp(row.positions_um[:-1] + row.spacing_um / 2, profile.x_um, profile.y)
    pedestal = max(0.0, float(np.median(troughs) - np.percentile(profile.y, 5)))
    profile = profile.doubted(np.hypot(_END_DOUBT * flank * pedestal, _SHAPE_DOUBT * height))
    profile = profile.doubted(_beyond_row(profile, outside / row.spacing_um))
    baseline = spline_basis(profile.x_um, _BASELINE_SPACINGS * row.spacing_um)
    model = _Model(profile, row, baseline, height + pedestal, _HEIGHT_SCATTERS[-2])
    p = {"stretch": 1.0, "shift": 1.0} | {name: mean for name, (mean, _) in _PRIORS.items()}
    p["log_kappa"] = math.log(np.clip(height / (pedestal + 1e-9 * height), 0.1, 5))
    p, result = model.minimize(p)
    return model, slice(start, stop), p, result.residual[: len(profile)]


def fit_eq8b(scan: Profile, row: Row, height: float) -> Fit:
    """Refine ``row``, whose spots have about this ``height``."""
    model, used, p, residual = _first_fit(scan, row, height)
    # The ends of a shallow row pull the search outward, and the doubts were placed by its guess.
    moved = np.abs(model.row(p).positions_um - row.positions_um).max() / row.spacing_um
    if _MISPLACED < moved < 0.5:
        model, used, p, residual = _first_fit(scan, model.row(p), height)
    profile, misfit = model.profile, max(1.0, float(np.mean(residual**2)))
    choices = [replace(model, scatter=scatter, misfit=misfit) for scatter in _HEIGHT_SCATTERS]
    model = min(choices, key=lambda choice: _surprise(choice, p))
    p, result = model.minimize(p)
    residual, weights, _ = model.solve(p)
    fitted, error = model.row(p), result.params["stretch"].stderr
    spots, half_span = _set_free(model, p), np.ptp(fitted.positions_um) / 2
    near = abs(p["stretch"] - 1) < _FURTHEST_STRETCH and abs(p["shift"] - 1) < _FURTHEST_SHIFT
    has_error = result.errorbars and math.isfinite(error)
    return Fit(
        row=fitted,
        kappa=math.exp(_bounded(p["log_kappa"], 7)),
        converged=bool(result.success) and near,
        spacing_error_um=error * fitted.spacing_um if has_error else None,
        used=used,
        profile=profile,
        curve=model.columns(p) @ weights,
        chi_square=float(np.sum(residual[: len(profile)] ** 2)),
        free=len(p) + len(weights) - 3,
        spots=spots,
        envelope_pull=2 * p["bow"] * (np.median(spots.fwhm_um) / FWHM_PER_SIGMA / half_span) ** 2,
        smooth_heights=model.scatter == _HEIGHT_SCATTERS[0] and row.count > 4,
    )


def _beyond_row(profile: Profile, outside: Array) -> Array:
    """Doubt for what rises again past the row's ends, such as a spot cut by the image's edge."""
    doubt, middle = np.zeros(len(profile)), outside.argmin()
    for outward in (np.arange(middle, len(profile)), np.arange(middle, -1, -1)):
        side = outward[outside[outward] > _PAST_LAST_SPOT]
        if side.size:
            sd = np.sqrt(profile.band[0, side])
            rise = profile.y[side] - np.minimum.accumulate(profile.y[side] + 4 * sd)
            doubt[side] = 5 * np.maximum.accumulate(rise.clip(0))
    return ndimage.maximum_filter1d(doubt, 3)


def _surprise(model: _Model, p: dict[str, float]) -> float:
    """−2 log of the evidence for the model's scatter of heights, with the envelope refitted."""
    residual, _, normal = model.solve(p)
    slopes = [(model.solve(p | {k: p[k] + 1e-4})[0] - residual) / 1e-4 for k in ("tilt", "bow")]
    jacobian = np.transpose(slopes)
    residual = residual - jacobian @ np.linalg.lstsq(jacobian, residual, rcond=None)[0]
    volume = np.linalg.slogdet(normal)[1] + np.linalg.slogdet(jacobian.T @ jacobian)[1]
    return (
        residual @ residual / model.misfit
        + volume
        + 2 * model.start.count * math.log(model.scatter)
    )


def _set_free(model: _Model, p: dict[str, float]) -> Spots:
    """Let each fitted spot move and stretch on its own, above the row's pedestal."""
    row, envelope = model.row(p), model.envelope(p)
    half = np.linspace(0, 0.5, 257)
    theta = model.occupancy(p, half)
    peak = (theta - theta[-1]) / (1 - theta[-1])
    width = 2 * float(np.interp(-0.5, -peak, half))
    periods = (model.profile.x_um - row.first_um) / row.spacing_um
    pedestal = model.cells(p, periods).sum(axis=1) * envelope
    ends = model.cells(p | {"start": p["start"] + 0.01, "end": p["end"] + 0.01}, periods)
    ends = (ends - model.cells(p, periods))[:, [0, -1]]
    return place_spots(
        model.profile,
        row.positions_um,
        np.full(row.count, width * row.spacing_um),
        lambda u: np.interp(np.abs(u) * width, half, peak),
        np.column_stack([pedestal, ends, model.baseline]),
        envelope,
    )
