"""Panel C: spacing and bath-spot width against current, and the test of the exponent."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from pipette_ca.law.power_fit import PowerFit
from pipette_ca.law.record import Law
from pipette_ca.law.verdict import THEORY_EXPONENT
from pipette_ca.report.style import BATH, DATA, FAINT, FIT, SERIES, shortened

_MOST_NAMED_PIPETTES = 6


def draw_against_current(axes: Axes, law: Law, has_currents: bool) -> None:
    """Means ± SD over recordings. A lone recording has no SD, and so no bar."""
    axes.set(xlabel="Current (nA)", ylabel="Distance or width (µm)")
    spacings = [(abs(p.current_nA), p.length_um) for p in law.points]
    widths = [(abs(p.current_nA), p.length_um) for p in law.widths]
    if not spacings and not widths:
        why = (
            "No spacing or width was measured"
            if has_currents
            else "No recording has a known current"
        )
        axes.text(0.5, 0.5, why, ha="center", color=FAINT, transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    if (fit := law.threshold_law) is not None:
        current, middle, low, high = fit.curve.T
        axes.fill_between(current, low, high, color=FIT, alpha=0.25, linewidth=0)
        axes.plot(current, middle, color=FIT, label="λ = a (I − Ic)ⁿ, with 95 % band")
    if law.bath_width_law is not None:
        axes.plot(*law.bath_width_law.curve.T[:2], color=BATH, linewidth=0.6, linestyle=":")
    _means(axes, spacings, DATA, DATA, "Distance between spots")
    _means(axes, widths, BATH, "white", "Width of the bath spot")
    currents, lengths = np.transpose(spacings + widths)
    axes.set(xlim=(0, 1.08 * currents.max() or 1), ylim=(0, 1.4 * lengths.max()))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.legend(loc="upper right", borderaxespad=0, labelspacing=0.25)


def _means(
    axes: Axes, pairs: Iterable[tuple[float, float]], edge: str, face: str, label: str
) -> None:
    groups = defaultdict(list)
    for current, length in pairs:
        groups[current].append(length)
    if not groups:
        return
    means = [np.mean(group) for group in groups.values()]
    spreads = np.array([np.std(g, ddof=1) if len(g) > 1 else np.nan for g in groups.values()])
    x = list(groups)
    if np.isfinite(spreads).any():
        axes.errorbar(
            x, means, spreads, fmt="none", color=edge, linewidth=0.7, capsize=2, capthick=0.7
        )
    axes.plot(x, means, "o", color=edge, mfc=face, markersize=3.8, mew=0.8, label=label, zorder=4)


def draw_exponent(axes: Axes, law: Law, fit: PowerFit) -> None:
    """Every recording on logarithmic axes, on which the theory is a line of slope −1/2."""
    threshold = fit.critical_current_nA.value if fit.critical_current_nA else 0.0
    mean_scale = np.exp(np.mean(np.log(list(fit.scales_um.values()))))
    named = len(fit.scales_um) <= _MOST_NAMED_PIPETTES
    for (name, scale), marker, colour in zip(
        fit.scales_um.items(), cycle("os^Dv<>"), cycle(SERIES[:1] + SERIES[2:])
    ):
        own = np.array([(abs(p.current_nA), p.length_um) for p in law.points if p.pipette == name])
        # A legend skips a label that starts with an underscore.
        label = shortened(name, 18).replace("_", "\u200b_", name.startswith("_")) if named else None
        axes.plot(
            own[:, 0] - threshold, own[:, 1] * mean_scale / scale, marker,
            color=colour, mfc="none", markersize=3.5, mew=0.7, label=label, zorder=4,
        )  # fmt: skip
    x, middle = fit.curve[:, 0] - threshold, fit.curve[:, 1]
    axes.plot(x, middle, color=FIT, label=f"Fit, n = {fit.exponent.value:.2f}".replace("-", "−"))
    centre = np.sqrt(x[0] * x[-1])
    theory = np.sqrt(middle[0] * middle[-1]) * (x / centre) ** THEORY_EXPONENT
    axes.plot(x, theory, color=FAINT, linestyle="--", linewidth=0.8, label="Theory, n = −1/2")
    axes.set(xscale="log", yscale="log", ylabel="Distance, at the mean scale (µm)")
    axes.set_xlabel(f"I − Ic (nA), with Ic = {threshold:.3g} nA")
    for axis in (axes.xaxis, axes.yaxis):
        low, high = axis.get_view_interval()
        steps = (1, 1.5, 2, 3, 5, 7) if high / low < 6 else (1, 2, 5) if high / low < 300 else (1,)
        axis.set_major_locator(LogLocator(subs=steps))
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.legend(loc="best", borderaxespad=0.2, labelspacing=0.25)
