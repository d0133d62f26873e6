"""The null model: the decaying solution of Eq. 3, seen in a cone."""

from itertools import product

import numpy as np
from scipy import optimize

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
        # The cone can only widen; the background may have either sign.
        columns = np.column_stack([bound, bound * x, np.ones_like(x), -np.ones_like(x)])
        white = profile.whiten(columns)
        weights = optimize.nnls(white, y, maxiter=100)[0]
        if (misfit := np.sum((y - white @ weights) ** 2)) < least:
            best, least = columns @ weights, misfit
    return best
