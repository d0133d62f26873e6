"""The null model: the decaying solution of Eq. 3, seen in a cone."""

from itertools import product

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.scan.profile import Profile
from pipette_ca.theory.optics import occupancy
from pipette_ca.theory.steady import steady_state

_INFLUXES = (0.1, 0.9, 1.5, 3.0, 10.0)
_LENGTHS = 24
#: The influx, the length, and the brightness of the tip, of the cone and of the background.
FREE = 5


def fit_monotone(profile: Profile, gamma: float) -> Array:
    """The best curve. Its length scale is free, to give the null model every chance."""
    x = np.abs(profile.x_um)
    y = profile.whiten(profile.y)
    best, least = profile.y, np.inf
    lengths = np.geomspace(profile.step_um, 2 * x.max(), _LENGTHS)
    for influx, length in product(_INFLUXES, lengths):
        bound = occupancy(steady_state(x / length, influx, gamma=gamma), gamma)
        columns = np.column_stack([np.ones_like(x), bound, bound * x])
        white = profile.whiten(columns)
        weights = np.linalg.lstsq(white, y, rcond=None)[0]
        if weights[1:].min() < 0:
            # Neither the tip nor the cone's widening can give negative light: try each alone.
            alone = np.zeros((2, 3))
            for own, kept in zip(alone, ([0, 1], [0, 2]), strict=True):
                own[kept] = np.linalg.lstsq(white[:, kept], y, rcond=None)[0]
            alone[:, 1:] = alone[:, 1:].clip(0)
            weights = alone[np.sum((y - alone @ white.T) ** 2, axis=1).argmin()]
        if (misfit := np.sum((y - white @ weights) ** 2)) < least:
            best, least = columns @ weights, misfit
    return best
