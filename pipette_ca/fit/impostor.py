"""Whether the light or the bore draws a scan's spots, and not calcium.

Either multiplies the resting pipette just as it does the responding one. So the response's relative
ripple is looked for in the resting scan.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import ndimage

from pipette_ca.arrays import Array
from pipette_ca.scan.interior import Interior
from pipette_ca.scan.ripple import carries, smooth_part

# The relative amplitude up to which a ripple is as likely the rig's as calcium's. Over it, the
# resting scan must show it more clearly.
_SHALLOW = 0.3
_FOUND_SD = {True: 2.0, False: 4.0}
_ANY_PHASE_SD = 3.0
_KNOT_GAPS = 2.5  # between the smooth curve's knots, so that it cannot follow the spots
_FAINTEST_SHARE = 0.1  # of the response: where there is less, its ripple is noise
_DEEPER_THAN_REFERENCES = 1.4
_FEWEST_SAMPLES = 12


def drawn_by(scan: Interior, spots_um: Array) -> Literal["calcium", "light", "either"]:
    gap = float(np.ptp(spots_um)) / (len(spots_um) - 1)
    ends = (
        max(spots_um.min() - gap / 2, scan.between_um[0]),
        min(spots_um.max() + gap / 2, scan.between_um[1]),
    )
    start, stop = np.searchsorted(scan.profile.x_um, ends)
    if stop - start < _FEWEST_SAMPLES:
        return "calcium"
    evened, light = scan.light is not None, 1 if scan.light is None else scan.light
    response = replace(scan.profile, y=scan.profile.y * light).cut(start, stop)
    level = smooth_part(response, _KNOT_GAPS * gap)
    ripple = (response.y - level) / np.maximum(level, _FAINTEST_SHARE * np.abs(level).max() + 1e-30)
    shallow = bool(np.sqrt(2 * np.mean(ripple**2)) < _SHALLOW)
    if scan.light is not None:
        # References that lie a little off cancel their ripple only in part, whatever its phase.
        theirs = _depth(scan.light[start:stop] - 1, response.x_um, gap)
        if _depth(ripple, response.x_um, gap) < _DEEPER_THAN_REFERENCES * theirs:
            return "light"
    if scan.witness is None:
        return "either" if shallow and not evened else "calcium"
    witness = scan.witness.cut(start, stop)
    rest = carries(witness, ripple, _KNOT_GAPS * gap)
    if shallow and not evened:
        # A faint ripple is mostly noise off its own frequency, and a rest that lies a little
        # along the axis has it in another phase.
        wave = _wave(ripple, response.x_um, gap)
        rest, aside = (carries(witness, own, _KNOT_GAPS * gap) for own in (wave.real, wave.imag))
        if rest.found_sd > 0 and np.hypot(rest.found_sd, aside.found_sd) > max(
            rest.expected_sd / 2, _ANY_PHASE_SD
        ):
            return "light"
    if rest.found_sd > max(rest.expected_sd / 2, _FOUND_SD[shallow and not evened]):
        return "light"
    return "calcium" if rest.ruled_out or evened or not shallow else "either"


def _wave(ripple: Array, x_um: Array, gap_um: float) -> Array:
    """The ripple near this spacing, as a complex wave."""
    carrier = np.exp(2j * np.pi * x_um / gap_um)
    slow = ndimage.gaussian_filter1d(ripple / carrier, gap_um / (x_um[1] - x_um[0]))
    return 2 * slow * carrier


def _depth(ripple: Array, x_um: Array, gap_um: float) -> float:
    """The ripple's amplitude at about this spacing."""
    waves = np.exp(2j * np.pi * np.outer(np.linspace(0.9, 1.1, 9) / gap_um, x_um))
    return float(2 * np.abs(waves @ (ripple - ripple.mean())).max() / len(x_um))
