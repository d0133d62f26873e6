"""From a stack to its stationary scan: where the pipette is, and what it shows."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError
from pipette_ca.imaging.patch import Box, Patch
from pipette_ca.imaging.psf import Psf
from pipette_ca.scan.axis import Axis, end_of_glass, find_axis
from pipette_ca.scan.bath import Bath, fit_bath, stands_alone, widest_place
from pipette_ca.scan.interior import Interior, interior_of
from pipette_ca.scan.kymograph import Sampler
from pipette_ca.scan.line import Line, on_image
from pipette_ca.scan.profile import KERNEL_PX, smooth_sampler
from pipette_ca.scan.stationary import Stationary, average
from pipette_ca.scan.survey import Survey
from pipette_ca.settings import Scan
from pipette_ca.stack import Stack

_USUAL_WIDTH_UM = 0.9  # holds the tip's light, and little more of the bath's noise
_MARGIN_UM = 4.5  # around the line: room for the bath spot, for drift and for background
_CLEAR_OF_PIPETTE_UM = 2.5
_FEWEST_SAMPLES = 8


@dataclass(frozen=True, eq=False)
class Observation:
    """A recording reduced to its scan. ``line`` runs from the tip, in the patch's pixels."""

    stationary: Stationary
    line: Line
    tip: Array
    bent: bool
    width_px: float
    bath: Bath | None
    pixel_size_um: float
    distance_px: Array
    sampler: Sampler
    coverage: Array
    #: The samples of the whole scan that ``interior`` holds.
    inside: slice
    interior: Interior

    @property
    def position_um(self) -> Array:
        return self.distance_px * self.pixel_size_um

    @property
    def responds(self) -> bool:
        return self.bath is not None or self.interior.responds


def default_width_px(pixel_size_um: float) -> float:
    return float(np.clip(round(_USUAL_WIDTH_UM / pixel_size_um), 3, 21))


def observe(
    stack: Stack,
    overview: Survey,
    times_s: Array,
    pixel_size_um: float,
    psf: Psf,
    scan: Scan,
    dark: Array | float = 0.0,
    saturation: float | None = None,
) -> Observation | None:
    """The scan along the given line, or else along the axis found. None if there is no pipette."""
    um, given = 1 / pixel_size_um, scan.line_px is not None
    width = scan.width_px or default_width_px(pixel_size_um)
    if scan.line_px is not None:
        axis: Axis | None = Axis(_checked(Line.through(scan.line_px), stack), False)
    else:
        axis = find_axis(overview.response, overview.rest, pixel_size_um, psf.sigma_px)
    if axis is None:
        return None
    patch = patch_around(
        stack, axis.line, width, overview.active, um, psf, dark, scan.background_px
    )
    axis = replace(axis, line=axis.line.moved(-patch.box.origin))
    still = average(patch, overview, axis.line, width, times_s, scan.window_s, saturation)
    if not given:
        # Once more on the clean images, which are sharper and, under drift, at the right time.
        again = find_axis(np.nan_to_num(still.response), still.rest, pixel_size_um, psf.sigma_px)
        axis = again or axis
    line, blur_px = axis.line, math.sqrt(psf.sigma_px**2 + 1 / 12)
    near = widest_place(still.response, line, um) if given else 0.0
    bath, inward = None, 1.0 if near is None or near < line.length / 2 else -1.0
    if near is not None:
        variance = np.where(still.clipped, np.inf, still.variance)
        bath = fit_bath(still.response, variance, line, near, inward, blur_px)
    if bath is not None and (given or still.rest is None):
        bath = bath if stands_alone(still.response, bath, line, inward) else None
    if not given:
        if bath is not None:
            start = line.distance_to(bath.centre)
        elif still.rest is not None:
            start = end_of_glass(still.rest, line, um)
        else:
            return None  # A resting pipette or a speck: nothing says that a current flows.
        line = line.between(start, max(line.length, start + 1))
    tip = line.points[0] if given or bath is None else bath.centre
    return _scan(still, line, tip, axis.bent, width, bath, inward, pixel_size_um, blur_px)


def patch_around(
    stack: Stack,
    line: Line,
    width_px: float,
    mean: Array,
    um: float,
    psf: Psf,
    dark: Array | float,
    background_px: tuple[float, float, float, float] | None,
) -> Patch:
    """The frames near ``line``, with the background taken from well beside it."""
    margin = width_px / 2 + max(min(_MARGIN_UM * um, 100), 3 * len(psf.kernel) / 2 + 6)
    box = Box.around(line.points, margin, stack.shape)
    centre = line.at(np.arange(0, line.length + 1))[0] - box.origin
    x, y = np.clip(centre.round(), 0, np.array(box.shape[::-1]) - 1).astype(int).T
    off_line = np.ones(box.shape, bool)
    off_line[y, x] = False
    clear = width_px / 2 + min(_CLEAR_OF_PIPETTE_UM * um, 0.6 * margin)
    region = None
    if background_px is not None:
        region = Box.around(np.reshape(background_px, (2, 2)).round(), 0, stack.shape)
        if 0 in region.shape:
            raise PipetteError(
                f"{stack.name}: the background region is off the image. Correct background_px."
            )
    bath = ndimage.distance_transform_edt(off_line) > clear
    return Patch.of(stack, box, mean, bath, psf.sigma_px, dark, region)


def _checked(line: Line, stack: Stack) -> Line:
    centre = line.at(np.arange(0, line.length + 1e-9))[0]
    if np.count_nonzero(on_image(centre, stack.shape)) < _FEWEST_SAMPLES:
        raise PipetteError(
            f"{stack.name}: fewer than {_FEWEST_SAMPLES} pixels of the line lie on the image, "
            f"which is {stack.shape[2]} wide and {stack.shape[1]} high. Correct --line or --roi."
        )
    return line


def _scan(
    still: Stationary,
    line: Line,
    tip: Array,
    bent: bool,
    width_px: float,
    bath: Bath | None,
    inward: float,
    pixel_size_um: float,
    blur_px: float,
) -> Observation | None:
    shape, start, between = still.active.shape, 0, (-math.inf, math.inf)
    glow, centre = np.zeros(shape), -inward * math.inf
    if bath is not None:
        glow, centre = bath.image(shape), line.distance_to(bath.centre)
        lead = np.arange(math.floor(centre - 1.3 * bath.fwhm_px), 0.0)
        start = -int(on_image(line.at(lead)[0], shape, 0).sum())
        rim = (centre + inward * (bath.fwhm_px / 2 + blur_px)) * pixel_size_um
        between = (rim, math.inf) if inward > 0 else (-math.inf, rim)
    distance = np.arange(start, math.floor(line.length + 1e-9) + 1, dtype=float)
    sampler, coverage = smooth_sampler(line, distance, width_px, np.isfinite(still.response))
    usable = np.flatnonzero((coverage > 0) & (inward * (distance - centre) >= -0.5))
    if len(usable) < _FEWEST_SAMPLES:
        return None
    inside = slice(usable[0], usable[-1] + 1)
    interior = interior_of(
        still,
        replace(sampler, weights=sampler.weights[inside]),
        coverage[inside],
        distance[inside] * pixel_size_um,
        glow,
        math.hypot(blur_px, KERNEL_PX) * pixel_size_um,
        between,
    )
    return Observation(
        still, line, tip, bent, width_px, bath, pixel_size_um, distance, sampler, coverage, inside,
        interior,
    )  # fmt: skip
