"""Figure 3: kymographs (A), stationary scans (B) and the spacing law (C). Lengths here are mm."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from pipette_ca.report import law_panels, panels
from pipette_ca.report.selection import MOST_ROWS, TWO_COLUMNS_MM, Selection
from pipette_ca.report.style import (
    DATA,
    FIT,
    MM_PER_IN,
    StyledFigure,
    axes_at,
    shortened,
    styled,
    text_at,
)
from pipette_ca.results.result import Result

_TOP, _ROWS_MM, _TALLEST_ROW = 9.5, 102.0, 34.0
# Room beside an axes for its numbers and label, for its numbers alone, and above it for its title.
_LABELLED, _NUMBERED, _TITLE, _BELOW, _EDGE = 11.0, 7.0, 4.4, 8.0, 2.0
_LAW_HEIGHT = 38.0
_X_LABEL = "Distance from the tip (µm)"

Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class _Grid:
    """A row for each recording, in one column of panels or two, for A and again for B."""

    count: int
    width: float

    @property
    def columns(self) -> int:
        return math.ceil(self.count / MOST_ROWS)

    @property
    def rows(self) -> int:
        return math.ceil(self.count / self.columns)

    @property
    def pitch(self) -> float:
        return min(_TALLEST_ROW, _ROWS_MM / self.rows)

    @property
    def roomy(self) -> bool:
        """Whether the image has room beside its scan. Otherwise it lies above it."""
        return self.columns == 1 and self.width >= TWO_COLUMNS_MM

    @property
    def panel(self) -> float:
        gaps = 2 * _LABELLED + _EDGE + (5 if self.roomy else 2 * (self.columns - 1) * _NUMBERED)
        return (self.width - gaps) / (3 if self.roomy else 2 * self.columns)

    @property
    def left_of_b(self) -> float:
        return (
            _LABELLED
            + self.columns * (self.panel + _NUMBERED)
            - _NUMBERED
            + (5 if self.roomy else _LABELLED)
        )

    def boxes(self, index: int) -> tuple[Box, Box, Box]:
        """Of the kymograph, the image and the scan."""
        column, row = divmod(index, self.rows)
        top, height = _TOP + row * self.pitch + _TITLE - 1, self.pitch - _TITLE
        aside, b = column * (self.panel + _NUMBERED), self.left_of_b
        kymograph = (_LABELLED + aside, top, self.panel, height)
        if self.roomy:
            return (
                kymograph,
                (b, top, self.panel, height),
                (b + self.panel + _LABELLED, top, self.panel, height),
            )
        strip = min(0.3 * height, 0.16 * self.panel)
        return (
            kymograph,
            (b + aside, top, self.panel, strip),
            (b + aside, top + strip, self.panel, height - strip),
        )


def draw_figure3(selection: Selection) -> Figure:
    width, grid = (
        selection.choices.width_mm,
        _Grid(len(selection.shown), selection.choices.width_mm),
    )
    top_c = _TOP + grid.rows * grid.pitch + _BELOW + 3 if selection.shown else _TOP
    with styled():
        figure = StyledFigure((width / MM_PER_IN, (top_c + _LAW_HEIGHT + _BELOW + 0.5) / MM_PER_IN))
        if selection.shown:
            _draw_examples(figure, grid, selection)
        _draw_law(figure, top_c, selection)
        if selection.simulated:
            top = top_c - 3.6 if selection.shown else 1
            _text(
                figure,
                width - _EDGE,
                top,
                "SIMULATED DATA",
                fontweight="bold",
                ha="right",
                fontsize=6,
            )
    return figure


def _axes(figure: Figure, box: Box) -> Axes:
    return axes_at(figure, *(own / MM_PER_IN for own in box))


def _text(figure: Figure, left: float, top: float, text: str, **style: object) -> None:
    text_at(figure, left / MM_PER_IN, top / MM_PER_IN, text, **style)


def _draw_examples(figure: Figure, grid: _Grid, selection: Selection) -> None:
    shown, calcium = selection.shown, selection.calcium
    colours = panels.colour_map(selection.choices.colormap, calcium)
    top = panels.calcium_top_uM([rows for rows, _ in selection.kymographs]) if calcium else 1.0
    limits = _common_range(shown)
    for index, (result, kymograph) in enumerate(zip(shown, selection.kymographs, strict=True)):
        boxes = grid.boxes(index)
        a, image, b = (_axes(figure, box) for box in boxes)
        panels.draw_kymograph(a, *kymograph, colours, top)
        _draw_image(image, boxes[1], result, selection.choices.colormap, limits, index == 0)
        (panels.draw_calcium if calcium else panels.draw_scan)(b, result)
        title, above = _title(result, round(grid.panel / 1.4)), boxes[0][1] - 2.7
        _text(figure, boxes[0][0], above, title, fontsize=6.5)
        if result.current_nA is not None:
            _text(figure, boxes[1][0], above, title, fontsize=6.5)
        _text(
            figure,
            boxes[2][0] + grid.panel,
            above + 0.2,
            _measure(result),
            ha="right",
            fontsize=5.5,
        )
        lowest = index % grid.rows == grid.rows - 1 or index == len(shown) - 1
        for axes, box in ((a, boxes[0]), (b, boxes[2])):
            axes.set(xlim=limits, xlabel=_X_LABEL)
            axes.xaxis.set_visible(lowest)
            if lowest:
                ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*limits)
                axes.set_xticks([own for own in ticks if limits[0] <= own <= limits[1]])
            _few_ticks(axes, box[3], single=axes is a and len(kymograph[0]) == 1)
    middle = _TOP + grid.rows * grid.pitch / 2 + 1
    label = "[Ca] (µM)" if calcium else panels.response_label(shown[0])
    for left, text in ((_LABELLED, "Time (s)"), (grid.boxes(0)[2][0], label)):
        place = ((left - 9.3) / grid.width, 1 - middle / MM_PER_IN / figure.get_figheight())
        figure.text(*place, text, rotation=90, va="center")
    _draw_colour_bar(_axes(figure, (_LABELLED + 14, 2, 16, 1.8)), colours, top)
    _text(
        figure,
        _LABELLED + 12.5,
        1.8,
        "[Ca] (µM)" if calcium else "ΔF (scaled)",
        ha="right",
        fontsize=6,
    )
    _letter(figure, "A", 1, 1.5)
    _letter(figure, "B", grid.left_of_b - (4 if grid.roomy else 9), 1.5)
    _scan_legend(figure, selection, grid.width)


def _draw_colour_bar(axes: Axes, colours: Colormap, top: float) -> None:
    panels.draw_kymograph(axes, np.linspace([0], [top], 256).T, (0, top, 0, 1), colours, top)
    axes.set_xticks([0, top], ["0", f"{top:g}"], fontsize=6)
    axes.yaxis.set_visible(False)
    axes.spines[:].set_visible(True)


def _few_ticks(axes: Axes, height: float, single: bool) -> None:
    low, high = sorted(axes.get_ylim())
    ticks = MaxNLocator(max(2, min(4, int(height / 5))), steps=[1, 2, 5, 10]).tick_values(low, high)
    ticks = [0] if single else [own for own in ticks if low <= own <= high]
    axes.tick_params(labelsize=6)
    axes.set_yticks(ticks, [f"{own:g}".replace("-", "−") for own in ticks])
    axes.yaxis.set_label_coords(0, 0.5)  # it has no label, and now nothing is measured for one


def _common_range(shown: Sequence[Result]) -> tuple[float, float]:
    """One range of positions, so that spacings compare by eye."""
    lefts, rights = np.transpose([panels.extent_um(result) for result in shown])
    needed = [r.spots["position_um"].max() + (r.spacing_um or 1) / 2 for r in shown if len(r.spots)]
    return float(lefts.max() if lefts.max() < 0 else lefts.min()), max(
        [float(rights.min()), *needed]
    )


def _title(result: Result, letters: int) -> str:
    if result.current_nA is None:
        return shortened(result.recording, letters)
    return f"{result.current_nA:g} nA".replace("-", "−")


def _measure(result: Result) -> str:
    if result.spacing_um is None and result.mean_gap_um is not None:
        return f"gaps {result.mean_gap_um:.2f} ± {result.gap_sd_um:.2f} µm"
    return panels.spacing_text(result)


def _draw_image(
    axes: Axes, box: Box, result: Result, colormap: str, limits: tuple[float, float], with_bar: bool
) -> None:
    """At the same µm per mm both ways, and at the scan's positions."""
    assert result.pictures is not None and result.pictures.inset is not None
    inset, (left, right) = result.pictures.inset, panels.extent_um(result)
    half, length = len(inset) * (result.pixel_size_um or 1) / 2, limits[1] - limits[0]
    image = panels.normalised(panels.upright(result) * inset, panels.past_bath(result))
    panels.draw_kymograph(axes, image, (left, right, half, -half), panels.colour_map(colormap))
    reach = length * box[3] / box[2] / 2
    axes.set(xlim=limits, ylim=(reach, -reach))
    axes.set_axis_off()
    if with_bar:
        decade = 10 ** math.floor(math.log10(length / 6))
        bar = decade * max(step for step in (1, 2, 5) if step * decade <= length / 6)
        end, height = min(right, limits[1]) - 0.03 * length, 0.45 * min(reach, half)
        ink = "white" if np.mean(panels.colour_map(colormap)(0.0)[:3]) < 0.5 else "black"
        axes.plot([end - bar, end], [height] * 2, color=ink, linewidth=1.2, solid_capstyle="butt")
        axes.text(
            end - bar - 0.015 * length,
            height,
            f"{bar:g} µm",
            color=ink,
            fontsize=5,
            ha="right",
            va="center",
        )


