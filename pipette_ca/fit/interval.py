"""The 95 % interval of a fitted spacing."""

import math

import numpy as np
from scipy import special

from pipette_ca.arrays import Array
from pipette_ca.estimate import Estimate
from pipette_ca.fit.eq8b import Fit
from pipette_ca.fit.evenness import about_line
from pipette_ca.fit.search import Row
from pipette_ca.scan.profile import KERNEL_PX

# The share of the envelope's pull that counts as an error, where the heights follow it and not.
_PULL_DOUBT = (0.25, 0.7)
_DEFOCUS_DOUBT = 0.25  # of the pull that uneven focus has on the spots
_UNEVEN_LIGHT_FACTOR = 1.35  # the fit knows such light only from the faint, noisy resting scan
_SCATTER_CHANCE = 0.15  # spots that stray no more than noise makes them this often add no error


def _beat_error_um(row: Row, pixel_size_um: float) -> float:
    """The error of a row that spans few pixels, which no amount of light removes.

    Sampling lets through a little of the row's mirror image about the pixels' frequency. As the
    line slips across the pixels, that turns the phase at either end by up to as much.
    """
    per_px = pixel_size_um / row.spacing_um
    leak = math.exp(-2 * (math.pi * KERNEL_PX) ** 2 * (1 - 2 * per_px))
    return leak * row.spacing_um / (2 * math.pi * (row.count - 1))


def spacing_interval(fit: Fit, error_um: float, index: Array, scale: float) -> Estimate:
    """The fit's error, widened by its misfit and by the spots' own scatter about the row."""
    seen_um, variance, noise, chi_square = about_line(fit.spots, index)
    from_fit = error_um**2 * max(fit.spots.misfit, scale**2)
    from_spots = max(0.0, variance - noise * fit.spots.misfit) / np.sum((index - index.mean()) ** 2)
    if fit.profile.uneven is not None:
        from_fit *= _UNEVEN_LIGHT_FACTOR**2
    # Heights can curve along the row by chance or under an envelope, and only an envelope pulls
    # on the spots. So a share of the pull counts as an error: more where the heights do scatter.
    share = _PULL_DOUBT[not fit.smooth_heights]
    from_fit += (share * fit.envelope_pull * fit.row.spacing_um) ** 2
    from_fit += _beat_error_um(fit.row, fit.profile.step_um) ** 2
    if fit.profile.spread is not None:
        from_fit += (_DEFOCUS_DOUBT * (seen_um - fit.row.spacing_um)) ** 2
    if special.chdtrc(len(index) - 2, chi_square / fit.spots.misfit) > _SCATTER_CHANCE:
        from_spots = 0.0
    total = from_fit + from_spots
    free = total**2 / (
        from_fit**2 / max(5, len(fit.curve) - fit.free) + from_spots**2 / (len(index) - 2)
    )
    half = float(special.stdtrit(free, 0.975)) * math.sqrt(total)
    spacing = fit.row.spacing_um
    return Estimate(spacing, spacing - half, spacing + half)
