"""The reference images, cleaned as the recording is and laid over its pipette."""

from dataclasses import dataclass

import numpy as np

from pipette_ca.calcium.levels import References
from pipette_ca.imaging.frames import Frames
from pipette_ca.imaging.line import Line
from pipette_ca.imaging.means import Means
from pipette_ca.imaging.noise import noise_from_texture
from pipette_ca.imaging.offset import offset_of
from pipette_ca.imaging.sampling import undo_shift

_FAINTEST_SHARE = 0.02  # of the references' brightest part: less is its halo, not the pipette


@dataclass(frozen=True, eq=False)
class Overlaid:
    """References in the pixels of the cleaned frames."""

    references: References
    shifted: bool
    #: A smaller Fmax − Fmin is no dye.
    least_span: float
    #: Of a pixel of Fmax − Fmin in the bath.
    span_variance: float


def overlay_references(
    references: References, frames: Frames, means: Means, line: Line
) -> Overlaid:
    """``line`` is where the recording's own pipette lies."""
    cleaned = references.through(frames.like)
    images, least, variance = cleaned.images, 0.0, 0.0
    if not images:
        return Overlaid(cleaned, False, least, variance)
    if len(images) == 2:
        least = _FAINTEST_SHARE * float(np.nanpercentile(np.abs(images[1] - images[0]), 99.5))
    other = images[0] if len(images) == 2 else 0 if means.rest is None else means.rest
    variance = max(noise_from_texture(images[-1] - other).floor, 1e-20)
    shift = offset_of(max(images, key=np.nansum), means.active, line)
    if shift is not None:
        cleaned = cleaned.through(lambda image: undo_shift(image, shift))
    return Overlaid(cleaned, shift is not None, least, variance)
