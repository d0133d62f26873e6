"""The pipette's axis: as it was drawn, or found in the response."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from pipette_ca.arrays import Array, robust_mean, robust_sd
from pipette_ca.errors import PipetteError
from pipette_ca.imaging.line import Band, Line, on_image
from pipette_ca.imaging.microscope import Microscope
from pipette_ca.response.change import NoPipette, Response
from pipette_ca.response.ridge import aim, centred, extent, significance
from pipette_ca.response.tip import first_blob, tip_score
from pipette_ca.settings.model import Scan

FEWEST_SAMPLES = 8
_USUAL_WIDTH_UM = 0.9  # holds the tip's light, and little more of the bath's noise
_SMOOTHING_UM = 0.25
_SEED_SD = 6.5  # to believe in a response, in noise SDs of the smoothed image
_SHADING_UM = 10.0  # the illumination changes over more than this, and a pipette is narrower
# The axis goes on past the response, for the baseline and for spots too faint to see one by one.
_MARGIN_UM, _MARGIN_FACTOR, _SHORTEST_UM = 4.0, 1.25, 16.0
_EDGE_UM = 0.7  # the least distance from the image's edge


@dataclass(frozen=True, eq=False)
class Axis(Band):
    """A band from about the bath spot's centre into the pipette."""

    bent: bool = False
    #: Whether the user drew it.
    given: bool = False


def default_width_px(pixel_size_um: float) -> float:
    return float(np.clip(round(_USUAL_WIDTH_UM / pixel_size_um), 3, 21))


def choose_axis(response: Response, microscope: Microscope, wanted: Scan, name: str) -> Axis:
    """The line that the user gave for the recording ``name``, or else the one found."""
    if wanted.line_px is not None:
        line = _checked(Line.through(wanted.line_px), response.active.shape, name)
        axis = Axis(line, default_width_px(microscope.pixel_size_um), given=True)
    elif (found := find_axis(response.change, response.rest, microscope)) is not None:
        axis = found
    else:
        raise NoPipette
    return replace(axis, width_px=wanted.width_px or axis.width_px)


def find_axis(change: Array, rest: Array | None, microscope: Microscope) -> Axis | None:
    """The axis of the response, helped by the faint pipette at rest; None if nothing stands out."""
    px_per_um, psf_px = microscope.px_per_um, microscope.psf.sigma_px
    sigma = max(1.0, _SMOOTHING_UM * px_per_um)
    signal = significance(change, sigma, psf_px)
    strength = np.abs(signal) if rest is not None else signal
    if strength.max() < _SEED_SD or min(change.shape) < FEWEST_SAMPLES:
        return None
    glass = np.zeros_like(signal)
    if rest is not None:
        glass = significance(_without_shading(rest, px_per_um), sigma, psf_px)
    # Capped, so that a broad place wins over a bright speck; brightness only breaks ties.
    broad = ndimage.uniform_filter(np.minimum(strength, 10 * _SEED_SD) + 0.01 * strength, 3)
    seed = np.array(np.unravel_index(broad.argmax(), broad.shape)[::-1], dtype=float)
    line, bent = aim(strength, glass, seed, px_per_um), False
    for may_bend in (False, True, True, True):
        line, bent = centred(line, signal, glass, seed, px_per_um, may_bend)
    ends = extent(strength, line, seed, px_per_um)
    start, stop = max(
        (ends, ends[::-1]), key=lambda pair: tip_score(line, pair, signal, glass, px_per_um)
    )
    inward, length = 1.0 if stop >= start else -1.0, abs(stop - start)
    end = start + inward * max(
        length + _MARGIN_UM * px_per_um, _MARGIN_FACTOR * length, _SHORTEST_UM * px_per_um
    )
    tip = first_blob(line, start, inward, signal, px_per_um)
    if abs(end - tip) < 1:
        return None
    line = _kept_on_image(line.between(tip, end), change.shape, px_per_um)
    return Axis(line, default_width_px(microscope.pixel_size_um), bent)


def _checked(line: Line, shape: tuple[int, ...], name: str) -> Line:
    centre = line.at(np.arange(0, line.length + 1e-9))[0]
    if np.count_nonzero(on_image(centre, shape)) < FEWEST_SAMPLES:
        raise PipetteError(
            f"{name}: fewer than {FEWEST_SAMPLES} pixels of the line lie on the image, "
            f"which is {shape[1]} wide and {shape[0]} high. Correct --line or --roi."
        )
    return line


def _without_shading(image: Array, px_per_um: float) -> Array:
    image = np.nan_to_num(image - robust_mean(image[::3, ::3]))
    reach = 4 * robust_sd(image[::3, ::3])
    return image - ndimage.uniform_filter(
        np.clip(image, -reach, reach), round(_SHADING_UM * px_per_um) + 8
    )


def _kept_on_image(line: Line, shape: tuple[int, ...], px_per_um: float) -> Line:
    """Cut the far end where the band would leave the image."""
    along = np.arange(0, line.length)
    band = line.grid(along, np.array([-_EDGE_UM, _EDGE_UM]) * px_per_um)
    inside = np.flatnonzero(on_image(band, shape, 0).all(axis=1))
    if inside.size < FEWEST_SAMPLES:
        inside = np.flatnonzero(on_image(line.at(along)[0], shape))
    return line.between(0, along[inside[-1]]) if inside.size > 1 else line
