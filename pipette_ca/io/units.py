"""Pixel sizes and times as files give them, and which of them can be believed."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from pipette_ca.arrays import Array

_UM_PER_UNIT = {
    **dict.fromkeys(("um", "micron", "micrometer", "micrometre"), 1.0),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-3),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e4),
    **dict.fromkeys(("m", "meter", "metre"), 1e6),
    **dict.fromkeys(("inch", "inche", "in"), 25400.0),
}
_S_PER_UNIT = {
    **dict.fromkeys(("s", "sec", "second"), 1.0),
    **dict.fromkeys(("ms", "msec", "millisecond"), 1e-3),
    **dict.fromkeys(("us", "usec", "microsecond"), 1e-6),
    **dict.fromkeys(("min", "minute"), 60.0),
    **dict.fromkeys(("h", "hr", "hour"), 3600.0),
    "ns": 1e-9,
}
#: No light microscope samples outside this range. Screens' and printers' dpi lie far above it.
PLAUSIBLE_UM = (1e-3, 50.0)
# Stamps this close together tell when the frames were saved, not when they were taken.
_SHORTEST_STEP_S = 0.0011
_SAME_INTERVAL = 0.05
_DAY_S = 86400.0
_MOMENT = re.compile(r"(\d{4})[-:/]?(\d\d)[-:/]?(\d\d)[ T](\d\d):(\d\d):(\d\d(?:\.\d+)?)")


@dataclass(frozen=True)
class PixelSize:
    um: float | None = None
    source: str | None = None
    notes: tuple[str, ...] = ()


def _scale(unit: Any, table: dict[str, float]) -> float | None:
    text = str(unit).strip().lower()
    for micro in ("\\u00b5", "\\u03bc", "âµ", "µ", "μ"):
        text = text.replace(micro, "u")
    return table.get(text) or table.get(text.removesuffix("s"))


def pixel_size(x: Any, y: Any, unit: Any, source: str, y_unit: Any = None) -> PixelSize:
    """The size in µm, unless the values are a placeholder, in no unit of length, or not square."""
    scale, y_scale = (_scale(own, _UM_PER_UNIT) for own in (unit, y_unit or unit))
    if scale is None or y_scale is None or x is None:
        return PixelSize()
    across = float(x) * scale
    down = across if y is None else float(y) * y_scale
    if not PLAUSIBLE_UM[0] <= across <= PLAUSIBLE_UM[1]:
        return PixelSize(
            notes=(f"The pixel size in {source}, {across:.3g} µm, is not a real one.",)
        )
    if not math.isclose(across, down, rel_tol=0.01):
        return PixelSize(notes=(f"The pixels are {across:.4g} by {down:.4g} µm, not square.",))
    return PixelSize(float(f"{across:.12g}"), source)


def seconds(value: Any, unit: Any = "s") -> float | None:
    """A duration in seconds; None if it is absent, not positive or in no unit of time."""
    scale = _scale(unit, _S_PER_UNIT)
    duration = float(value) * scale if value is not None and scale else 0.0
    return duration if 0 < duration < math.inf else None


def clock_of(
    stamps_s: Array | None, cycle_s: float | None, time_points: Array
) -> tuple[float | None, Array | None, tuple[str, ...]]:
    """The frame interval, each frame's time from the first, and what is odd about them."""
    skips = np.diff(time_points)
    if stamps_s is None or not np.isfinite(stamps_s).all():
        if not cycle_s or skips.max(initial=1) == 1:
            return cycle_s, None, ()
        stamps_s = cycle_s * time_points
    steps = np.diff(np.asarray(stamps_s, dtype=float)).round(6)
    steps[steps < -_DAY_S / 2] += _DAY_S  # a clock that starts again at midnight
    if np.median(steps) <= _SHORTEST_STEP_S or steps.min() < 0:
        return cycle_s, None, ()
    if steps.min() == 0:  # a clock that is coarser than the frames
        return cycle_s or float(steps.mean()), None, ()
    interval = float(f"{np.median(steps):.9g}")
    dropped = int(np.sum(np.round(steps[steps > 1.5 * interval] / interval) - 1))
    notes: tuple[str, ...] = (
        (f"About {dropped} frames were dropped; the true times are used.",) if dropped else ()
    )
    if cycle_s and not math.isclose(cycle_s * np.median(skips), interval, rel_tol=_SAME_INTERVAL):
        notes += (
            f"Frames were to come every {cycle_s:.4g} s, but their time stamps are "
            f"{interval:.4g} s apart. The stamps are used.",
        )
    return interval, np.r_[0, steps.cumsum()].round(9), notes


def moment(text: Any) -> datetime | None:
    """A date and time, year first, as the formats write them. Any time zone is left out."""
    found = _MOMENT.match(str(text).strip())
    if found is None:
        return None
    year, month, day, hour, minute = map(int, found.groups()[:5])
    try:
        return datetime(year, month, day, hour, minute) + timedelta(seconds=float(found[6]))
    except ValueError:
        return None
