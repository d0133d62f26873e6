"""The report's small charts, as places in an SVG. The template draws them."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from pipette_ca.arrays import Array
from pipette_ca.report import views
from pipette_ca.report.inks import SERIES
from pipette_ca.results.experiment import Experiment
from pipette_ca.results.result import Result

# The plotted area, in the template's 340 × 200.
_ACROSS, _UP = (48, 330), (160, 12)
_MOST_PLACES = 150
_KINETICS = {"settle_time_s": "Time to settle (s)", "fade_time_s": "Time to fade (s)"}


@dataclass(frozen=True)
class Chart:
    x_label: str
    y_label: str
    #: (place, text)
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]
    #: (x, y, colour, recording)
    dots: list[tuple[float, float, str, str]]
    zero: float


def colours_of(experiment: Experiment) -> dict[str | None, str]:
    pipettes = dict.fromkeys(own.pipette for own in experiment.summaries)
    inks = ["#1a1a1a", *SERIES[1:]]
    return {name: inks[k % len(inks)] for k, name in enumerate(pipettes)}


def residual_charts(experiment: Experiment) -> list[Chart]:
    rows = experiment.law.residuals
    charts = (
        _chart(
            experiment,
            label,
            "Spacing over the law (%)",
            (
                (abs(own[key]), 100 * own["residual"], own["recording"])
                for own in rows
                if own[key] is not None
            ),
        )
        for key, label in (("current_nA", "Current (nA)"), ("order", "Order of recording"))
    )
    return list(filter(None, charts))


def kinetics_charts(experiment: Experiment) -> list[Chart]:
    """The median over each recording's spots."""
    timed = [
        own for own in experiment.summaries if own.current_nA is not None and len(own.kinetics)
    ]
    charts = (
        _chart(
            experiment,
            "Current (nA)",
            label,
            ((abs(own.current_nA or 0), _median(own, key), own.recording) for own in timed),
        )
        for key, label in _KINETICS.items()
    )
    return list(filter(None, charts))


def _median(result: Result, column: str) -> float:
    values = result.kinetics[column].to_numpy(float)
    return float(np.nanmedian(values)) if np.isfinite(values).any() else math.nan


def _chart(
    experiment: Experiment, x_label: str, y_label: str, points: Iterable[tuple[float, float, str]]
) -> Chart | None:
    kept = [own for own in points if math.isfinite(own[1])]
    if not kept:
        return None
    x, y, names = zip(*kept, strict=True)
    (across, x_ticks), (up, y_ticks) = _placed(x, _ACROSS), _placed(y, _UP)
    inks = colours_of(experiment)
    ink_of = {own.recording: inks[own.pipette] for own in experiment.summaries}
    dots = [(a, b, ink_of[name], name) for a, b, name in zip(across, up, names, strict=False)]
    return Chart(x_label, y_label, x_ticks, y_ticks, dots, up[-1])


def _placed(
    values: Sequence[float], ends: tuple[int, int]
) -> tuple[Array, list[tuple[float, str]]]:
    """The places of the values and then of 0, and the ticks."""
    every = np.r_[values, 0]
    ticks = np.array(
        MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(every.min(), every.max() + 1e-9)
    )
    places = np.array(np.interp(np.r_[every, ticks], ticks[[0, -1]], ends)).round(1)
    texts = [f"{own:g}".replace("-", "−") for own in ticks]
    return places[: len(every)], list(zip(places[len(every) :], texts, strict=True))


def sparkline(result: Result) -> str:
    """The scan, as the points of a line in 100 × 30. The bath spot may run off the top."""
    if not len(result.scan):
        return ""
    y = np.nan_to_num(views.normalised(views.response(result)[None], views.past_bath(result))[0])
    y = y[:: 1 + len(y) // _MOST_PLACES].clip(-0.05, 1.25)
    return " ".join(
        f"{a:.1f},{b:.1f}" for a, b in zip(np.linspace(0, 100, len(y)), 28 - 22 * y, strict=True)
    )


def contact_sheet(
    results: Sequence[Result],
) -> tuple[list[float | None], dict[Any, dict[Any, list[Result]]]]:
    """The currents, and each pipette's recordings at each."""
    rows: dict[Any, dict[Any, list[Result]]] = defaultdict(lambda: defaultdict(list))
    for own in results:
        rows[own.pipette][own.current_nA].append(own)
    currents = {own.current_nA for own in results}
    return sorted(currents, key=lambda own: math.inf if own is None else abs(own)), rows
