"""Whether spots keep to even places."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from pipette_ca.arrays import Array
from pipette_ca.fit.criteria import EVEN_JITTER
from pipette_ca.fit.spots import Peaks, Spots

_NOISE_CHANCE = 0.003  # they may stray further by as much as noise does this often
_SPOTS_PER_FAULT = 7
#: A long row may stray further, and have gaps, if random gaps would so rarely come as close.
_LONG_ROW_CHANCE = 1e-3
_LARGEST_JITTER = 0.2
_STRAY_SHARE = 0.25  # of the row's contrast, for a peak beside the row to count against it
_IN_PLACE = 0.3  # spacings between a peak and the spot that accounts for it


@dataclass(frozen=True)
class Evenness:
    """The test of even against uneven spacing."""

    #: SD of the spots about their even places, in spacings.
    jitter: float
    #: The chance of so large a jitter from an even row plus noise.
    p_even: float
    #: The chance of so small a jitter from gaps drawn at random.
    p_random: float
    #: Missing spots, and peaks beside the row.
    faults: int
    is_even: bool


def count_strays(peaks: Peaks, spots_um: Array, spacing_um: float, contrast: float) -> int:
    """How many clear peaks the row does not account for. Each spot accounts for one."""
    clear = peaks.position_um[peaks.prominence > _STRAY_SHARE * contrast]
    # A spot that is cut by the scan's end is not fitted, but it is in its place.
    places = np.r_[spots_um[0] - spacing_um, spots_um, spots_um[-1] + spacing_um]
    distance = np.abs(clear[:, None] - places)
    distance[:, [0, -1]] *= 3
    matched = distance.argmin(axis=1)[distance.min(axis=1) < _IN_PLACE * spacing_um]
    return len(clear) - len(set(matched))


def about_line(spots: Spots, index: Array) -> tuple[float, float, float, float]:
    """Spacing, variance about the even places, the share of it due to noise, and its χ²."""
    design = np.column_stack([np.ones(len(index)), index])
    covariance = spots.position_covariance[np.ix_(index, index)]
    weighted = np.linalg.solve(covariance, design)
    line = np.linalg.solve(design.T @ weighted, weighted.T @ spots.position_um[index])
    off = spots.position_um[index] - design @ line
    chi_square = float(off @ np.linalg.solve(covariance, off))
    leftover = np.eye(len(index)) - design @ np.linalg.pinv(design)
    free = len(index) - 2
    variance = float(np.sum((leftover @ off) ** 2)) / free
    return float(line[1]), variance, float(np.trace(leftover @ covariance)) / free, chi_square


def evenness_of(spots: Spots, index: Array, strays: int) -> Evenness:
    spacing, variance, noise, chi_square = about_line(spots, index)
    jitter, free = math.sqrt(variance) / abs(spacing), len(index) - 2
    missing = len(spots) - len(index)
    # With gaps uniform from 0.5 to 1.5 spacings, the offsets from the best even row have a density
    # of about N²/√12 in their N − 2 dimensions. The chance is that times the volume of a ball.
    log_ball = free / 2 * math.log(math.pi * free * jitter**2 + 1e-300) - math.lgamma(free / 2 + 1)
    ways = math.comb(len(spots), missing) * math.comb(len(index) + strays, min(strays, 3))
    p_random = math.exp(min(0.0, log_ball + math.log(ways * len(index) ** 2 / math.sqrt(12))))
    allowed = (EVEN_JITTER * spacing) ** 2 + noise * special.chdtri(free, _NOISE_CHANCE) / free
    faults = missing + strays
    tidy = variance <= allowed and faults <= len(index) // _SPOTS_PER_FAULT
    long_row = (
        p_random < _LONG_ROW_CHANCE and missing <= len(index) / 3 and strays <= len(index) / 2
    )
    p_even = float(special.chdtrc(free, chi_square / spots.misfit))
    return Evenness(
        jitter, p_even, p_random, faults, (tidy or long_row) and jitter < _LARGEST_JITTER
    )
