"""Panels of one recording, shared by Figure 3, the overviews and the napari plugin."""

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.image import AxesImage

from pipette_ca.arrays import Array
from pipette_ca.report.style import DATA, FIT
from pipette_ca.results.result import Pictures, Result
from pipette_ca.results.store import evenly_timed

COLOUR_MAP = mpl.colormaps["magma"].with_extremes(bad="0.85")


def upright(result: Result) -> float:
    """The sign that makes calcium point up."""
    return -1.0 if "dye_dims" in result.flags else 1.0


def extent_um(result: Result) -> tuple[float, float]:
    x, half = result.scan["position_um"], result.step_um / 2
    return float(x.iloc[0] - half), float(x.iloc[-1] + half)


def colour_scale() -> PowerNorm:
    """Slightly compressed, so that the spots inside show beside the brighter bath spot."""
    return PowerNorm(0.75, 0, 1)


def normalised(values: Array) -> Array:
    """As a share of the brightest part, which a few noisy samples do not set."""
    finite = values[np.isfinite(values)]
    top = np.percentile(finite, 99.5) if finite.size else 1.0
    return np.clip(values / (top if top > 0 else 1.0), 0, 1)


def kymograph_image(
    result: Result, pictures: Pictures
) -> tuple[Array, tuple[float, float, float, float]]:
    """The change from rest, with position across and time down, and its extent."""
    assert pictures.kymograph is not None
    interval = result.frame_interval_s or 1.0
    change = upright(result) * (pictures.kymograph - pictures.resting)
    extent = (
        *extent_um(result),
        pictures.times_s[-1] + interval / 2,
        pictures.times_s[0] - interval / 2,
    )
    return evenly_timed(normalised(change), pictures.times_s, interval), extent


def draw_kymograph(axes: Axes, result: Result, pictures: Pictures) -> AxesImage:
    rows, extent = kymograph_image(result, pictures)
    return axes.imshow(
        rows, COLOUR_MAP, colour_scale(), extent=extent, aspect="auto", interpolation="nearest"
    )


def draw_steps(axes: Axes, result: Result, pictures: Pictures) -> None:
    """The whole file's kymograph, with a numbered bar beside each step."""
    assert pictures.whole_file is not None and pictures.whole_extent is not None
    rows = normalised(upright(result) * pictures.whole_file)
    axes.imshow(
        rows, COLOUR_MAP, colour_scale(), extent=tuple(pictures.whole_extent), aspect="auto"
    )
    beside: dict[str, Any] = {"transform": axes.get_yaxis_transform(), "clip_on": False}
    for number, ends in enumerate(np.asarray(pictures.steps_s), 1):
        own = ends[0] <= (result.stationary_start_s or 0) <= ends[1]
        gap = np.array([1, -1]) * 0.004 * pictures.whole_extent[2]
        axes.plot(
            [1.02] * 2, ends + gap, color=FIT if own else "0.6", solid_capstyle="butt", **beside
        )
        axes.text(1.04, ends.mean(), str(number), va="center", fontsize=6, **beside)


def response(result: Result, column: str = "fluorescence") -> Array:
    """A column of the scan as the change from rest, upright."""
    return upright(result) * (result.scan[column] - result.scan["resting"]).to_numpy(float)


def response_label(result: Result) -> str:
    quantity = "F" if "no_rest" in result.flags else "ΔF"
    return f"{'−' * (upright(result) < 0)}{quantity} (counts)"


def maxima_marks(result: Result, lift: float) -> tuple[Array, Array]:
    """Where to mark the maxima of Eq. 8b: ``lift`` above its curve."""
    if result.first_maximum_um is None or result.spacing_um is None:
        return np.empty(0), np.empty(0)
    maxima = result.first_maximum_um + result.spacing_um * np.arange(result.n_maxima or 0)
    curve = np.nan_to_num(response(result, "fit"))
    return maxima, np.interp(maxima, result.scan["position_um"], curve) + lift


def draw_scan(axes: Axes, result: Result, colour: str = DATA) -> None:
    """The stationary scan, with Eq. 8b's curve and maxima where it is periodic."""
    x, y, fit = result.scan["position_um"].to_numpy(), response(result), response(result, "fit")
    low, high = min(0.0, np.nanmin(y)), max(np.nanmax(y), 1e-9)
    axes.plot(x, y, color=colour, linewidth=1.3, label="Scan")
    if result.spacing_um is not None:
        axes.plot(x, fit, color=FIT, linewidth=0.7, label="Eq. 8b")
        marks = maxima_marks(result, 0.09 * (high - low))
        axes.plot(*marks, "v", color=FIT, markersize=2.6, mew=0, label="Maxima of Eq. 8b")
    axes.set(xlim=extent_um(result), ylim=(low - 0.03 * (high - low), high + 0.15 * (high - low)))


def spacing_text(result: Result) -> str:
    if result.spacing_um is None or result.spacing_hi_um is None:
        if result.mean_gap_um is None:
            return result.pattern or result.status
        return f"{result.pattern}, gaps {result.mean_gap_um:.2f} ± {result.gap_sd_um:.2f} µm"
    half = result.spacing_hi_um - result.spacing_um
    digits = int(np.clip(np.ceil(-np.log10(half)) + (f"{half:e}"[0] == "1"), 0, 5))
    return f"λ = {result.spacing_um:.{digits}f} ± {half:.{digits}f} µm"
