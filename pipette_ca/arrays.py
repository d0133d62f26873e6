"""Array types and small numerical facts that every stage shares."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

FWHM_PER_SIGMA = math.sqrt(8 * math.log(2))
_SD_PER_MAD = 1.4826


def robust_sd(values: Array) -> float:
    """Standard deviation of the Gaussian bulk of ``values``, ignoring outliers and NaN."""
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return 0.0
    deviation = np.abs(finite - np.median(finite))
    # Whole counts make the median deviation jump in steps, or vanish, so it only sets a cut.
    cut = 3.5 * _SD_PER_MAD * (float(np.median(deviation)) or float(deviation.mean()))
    return float(np.sqrt(np.mean(deviation[deviation <= cut].astype(float) ** 2)))


def robust_mean(values: Array) -> float:
    """Mean of the bulk of ``values``. Unlike a median it is not stuck to whole counts."""
    finite = values[np.isfinite(values)]
    if finite.size == 0:
        return 0.0
    near = np.abs(finite - np.median(finite)) <= 3 * robust_sd(finite)
    return float(finite[near].mean(dtype=float) if near.any() else np.median(finite))
