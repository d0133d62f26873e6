"""The reference images, cleaned as the recording is and laid over its pipette."""

from dataclasses import dataclass

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.calcium.levels import References
from pipette_ca.imaging.frames import Frames
from pipette_ca.imaging.line import Line
from pipette_ca.imaging.sampling import straightened, undo_shift

_FAINTEST_SHARE = 0.02  # of the references' brightest part: less is its halo, not the pipette
_ACROSS_PX = np.arange(-12, 12.01, 0.1)  # the shifts that are tried
_SMALLEST_SHIFT_PX = 0.5
_LEAST_CORRELATION = 0.7  # between the two cross-sections, to take them for one pipette


@dataclass(frozen=True, eq=False)
class Overlaid:
    """References in the pixels of the cleaned frames."""

    references: References
    shifted: bool
    #: A smaller Fmax − Fmin is no dye.
    least_span: float


def overlay_references(
    references: References, frames: Frames, active: Array, line: Line
) -> Overlaid:
    """``active`` is the recording's own stationary image, with its pipette along ``line``."""
    cleaned = references.through(frames.like)
    images, least = cleaned.images, 0.0
    if len(images) == 2:
        least = _FAINTEST_SHARE * float(np.nanpercentile(np.abs(images[1] - images[0]), 99.5))
    shift = _offset(active, max(images, key=np.nansum), line) if images else None
    if shift is None:
        return Overlaid(cleaned, False, least)
    return Overlaid(cleaned.through(lambda image: undo_shift(image, shift)), True, least)


def _offset(active: Array, reference: Array, line: Line) -> Array | None:
    """(dy, dx) of the reference's pipette from the recording's, across the axis.

    Along the axis a cone has no feature to go by.
    """
    along = np.arange(0, line.length)
    own, other = (
        straightened(np.nan_to_num(image), line, along[len(along) // 4 :], _ACROSS_PX).mean(axis=0)
        for image in (active, reference)
    )
    match = np.correlate(other - np.median(other), own - np.median(own), "same")
    shift = _ACROSS_PX[match.argmax()]
    alike = match.max() > _LEAST_CORRELATION * len(_ACROSS_PX) * own.std() * other.std()
    if abs(shift) < _SMALLEST_SHIFT_PX or not alike:
        return None
    dx, dy = line.at(np.array([line.length / 2]))[1][0]
    return shift * np.array([dx, -dy])
