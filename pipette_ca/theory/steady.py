"""Steady states of Eq. 3. Concentrations are in units of B0, and x in units of r0."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError


def steady_state(
    x: ArrayLike,
    influx: float,
    mobility: float = 1.0,
    gamma: float = 0.0,
    branch: Literal["decaying", "periodic"] = "decaying",
) -> Array:
    """Free calcium c/B0 at x/r0, starting from c(0) = ``influx``."""
    p = mobility - influx + gamma
    delta = math.sqrt(p**2 + 4 * gamma * influx)
    phase = math.sqrt(delta / mobility) * np.asarray(x, dtype=float)
    if branch == "decaying":
        floor = (delta - p) / 2
        w = math.acosh(1 + 3 * delta / (influx - floor))
        return floor + 3 * delta / (np.cosh(np.minimum(phase + w, 700)) - 1)
    floor = -(delta + p) / 2
    cos_w = 1 - 3 * delta / (influx - floor)
    if cos_w < -1:
        raise PipetteError(f"No periodic solution starts at c(0) = {influx:g}.")
    return floor + 3 * delta / (1 - np.cos(phase + math.acos(cos_w)))


def spacing_um(influx: float, space_constant_um: float, mobility: float = 1.0) -> float:
    """Distance between the maxima of Eq. 8b, which exist only where influx exceeds mobility."""
    if influx <= mobility:
        raise PipetteError(f"Eq. 8b needs an influx above the mobility, {mobility:g}.")
    return 2 * math.pi * space_constant_um / math.sqrt(influx / mobility - 1)


def influx_from_spacing(
    spacing_um: float, space_constant_um: float, mobility: float = 1.0
) -> float:
    """The influx A at which Eq. 8b has this spacing."""
    return mobility * (1 + (2 * math.pi * space_constant_um / spacing_um) ** 2)
