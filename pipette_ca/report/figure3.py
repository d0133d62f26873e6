"""Figure 3: kymographs (A), stationary scans (B) and the spacing law (C)."""

import math
import textwrap
from collections import Counter
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from pipette_ca.law.record import Law
from pipette_ca.report import law_panels, panels
from pipette_ca.report.style import (
    DATA,
    FIT,
    WIDTH_IN,
    StyledFigure,
    axes_at,
    shortened,
    styled,
    text_at,
)
from pipette_ca.results.experiment import Experiment
from pipette_ca.results.result import Result, is_simulated

MOST_PANELS = 12
# Inches
_LEFT, _RIGHT, _GAP = 0.52, 0.55, 0.36
_LAW_HEIGHT = 1.85


def examples(results: Sequence[Result]) -> list[Result]:
    """A recording for each current, from as few pipettes as can be, chosen without its fit."""
    drawable = [r for r in results if r.status == "ok" and len(r.scan)]
    drawable = [r for r in drawable if not r.excluded] or drawable
    known = [r for r in drawable if r.current_nA is not None]
    if known:
        coverage = Counter(name for name, _ in {(r.pipette, r.current_nA) for r in known})
        by_current: dict[float, Result] = {}
        for result in sorted(known, key=lambda r: (-coverage[r.pipette], r.pipette or "")):
            by_current.setdefault(abs(result.current_nA or 0), result)
        drawable = [by_current[current] for current in sorted(by_current)]
    picks = np.linspace(0, len(drawable) - 1, min(len(drawable), MOST_PANELS)).round()
    return [drawable[int(index)] for index in picks]


def draw_figure3(experiment: Experiment) -> Figure:
    results = experiment.summaries
    shown = [experiment[result.recording] for result in examples(results)]
    with styled():
        return _draw(shown, results, experiment.law)


def _draw(shown: Sequence[Result], results: Sequence[Result], law: Law) -> Figure:
    rows = math.ceil(len(shown) / 4)
    columns = math.ceil(len(shown) / rows) if shown else 1
    width = (WIDTH_IN - _LEFT - _RIGHT - (columns - 1) * _GAP) / columns
    tall = {1: 1.25, 2: 0.8}.get(rows, 0.58)
    side_by_side = len(shown) == 1
    if side_by_side:
        width, tall = 2.45, 1.6
    inset = min(0.18 * width, 0.4)
    pitch_a, pitch_b = tall + 0.36, tall + 0.36 + (0 if side_by_side else inset)
    top_a = 0.42
    top_b = top_a if side_by_side else top_a + rows * pitch_a + 0.36
    top_c = top_b + rows * pitch_b + 0.28 if shown else top_a
    figure = StyledFigure((WIDTH_IN, top_c + _LAW_HEIGHT + 0.72))
    left_b = 4.25 if side_by_side else _LEFT
    common = _common_range(shown)
    pipettes = len({result.pipette for result in shown})
    for index, result in enumerate(shown):
        row, column = divmod(index, columns)
        offset, title = column * (width + _GAP), _title(result, pipettes > 1, width)
        lowest = index + columns >= len(shown)
        a = axes_at(figure, _LEFT + offset, top_a + row * pitch_a, width, tall)
        strip = axes_at(figure, left_b + offset, top_b + row * pitch_b, width, inset)
        b = axes_at(
            figure,
            left_b + offset,
            top_b + row * pitch_b + inset + 0.02,
            width,
            pitch_b - 0.38 - inset,
        )
        _draw_example(a, strip, b, result, title, width, common or panels.extent_um(result))
        if column == 0:
            a.set_ylabel("Time (s)")
            b.set_ylabel(panels.response_label(result))
        if lowest:
            a.set_xlabel("Distance from the tip (µm)")
            b.set_xlabel("Distance from the tip (µm)")
    if shown:
        bar_left = _LEFT + columns * (width + _GAP) - _GAP + 0.08
        bar = figure.colorbar(
            figure.axes[0].images[0], axes_at(figure, bar_left, top_a, 0.07, tall)
        )
        bar.set_label("ΔF / max")
        bar.set_ticks([0, 0.5, 1])
        _letter(figure, "A", _LEFT, top_a)
        _letter(figure, "B", left_b, top_b)
        if any(result.spacing_um for result in shown):
            _scan_legend(figure, top_b - 0.3)
    _draw_law(figure, top_c, results, law)
    if is_simulated(results):
        text_at(figure, _LEFT, 0.06, "SIMULATED DATA", color=FIT, fontweight="bold")
    return figure


def _common_range(shown: Sequence[Result]) -> tuple[float, float] | None:
    """One range of positions, so that spacings compare by eye; None if the scans are too unlike."""
    if not shown:
        return None
    lefts, rights = np.transpose([panels.extent_um(result) for result in shown])
    needed = [r.spots["position_um"].max() + (r.spacing_um or 1) / 2 for r in shown if len(r.spots)]
    if rights.max() > 2 * rights.min():
        return None
    return float(np.median(lefts)), max([float(rights.min()), *needed])