def _letter(figure: Figure, letter: str, left: float, top: float) -> None:
    _text(figure, left, top, letter, fontsize=7, fontweight="bold")


def _scan_legend(figure: Figure, selection: Selection, width: float) -> None:
    handles: list[Line2D | Patch] = []
    if selection.calcium:
        handles = [
            Patch(color=panels.SATURATED, label="Saturated"),
            Patch(color="0.9", label="Unreadable"),
        ]
    elif any(result.spacing_um for result in selection.shown):
        handles = [
            Line2D([], [], color=DATA, linewidth=1.3, label="Scan"),
            Line2D([], [], color=FIT, linewidth=0.7, label="Eq. 8b"),
            Line2D(
                [], [], color=FIT, marker="v", markersize=3, mew=0, linestyle="", label="Maxima"
            ),
        ]
    if handles:
        corner = (1 - _EDGE / width, 1 - 1.5 / MM_PER_IN / figure.get_figheight())
        figure.legend(
            handles=handles, loc="upper right", bbox_to_anchor=corner, ncols=3, fontsize=6,
            borderaxespad=0, borderpad=0, handlelength=1.2, handletextpad=0.4, columnspacing=0.8,
        )  # fmt: skip


def _draw_law(figure: Figure, top: float, selection: Selection) -> None:
    width, fit = selection.choices.width_mm, selection.fit
    panel = (width - 2 * _LABELLED - 2 * _EDGE) / 2
    _letter(figure, "C", 1, top - 2.5)
    alone = max(panel, min(width - _LABELLED - _EDGE, 80))
    left = _axes(figure, (_LABELLED, top, panel if fit else alone, _LAW_HEIGHT))
    law_panels.draw_against_current(left, selection, narrow=bool(fit) and panel < 55)
    if fit is not None:
        right = _axes(figure, (2 * _LABELLED + _EDGE + panel, top, panel, _LAW_HEIGHT))
        law_panels.draw_exponent(right, selection.points, fit, narrow=panel < 55)
