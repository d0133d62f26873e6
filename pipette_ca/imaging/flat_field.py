"""The illumination, from a flat field."""

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError

_DIMMEST_SHARE = 0.1  # of the usual light: less is outside the lit field, and cannot be made up for


def illumination(flat: Array, dark: Array | float, name: str) -> Array:
    """Each pixel's light over the usual one, from a mean frame; NaN where it is unlit."""
    light = flat - np.float32(dark)
    usual = np.nanmedian(light)
    if not usual > 0:
        raise PipetteError(f"{name}: it is no brighter than the dark level. Check flat and dark.")
    return np.where(light > _DIMMEST_SHARE * usual, light / usual, np.float32("nan"))
