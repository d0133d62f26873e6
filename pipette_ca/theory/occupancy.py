"""Eq. 8b as the dye and the optics show it."""

import math

import numpy as np

from pipette_ca.arrays import Array

_SMALLEST_HARMONIC = 1e-7
_MOST_HARMONICS = 400


def harmonics(kappa: float, blur_periods: float = 0.0) -> Array:
    """Cosine coefficients, from n = 0, of θ = 1 / (1 + κ(1 − cos φ)) under a Gaussian blur.

    ``blur_periods`` is the blur's σ divided by the spacing.
    """
    root = math.sqrt(1 + 2 * kappa)
    rho = kappa / (1 + kappa + root)
    n = np.arange(_MOST_HARMONICS)
    terms = rho**n * np.exp(-0.5 * (2 * math.pi * n * blur_periods) ** 2)
    terms = terms[: max(2, np.count_nonzero(terms >= _SMALLEST_HARMONIC * terms[1]))]
    terms[1:] *= 2
    return terms / root


def periodic_occupancy(
    x_um: Array, spacing_um: float, first_um: float, kappa: float, blur_um: float = 0.0
) -> Array:
    """The dye's occupancy under Eq. 8b, with a maximum at ``first_um``, blurred by σ."""
    cosine = np.cos(2 * math.pi * (x_um - first_um) / spacing_um)
    if blur_um == 0:
        return 1 / (1 + kappa * (1 - cosine))
    # cos nφ is the Chebyshev polynomial T_n of cos φ.
    return np.polynomial.chebyshev.chebval(cosine, harmonics(kappa, blur_um / spacing_um))