def _title(result: Result, with_pipette: bool, width_in: float) -> str:
    letters = round(15 * width_in)
    if result.current_nA is None:
        return shortened(result.recording, letters)
    current = f"{result.current_nA:g} nA".replace("-", "−")
    return f"{current}, {shortened(result.pipette or '', letters - 8)}" if with_pipette else current


def _draw_example(
    a: Axes,
    strip: Axes,
    b: Axes,
    result: Result,
    title: str,
    width: float,
    limits: tuple[float, float],
) -> None:
    pictures = result.pictures
    assert pictures is not None and pictures.inset is not None
    panels.draw_kymograph(a, result, pictures)
    a.set_title(title)
    strip.set_title(title)
    if len(pictures.times_s) == 1:
        a.set_yticks([0])
    else:
        a.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=2))
    left, right = panels.extent_um(result)
    half = len(pictures.inset) * (result.pixel_size_um or 1) / 2
    image = panels.normalised(panels.upright(result) * pictures.inset)
    strip.imshow(
        image,
        cmap=panels.COLOUR_MAP,
        norm=panels.colour_scale(),
        extent=(left, right, half, -half),
        aspect="auto",
    )
    # The same µm per inch both ways, and the same positions as the scan below.
    box = strip.get_position().transformed(strip.figure.transSubfigure)
    length = limits[1] - limits[0]
    reach = length * box.height / box.width / 2
    strip.set(xlim=limits, ylim=(reach, -reach))
    strip.set_axis_off()
    _scale_bar(strip, length, min(reach, half), min(right, limits[1]))
    panels.draw_scan(b, result)
    b.text(
        1,
        0.98,
        panels.spacing_text(result),
        ha="right",
        va="top",
        fontsize=6,
        transform=b.transAxes,
    )
    low, high = b.get_ylim()
    b.set_ylim(low, high + 0.08 * (high - low))
    b.yaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
    for axes in (a, b):
        axes.set_xlim(limits)
        axes.xaxis.set_major_locator(MaxNLocator(max(4, round(2.5 * width)), steps=[1, 2, 5, 10]))


def _scale_bar(strip: Axes, length_um: float, half_um: float, right_um: float) -> None:
    decade = 10 ** math.floor(math.log10(length_um / 6))
    bar = decade * max(step for step in (1, 2, 5) if step * decade <= length_um / 6)
    end = right_um - 0.03 * length_um
    height = 0.7 * half_um
    strip.plot([end - bar, end], [height] * 2, color="white", linewidth=1.2, solid_capstyle="butt")
    left = end - bar - 0.015 * length_um
    strip.text(left, height, f"{bar:g} µm", color="white", fontsize=5, ha="right", va="center")


def _letter(figure: Figure, letter: str, left: float, top: float) -> None:
    text_at(figure, left - 0.46, top - 0.22, letter, fontsize=11, fontweight="bold")


def _scan_legend(figure: Figure, top: float) -> None:
    handles = [
        Line2D([], [], color=DATA, linewidth=1.3, label="Scan"),
        Line2D([], [], color=FIT, linewidth=0.7, label="Eq. 8b"),
        Line2D(
            [], [], color=FIT, marker="v", markersize=3, mew=0, linestyle="", label="Its maxima"
        ),
    ]
    corner = (1 - _RIGHT / WIDTH_IN, 1 - top / figure.get_size_inches()[1])
    figure.legend(
        handles=handles,
        loc="upper right",
        bbox_to_anchor=corner,
        ncols=3,
        borderaxespad=0,
        borderpad=0,
    )


def _draw_law(figure: Figure, top: float, results: Sequence[Result], law: Law) -> None:
    _letter(figure, "C", _LEFT, top + 0.08)
    law_panels.draw_against_current(
        axes_at(figure, _LEFT, top, 3.0, _LAW_HEIGHT),
        law,
        any(r.current_nA is not None for r in results),
    )
    verdict = law.reason.replace(" -", " −")
    if law.threshold_law is None:
        text_at(figure, 4.1, top + 0.6, textwrap.fill(verdict, 50), color="0.25", linespacing=1.4)
        return
    law_panels.draw_exponent(axes_at(figure, 4.2, top, 2.45, _LAW_HEIGHT), law, law.threshold_law)
    count = f"{len(law.points)} periodic recordings; pipettes: {len(law.threshold_law.scales_um)}."
    caption = textwrap.fill(f"{verdict} Left: mean ± SD over recordings. {count}", 128)
    text_at(figure, _LEFT, top + _LAW_HEIGHT + 0.4, caption, color="0.25", fontsize=6.5)
