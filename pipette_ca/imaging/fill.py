"""Zeros that are no counts: the edges that registration leaves, and frames that are blank."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from pipette_ca.arrays import Array, median, robust_sd
from pipette_ca.io.stack import Stack

_EDGE_SHARE = 0.2  # of one edge must be zero, before a frame is looked at more closely
_BIAS_SD = 5.0  # a background this far above 0 never reaches it by its noise


def without_fill(stack: Stack) -> Stack:
    """The same frames with NaN there. Where the background itself is near 0, zeros are counts."""
    middle = stack[len(stack) // 2].astype(np.float32)
    counts = middle[(middle != 0) & np.isfinite(middle)][:: 1 + middle.size // 20_000]
    dimmer = counts[counts <= median(counts)] if counts.size else counts
    if counts.size < min(middle.size / 2, 5000) or median(dimmer) <= _BIAS_SD * robust_sd(dimmer):
        return stack

    def read(start: int, stop: int, rows: slice) -> Array:
        frames = stack.reader(start, stop, rows)
        edges = frames[:, 0], frames[:, -1], frames[:, :, 0], frames[:, :, -1]
        if all(edge.all() or (edge == 0).mean(axis=1).max() < _EDGE_SHARE for edge in edges):
            return frames
        # Interpolation mixes the zeros into the pixels beside them.
        return np.where(ndimage.maximum_filter(frames == 0, (1, 3, 3)), np.float32("nan"), frames)

    return replace(stack, reader=read)
