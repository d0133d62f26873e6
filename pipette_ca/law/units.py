"""What the law counts as independent: a pipette at a current."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Literal

import numpy as np

from pipette_ca.arrays import Array

# No recording is trusted beyond this share, since no two are made exactly alike.
_SMALLEST_ERROR = 1e-3

Thresholds = Literal["none", "common", "own"]


@dataclass(frozen=True)
class Point:
    """One recording's length (a spacing, a gap or a width) and its standard error."""

    pipette: str
    current_nA: float
    length_um: float
    error_um: float
    recording: str = ""
    order: float = math.nan


@dataclass(frozen=True, eq=False)
class Units:
    """Each pipette at each current. Repeats share that setting's error, so they count as one."""

    names: list[str]
    #: For each unit: its pipette's index, its |current|, and the mean logarithm with its variance.
    pipette: Array
    current: Array
    y: Array
    variance: Array
    order: Array

    @classmethod
    def of(cls, points: Sequence[Point]) -> "Units":
        groups = defaultdict(list)
        for point in points:
            groups[point.pipette, abs(point.current_nA)].append(point)
        names, rows = sorted({name for name, _ in groups}), []
        for (name, current), own in sorted(groups.items()):
            weight = np.array([max(p.error_um / p.length_um, _SMALLEST_ERROR) ** -2 for p in own])
            y = weight @ np.log([p.length_um for p in own]) / weight.sum()
            variance = max(1 / weight.sum(), _SMALLEST_ERROR**2)
            rows.append(
                (names.index(name), current, y, variance, sum(p.order for p in own) / len(own))
            )
        pipette, *others = np.reshape(rows, (-1, 5)).T
        return cls(names, pipette.astype(int), *others)

    @cached_property
    def member(self) -> Array:
        """(units, pipettes), 1 where a unit belongs."""
        return np.eye(len(self.names))[self.pipette]

    def without(self, unit: int) -> "Units":
        pipette, *others = (
            np.delete(own, unit)
            for own in (self.pipette, self.current, self.y, self.variance, self.order)
        )
        left, pipette = np.unique(pipette, return_inverse=True)
        return Units([self.names[k] for k in left], pipette, *others)

    def free(self, thresholds: Thresholds) -> int:
        """The degrees of freedom that a fit leaves; 0 if its exponent is not determined."""
        currents = [self.current[own > 0] for own in self.member.T]
        if thresholds == "own":
            return sum(max(0, len(own) - 2) for own in currents) - 1
        shared = 1 + (thresholds == "common")
        steps = {pair for own in currents for pair in pairwise(own)}
        return len(self.y) - len(self.names) - shared if len(steps) >= shared else 0
