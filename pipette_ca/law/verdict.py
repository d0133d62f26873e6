"""The verdict on the law λ = a·(I − Ic)^(−1/2)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pipette_ca.law import table as tables
from pipette_ca.law.power_fit import Point, PowerFit, fit_power
from pipette_ca.printing import Printed

THEORY_EXPONENT = -0.5
FEWEST_CURRENTS = 3


@dataclass(frozen=True, eq=False, repr=False)
class Law(Printed):
    """``verdict`` is "consistent", "rejected" or "undecided", and ``reason`` says why."""

    verdict: str
    reason: str
    power_law: PowerFit | None
    threshold_law: PowerFit | None
    bath_width_law: PowerFit | None
    points: tuple[Point, ...]
    #: The bath spots' widths.
    widths: tuple[Point, ...]
    notes: tuple[str, ...]
    simulated: bool = False
    #: The reason for each recording that the user left out.
    excluded: dict[str, str] = field(default_factory=dict)

    def to_json(self) -> dict[str, Any]:
        """What ``law.json`` holds, ready for ``json.dump``."""
        threshold = self.threshold_law and self.threshold_law.critical_current_nA
        return {
            "verdict": self.verdict,
            "reason": self.reason,
            "notes": list(self.notes),
            "n_recordings": len(self.points),
            "n_pipettes": len({point.pipette for point in self.points}),
            "currents_nA": sorted({abs(point.current_nA) for point in self.points}),
            "power_law": _to_json(self.power_law),
            "threshold_law": _to_json(self.threshold_law)
            | {
                "critical_current_nA": threshold and threshold.value,
                "critical_current_ci95": threshold and [threshold.low, threshold.high],
            },
            "bath_width_law": _to_json(self.bath_width_law),
            "simulated": self.simulated,
            "excluded": self.excluded,
        }

    def _lines(self) -> list[str]:
        return [
            f"Verdict{' (simulated)' * self.simulated}: {self.verdict}. {self.reason}",
            *self.notes,
        ]


def _to_json(fit: PowerFit | None) -> dict[str, Any]:
    return {
        "exponent": fit and fit.exponent.value,
        "exponent_ci95": fit and [fit.exponent.low, fit.exponent.high],
        "scales_um": fit and fit.scales_um,
        "scatter": fit and fit.scatter,
    }


def fit_law(table: Any) -> Law:
    """Test the spacing law on a table with a row for each recording.

    ``table`` is a DataFrame, or anything that makes one, with the columns of ``recordings.csv``.
    Only ``current_nA`` and ``spacing_um`` are needed. Without ``pipette`` all rows are of one
    pipette, and without ``spacing_hi_um`` all have the same weight. Empty cells are passed over.

    >>> law = fit_law({"current_nA": [5, 7, 10, 14, 20], "spacing_um": [2.8, 2.0, 1.5, 1.2, 0.96]})
    >>> law.verdict, round(law.to_json()["threshold_law"]["exponent"], 1)
    ('consistent', -0.5)
    """
    rows = tables.tidy(table)
    left_out = rows[rows["excluded"] != ""]
    return replace(
        judge_law(tables.spacings(rows), tables.bath_widths(rows)),
        simulated=bool(rows["flags"].str.contains("simulated").any()),
        excluded=dict(zip(left_out["recording"], left_out["excluded"], strict=True)),
    )


def judge_law(spacings: Sequence[Point], bath_widths: Sequence[Point] = ()) -> Law:
    """Fit both forms of the law, and judge the theory by the threshold form."""
    notes = []
    if len({point.current_nA > 0 for point in spacings if point.current_nA}) > 1:
        notes.append("The currents have mixed signs; the law uses their magnitudes.")
    if any(point.current_nA == 0 for point in spacings):
        notes.append("A periodic pattern at 0 nA fits no law, and was left out.")
    # A copy of a file is no repeat, and would pass for a recording without scatter.
    points = tuple(dict.fromkeys(point for point in spacings if point.current_nA))
    if len(points) < sum(point.current_nA != 0 for point in spacings):
        notes.append("Recordings with exactly the same result are copies, and count once.")
    names = {point.pipette for point in points}
    if len({name.casefold() for name in names}) < len(names):
        notes.append("Some pipettes' names differ only in letter case, and count as different.")
    threshold = fit_power(points, with_threshold=True)
    if threshold is not None and len(threshold.scales_um) == 1:
        notes.append("All recordings are from one pipette, so the verdict speaks for it alone.")
    verdict, reason = _verdict(threshold, points)
    bath = fit_power([point for point in bath_widths if point.current_nA], with_threshold=False)
    return Law(
        verdict,
        reason,
        fit_power(points, False),
        threshold,
        bath,
        points,
        tuple(bath_widths),
        tuple(notes),
    )


def _verdict(fit: PowerFit | None, points: Sequence[Point]) -> tuple[str, str]:
    if fit is None:
        own = Counter(name for name, _ in {(p.pipette, abs(p.current_nA)) for p in points})
        currents = max(own.values(), default=0)
        where = f" in the best of {len(own)} pipettes" * (len(own) > 1)
        return "undecided", (
            f"The law cannot be tested: {currents} current{'s' * (currents != 1)} gave a periodic "
            f"pattern{where}, and it takes {FEWEST_CURRENTS} or more in one pipette, with a fourth "
            "current or a repeat to show the scatter."
        )
    n = fit.exponent
    # One more digit where rounding would hide which side of −1/2 a bound is on.
    digits = 3 if THEORY_EXPONENT in (round(n.low, 2), round(n.high, 2)) else 2
    value, low, high = (f"{number:.{digits}f}" for number in (n.value, n.low, n.high))
    measured = f"the exponent is {value} (95 % interval {low} to {high})"
    if not n.holds(THEORY_EXPONENT):
        return "rejected", f"The inverse square root law is rejected: {measured}, not -1/2."
    rivals = " or ".join(str(rival) for rival in (0, -1) if n.holds(rival))
    if rivals:
        return "undecided", (
            f"The data cannot tell the inverse square root law from an exponent of {rivals}: "
            f"{measured}, so record more currents or pipettes."
        )
    return "consistent", f"The spacing is consistent with the inverse square root law: {measured}."
