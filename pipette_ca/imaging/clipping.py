"""Pixels at the camera's ceiling."""

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.imaging.frames import Frames

_FRAMES_LOOKED_AT = 8
_LOWEST_FULL_SCALE = 255
# Noise spreads the brightest pixels over neighbouring counts. A ceiling piles them up on one.
_NEAR_COUNTS, _SMALLEST_PILE = 3, 12


def clipped_pixels(frames: Frames, within: range) -> Array:
    """The ceiling is as given, or else a maximum that is hit again and again."""
    raw = np.array([frames.raw(t) for t in within[:: 1 + len(within) // _FRAMES_LOOKED_AT]], float)
    raw = np.nan_to_num(raw, posinf=0)
    raw[:, frames.hot[0], frames.hot[1]] = raw.min()
    ceiling = frames.saturation_counts or raw.max()
    clipped = np.count_nonzero(raw >= ceiling, axis=0) >= min(2, len(raw))
    if frames.saturation_counts is None:
        full_scale = ceiling >= _LOWEST_FULL_SCALE and np.log2(ceiling + 1) % 1 == 0
        just_below = np.count_nonzero((raw < ceiling) & (raw >= ceiling - _NEAR_COUNTS))
        piled_up = np.count_nonzero(raw == ceiling) > _SMALLEST_PILE + _NEAR_COUNTS * just_below
        if not ((full_scale and clipped.sum() > 2) or piled_up) or ceiling == raw.min():
            clipped[:] = False
    return clipped
