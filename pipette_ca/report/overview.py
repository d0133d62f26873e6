"""One picture to check a recording by: where it was sampled, when, and how well it was fitted."""

import numpy as np
from matplotlib.axes import Axes

from pipette_ca.errors import PipetteError
from pipette_ca.imaging.line import Line
from pipette_ca.report import panels
from pipette_ca.report.style import FAINT, FIT, OTHER, StyledFigure, axes_at, styled, text_at
from pipette_ca.results.result import Pictures, Result

_MARK = "#56B4E9"


def overview_png(result: Result) -> bytes:
    return draw_overview(result).png()


def draw_overview(result: Result) -> StyledFigure:
    pictures = result.pictures
    if pictures is None:
        raise PipetteError(f"{result.recording}: it failed, so it has no plot. {result.message}")
    with styled():
        figure = StyledFigure((9.0, 2.6))
        _draw_image(axes_at(figure, 0.5, 0.25, 2.3, 1.95), result, pictures)
        if pictures.kymograph is None:
            text_at(figure, 3.4, 1.1, "No responding pipette was found in this image.", fontsize=9)
        else:
            _draw_kymograph(axes_at(figure, 3.3, 0.25, 2.2, 1.95), result, pictures)
            _draw_fit(
                axes_at(figure, 6.1, 0.25, 2.8, 1.35), axes_at(figure, 6.1, 1.68, 2.8, 0.52), result
            )
        if "simulated" in result.flags:
            text_at(figure, 0.03, 2.47, "SIMULATED", color=FIT, fontweight="bold", fontsize=6)
    return figure


def _draw_image(axes: Axes, result: Result, pictures: Pictures) -> None:
    (left, top), (height, width) = pictures.origin_px - 0.5, pictures.image.shape
    finite = pictures.image[np.isfinite(pictures.image)]
    low, high = np.percentile(finite, [0.5, 99.8]) if finite.size else (0, 1)
    extent = (left, left + width, top + height, top)
    axes.imshow(pictures.image, cmap="gray", vmin=low, vmax=high, extent=extent)
    axes.set(xlabel="x (px)", ylabel="y (px)", title="Stationary image")
    if pictures.line_px is not None:
        band = Line(pictures.line_px).outline(result.width_px or 1)
        axes.fill(*band.T, fill=False, edgecolor=_MARK, linewidth=0.6)
        axes.plot([result.tip_x_px or 0], [result.tip_y_px or 0], "+", color=FIT, markersize=7)
        axes.set(xlim=extent[:2], ylim=extent[2:], title="Stationary image, band and tip")


def _draw_kymograph(axes: Axes, result: Result, pictures: Pictures) -> None:
    if pictures.steps_s is None:
        panels.draw_kymograph(axes, result, pictures)
    else:
        panels.draw_steps(axes, result, pictures)
    half = (result.frame_interval_s or 0) / 2
    for time in ((result.stationary_start_s or 0) - half, (result.stationary_stop_s or 0) + half):
        axes.axhline(time, color=_MARK, linewidth=0.9, linestyle="--")
    axes.set(
        xlabel="Distance from the tip (µm)",
        ylabel="Time (s)",
        title="Kymograph and stationary window",
    )


def _draw_fit(axes: Axes, below: Axes, result: Result) -> None:
    x = result.scan["position_um"].to_numpy()
    panels.draw_scan(axes, result)
    column = next((c for c in ("fit", "free_fit") if result.scan[c].notna().any()), "monotone_fit")
    if column == "free_fit":
        axes.plot(
            x, panels.response(result, column), color=OTHER, linewidth=0.7, label="Free spots"
        )
    axes.plot(
        x,
        panels.response(result, "monotone_fit"),
        ":",
        color=FAINT,
        linewidth=0.8,
        label="Monotone",
    )
    axes.set(
        title=panels.spacing_text(result), ylabel=panels.response_label(result), xticklabels=[]
    )
    axes.legend(loc="upper right", fontsize=5.5, ncols=2, borderaxespad=0, columnspacing=0.8)
    misfit = panels.response(result) - panels.response(result, column)
    below.axhspan(-2, 2, color="0.9", linewidth=0)
    colour = {"fit": FIT, "free_fit": OTHER}.get(column, FAINT)
    below.plot(x, misfit / result.scan["error"].to_numpy(float), color=colour, linewidth=0.7)
    below.set(xlim=axes.get_xlim(), xlabel="Distance from the tip (µm)", ylabel="Residual / SD")
