"""A whole recording in miniature: blocks of pixels over bins of frames."""

import math
from itertools import pairwise

import numpy as np

from pipette_ca.arrays import Array, robust_sd, runs_of
from pipette_ca.io.stack import Stack

FEWEST_BINS = 4
_BLOCK_UM = 0.6  # about a spot
_MOST_BLOCKS_ACROSS = 128
_SHUTTER_SHARE = 0.03  # of the brightest blocks; the halo of a response adds far less
_ABRUPT_SHARE = 0.8  # of the background's whole range, within two bins


def coarse_movie(stack: Stack, edges: Array, pixel_size_um: float) -> tuple[Array, Array]:
    """(bins, blocks) without the background, so that flicker drops out, and that background."""
    height, width = stack.shape[1:]
    side = max(
        round(_BLOCK_UM / pixel_size_um), math.ceil(max(height, width) / _MOST_BLOCKS_ACROSS)
    )
    side = max(1, min(side, min(height, width) // 4))
    rows, columns = height // side, width // side
    movie = np.empty((len(edges) - 1, rows * columns), np.float32)
    for blocks, (start, stop) in zip(movie, pairwise(edges), strict=True):
        strips = np.zeros((rows, width), np.float32)
        for _, chunk in stack.chunks(start, stop):
            for frame in chunk:
                strips += frame[: rows * side].reshape(rows, side, width).sum(1, dtype=np.float32)
        blocks[:] = sum(strips[:, k : columns * side : side] for k in range(side)).ravel()  # type: ignore[union-attr]
        blocks /= stop - start
    movie[:, ~np.isfinite(movie).all(axis=0)] = np.nan_to_num(np.median(movie[0]), posinf=0)
    levels = np.median(movie[:, :: 1 + movie.shape[1] // 2048], axis=1)
    return movie - levels[:, None], levels


def lit_bins(movie: Array, levels: Array) -> range:
    """The bins with the shutter open. In the others even debris is dark, so they are no rest.

    A shutter shows as an abrupt step of the whole background, which no current can make.
    """
    everything, steps = range(len(levels)), np.abs(np.diff(levels))
    low, high = levels.min(), np.sort(levels)[-FEWEST_BINS]
    noise = max(3 * robust_sd(movie[-1] - movie[-2]), 10 * float(np.median(steps)))
    if high - low <= noise or np.abs(levels[2:] - levels[:-2]).max() < _ABRUPT_SHARE * (high - low):
        return everything
    lit = max(runs_of(levels > (low + high) / 2), key=len, default=range(0))
    # The bin beside the step may be partly dark.
    lit = lit[(lit.start > 0) : len(lit) - (lit.stop < len(levels))]
    if len(lit) < FEWEST_BINS:
        return everything
    brightest = np.percentile(np.median(movie[lit], axis=0), 99.5)
    return lit if high - low > _SHUTTER_SHARE * brightest else everything
