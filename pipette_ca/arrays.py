"""Array types and small numerical facts that every stage shares."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
#: The width of an Airy disc, in wavelengths / NA.
AIRY_FWHM = 0.5145
#: The variance, in pixels², of the blur that a square pixel adds.
PIXEL_VARIANCE = 1 / 12
SD_PER_MAD = 1.4826
#: Half a 95 % interval, in standard errors.
Z_95 = 1.96


def robust_sd(values: Array) -> float:
    """Standard deviation of the Gaussian bulk of ``values``, ignoring outliers and NaN."""
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return 0.0
    deviation = np.abs(finite - np.median(finite))
    # Whole counts make the median deviation jump in steps, or vanish, so it only sets a cut.
    cut = 3.5 * SD_PER_MAD * (float(np.median(deviation)) or float(deviation.mean()))
    return float(np.sqrt(np.mean(deviation[deviation <= cut].astype(float) ** 2)))


def robust_mean(values: Array) -> float:
    """Mean of the bulk of ``values``. Unlike a median it is not stuck to whole counts."""
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return 0.0
    near = np.abs(finite - np.median(finite)) <= 3 * robust_sd(finite)
    return float(finite[near].mean(dtype=float) if near.any() else np.median(finite))


def runs_of(mask: Array) -> list[range]:
    """The stretches of True, in order."""
    return [range(*ends) for ends in np.flatnonzero(np.diff(np.r_[0, mask, 0])).reshape(-1, 2)]


def consecutive(numbers: Array) -> list[range]:
    """Rising whole numbers, as the runs that they make up."""
    parts = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return [range(part[0], part[-1] + 1) for part in parts if part.size]
