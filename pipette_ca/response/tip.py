"""Which end of the response is the tip, and roughly where on the axis that lies.

``signal`` is the response and ``glass`` the resting image, both in SDs of their own noise.
"""

import numpy as np
from scipy import ndimage

from pipette_ca.arrays import Array, median, robust_sd
from pipette_ca.imaging.line import Line, on_image
from pipette_ca.imaging.sampling import straightened
from pipette_ca.response.ridge import FOLLOW_SD, LONGEST_GAP_UM

_END_UM = 1.5  # the stretch at either end that would hold the bath spot
_SHOULDER_UM = 0.55  # from the axis: outside the pipette's tip, and inside the bath spot
_BLOB_EDGE = 0.6  # of a blob's height
_FAINTEST_BLOB = 0.2  # of the brightest one near the tip
_CORE_PENALTY = 0.2  # so that a bright, narrow spot does not win by its flanks
_MIDDLE_SHARE = 0.15  # of a given line, to either side of its middle, is near neither end
_GLASS_EDGE = 0.3  # of the resting pipette's brightness


def _core_and_shoulder(
    image: Array, line: Line, along: Array, px_per_um: float
) -> tuple[Array, Array]:
    side = max(2.0, _SHOULDER_UM * px_per_um)
    band = straightened(image, line, along, np.array([-side, 0, side]))
    return band[:, 1], (band[:, 0] + band[:, 2]) / 2


def tip_score(
    line: Line, ends: tuple[float, float], signal: Array, glass: Array, px_per_um: float
) -> float:
    """Evidence, in noise SDs, that the first of the response's two ``ends`` is the tip.

    The bath spot is wider than the pipette next to it, and no glass lies beyond it. Brightness
    is no guide, since the spots inside can outshine it.
    """
    end, other = ends
    inward = 1.0 if other >= end else -1.0
    length = abs(other - end)
    blob = end + inward * np.arange(0, max(3, min((_END_UM + 0.5) * px_per_um, length / 2)))
    inner = end + inward * np.arange(
        (_END_UM + 1) * px_per_um, max(length / 2, (_END_UM + 3) * px_per_um)
    )
    core, shoulder = _core_and_shoulder(signal, line, blob, px_per_um)
    inner_core, inner_shoulder = _core_and_shoulder(signal, line, inner, px_per_um)
    share = np.clip(inner_core @ inner_shoulder / (inner_core @ inner_core + 1e-9), 0, 1)
    wider = np.sum((shoulder - share * core) * np.sign(core)) / np.sqrt(len(blob) * px_per_um)
    beyond = end - inward * np.arange(_END_UM * px_per_um, 9 * px_per_um + 2)
    shank = np.clip(_core_and_shoulder(glass, line, beyond, px_per_um)[0], -10, 30)
    return float(wider - shank.sum() / np.sqrt(len(beyond) * px_per_um))


def first_blob(line: Line, start: float, inward: float, signal: Array, px_per_um: float) -> float:
    """The middle of the first wide blob from the tip's end."""
    along = start + inward * np.arange(0, 8 * px_per_um + 2)
    shoulder = np.abs(_core_and_shoulder(signal, line, along, px_per_um)[1])
    peak = np.maximum.accumulate(shoulder)
    past = np.flatnonzero(
        (shoulder < _BLOB_EDGE * peak) & (peak > max(3.0, _FAINTEST_BLOB * peak[-1]))
    )
    blob = shoulder[: past[0] if past.size else round(2 * _END_UM * px_per_um) + 1]
    return float(along[: len(blob)][blob >= _BLOB_EDGE * blob.max()].mean())


def end_of_glass(rest: Array, line: Line, px_per_um: float) -> float:
    """Where the tip is if there is no bath spot: back from the first spot to where the dye ends."""
    along = np.arange(-LONGEST_GAP_UM * px_per_um, 3 * px_per_um)
    band = straightened(np.nan_to_num(rest), line, along, np.arange(-2.0, 3))
    glass = ndimage.gaussian_filter1d(band.mean(axis=1), 1)
    level = median(glass[along >= 0])
    start = -_END_UM * px_per_um
    if level > FOLLOW_SD * robust_sd(np.diff(band.mean(axis=1))):
        start = along[(along < 0) & (glass < _GLASS_EDGE * level)].max(initial=start * 2)
    seen = along[on_image(line.at(along)[0], rest.shape, 0)]
    return float(max(start, seen.min(initial=0)))


def widest_place(change: Array, line: Line, px_per_um: float) -> float | None:
    """Where on a given line a bath spot would be, if that is near one of its ends."""
    side = max(2.0, _SHOULDER_UM * px_per_um)
    along = np.arange(-_END_UM * px_per_um, line.length + _END_UM * px_per_um)
    smooth = ndimage.gaussian_filter(np.nan_to_num(change), 1)
    left, core, right = np.abs(straightened(smooth, line, along, np.array([-side, 0, side]))).T
    # The far end of a cone is wide too, but not beside a neighbour so much narrower.
    shoulder = np.minimum(left, right)
    score = (
        shoulder
        - ndimage.uniform_filter1d(shoulder, round(8 * px_per_um) + 3)
        - _CORE_PENALTY * core
    )
    best = along[score.argmax()]
    return float(best) if abs(best / line.length - 0.5) > _MIDDLE_SHARE else None
