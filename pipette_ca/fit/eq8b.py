"""Eq. 8b, as the dye and the optics show it, fitted to a scan with lmfit."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from pipette_ca.arrays import FWHM_PER_SIGMA, Array, median, percentile
from pipette_ca.fit.row_model import NAMES, PRIORS, RowModel, Values
from pipette_ca.fit.search import Row
from pipette_ca.fit.spots import Spots, place_spots
from pipette_ca.scan.profile import Profile

_BEYOND_SPACINGS = 1.5  # of scan kept at either end of the row, for the baseline
_BASELINE_SPACINGS = 4.0  # between the baseline's knots, too far apart to imitate spots
#: How much spots may differ in height, beyond the envelope. The scan chooses among these.
_HEIGHT_SCATTERS = (0.03, 0.1, 0.4)
# The share of the pedestal that is in doubt at the row's ends, and where, in spacings (centre, σ).
_END_DOUBT, _END_FLANK = 0.1, (0.6, 0.2)
_PAST_LAST_SPOT = 0.3  # spacings: from here outward the scan should only fall
_MISPLACED = 0.08  # spacings
# A fit that leaves its start by more than this has found another row, or none.
_FURTHEST_STRETCH, _FURTHEST_SHIFT = 0.2, 0.4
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


def _first_fit(scan: Profile, row: Row, height: float) -> tuple[RowModel, slice, Values, Array]:
    """The model around ``row``, the samples that it uses, and its parameters and residuals."""
    reach = _BEYOND_SPACINGS * row.spacing_um
    start, stop = np.searchsorted(scan.x_um, [row.first_um - reach, row.positions_um[-1] + reach])
    profile = scan.cut(start, stop)
    # The theory does not say how a row ends, so the outer flanks are not trusted in detail.
    outside = np.maximum(row.first_um - profile.x_um, profile.x_um - row.positions_um[-1])
    flank = np.exp(-0.5 * ((outside / row.spacing_um - _END_FLANK[0]) / _END_FLANK[1]) ** 2)
    troughs = np.interp(row.positions_um[:-1] + row.spacing_um / 2, profile.x_um, profile.y)
    pedestal = max(0.0, float(median(troughs) - percentile(profile.y, 5)))
    profile = profile.doubted(np.hypot(_END_DOUBT * flank * pedestal, _SHAPE_DOUBT * height))
    profile = profile.doubted(_beyond_row(profile, outside / row.spacing_um))
    baseline = profile.background(_BASELINE_SPACINGS * row.spacing_um)
    model = RowModel(profile, row, baseline, height + pedestal, _HEIGHT_SCATTERS[-2])
    p = {"stretch": 0.0, "shift": 0.0} | {name: mean for name, (mean, _) in PRIORS.items()}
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
    solved = model.solve(p)
    residual, weights = solved.residual, solved.weights
    fitted, error = model.row(p), result.params["stretch"].stderr
    spots, half_span = _set_free(model, p), np.ptp(fitted.positions_um) / 2
    near = abs(p["stretch"]) < _FURTHEST_STRETCH and abs(p["shift"]) < _FURTHEST_SHIFT
    has_error = result.errorbars and math.isfinite(error)
    return Fit(
        row=fitted,
        kappa=model.kappa(p),
        converged=bool(result.success) and near,
        spacing_error_um=error * fitted.spacing_um if has_error else None,
        used=used,
        profile=profile,
        curve=model.columns(p) @ weights,
        chi_square=float(np.sum(residual[: len(profile)] ** 2)),
        free=len(p) + len(weights) - 3,
        spots=spots,
        envelope_pull=2 * p["bow"] * (median(spots.fwhm_um) / FWHM_PER_SIGMA / half_span) ** 2,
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


def _surprise(model: RowModel, p: Values) -> float:
    """−2 log of the evidence for the model's scatter of heights, with the envelope refitted."""
    solved = model.solve(p)
    residual = solved.residual
    jacobian = model.jacobian(p, solved)[:, [NAMES.index("slope"), NAMES.index("bow")]]
    residual = residual - jacobian @ np.linalg.lstsq(jacobian, residual, rcond=None)[0]
    volume = np.linalg.slogdet(solved.normal)[1] + np.linalg.slogdet(jacobian.T @ jacobian)[1]
    return (
        residual @ residual / model.misfit
        + volume
        + 2 * model.start.count * math.log(model.scatter)
    )


def _set_free(model: RowModel, p: Values) -> Spots:
    """Let each fitted spot move and stretch on its own, above the row's pedestal."""
    row, envelope, windows = model.row(p), model.shape(p).envelope, model.shape(p).windows
    half = np.linspace(0, 0.5, 257)
    theta = model.spot_shape(p, half)
    peak = (theta - theta[-1]) / (1 - theta[-1])
    width = 2 * float(np.interp(-0.5, -peak, half))
    pedestal = windows.sum(axis=1) * envelope
    longer = model.shape(p | {"start": p["start"] + 0.01, "end": p["end"] + 0.01}).windows
    ends = (longer - windows)[:, [0, -1]]
    return place_spots(
        model.profile,
        row.positions_um,
        np.full(row.count, width * row.spacing_um),
        lambda u: np.interp(np.abs(u) * width, half, peak),
        np.column_stack([pedestal, ends, model.baseline]),
        envelope,
    )
