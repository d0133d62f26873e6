"""Axes from the labels of planes that were saved as one run."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipette_ca.arrays import Array

_MOST_Z_PLANES = 400


def interleaved(count: int, labels: Mapping[str, Sequence[Any]]) -> tuple[str, Array]:
    """Axes and planes for a run of planes whose labels may cycle through channels or places."""
    cycles = {}
    for axis, own in labels.items():
        order = {label: index for index, label in enumerate(dict.fromkeys(own))}
        if len(own) == count and len(order) > 1:
            cycles[axis] = [order[label] for label in own]
    # A wavelength may have a focus or a place of its own, which is then no further axis.
    cycles = {
        axis: cycle
        for k, (axis, cycle) in enumerate(cycles.items())
        if cycle not in list(cycles.values())[:k]
    }
    sizes = [max(cycle) + 1 for cycle in cycles.values()]
    which = np.ravel_multi_index(list(cycles.values()), sizes) if cycles else np.zeros(count, int)
    groups = [np.flatnonzero(which == index) for index in range(math.prod(sizes))]
    # A run that was stopped in the middle of a cycle has a plane more of some.
    length = min(map(len, groups))
    if length == 0 or max(map(len, groups)) > length + 1:
        raise ValueError(
            "its planes change wavelength, focus or stage position in no regular order"
        )
    return "".join(cycles) + "T", np.reshape([group[:length] for group in groups], (*sizes, length))


def focal_planes(heights_um: Sequence[float] | Array) -> list[int]:
    """Labels for heights that come round again and again; none for a focus that only wanders."""
    z = np.asarray(heights_um, float)
    for period in range(2, min(len(z) // 2, _MOST_Z_PLANES) + 1):
        levels, labels = np.unique(z[:period].round(2), return_inverse=True)
        if len(levels) > 1 and np.abs(z[period:] - z[:-period]).max() < np.diff(levels).min() / 3:
            return np.resize(labels, len(z)).tolist()
    return []
