"""From a stack to its stationary scan: where the pipette is, and what it shows."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from pipette_ca.arrays import FWHM_PER_SIGMA, Array
from pipette_ca.errors import PipetteError
from pipette_ca.imaging.patch import Box, Patch
from pipette_ca.imaging.psf import Psf
from pipette_ca.scan.axis import Axis, find_axis
from pipette_ca.scan.bath import Bath, fit_bath, stands_alone, widest_place
from pipette_ca.scan.kymograph import Sampler
from pipette_ca.scan.line import Line, on_image
from pipette_ca.scan.profile import KERNEL_PX, Profile, covariance_band, smooth_sampler
from pipette_ca.scan.stationary import Stationary, average
from pipette_ca.scan.survey import Survey
from pipette_ca.settings import Scan
from pipette_ca.stack import Stack

_USUAL_WIDTH_UM = 0.9  # holds the tip's light, and little more of the bath's noise
_MARGIN_UM = 4.5  # around the line: room for the bath spot, for drift and for background
_CLEAR_OF_PIPETTE_UM = 2.5
_FEWEST_SAMPLES = 8
# Shares of the bath spot, and of debris, that may be left after subtracting them.
_BATH_DOUBT = 0.05
_DEBRIS_DOUBT = 0.15
_DEBRIS_SD = 5.0
_RESPONSE_SD = 5.5


@dataclass(frozen=True, eq=False)
class Observation:
    """A recording reduced to its scan. ``line`` runs from the tip, in the patch's pixels."""

    stationary: Stationary
    line: Line
    tip: Array
    bent: bool
    width_px: float
    bath: Bath | None
    distance_px: Array
    sampler: Sampler
    coverage: Array
    #: +1 where calcium brightens the pipette, −1 where it dims it.
    sign: float
    #: The response inside the pipette, upright and without the bath spot.
    profile: Profile
    #: The samples of the whole scan that ``profile`` holds.
    inside: slice
    #: How much each of those is understated because the camera clipped.
    censored: Array
    #: Spots can lie only between these positions, clear of the bath spot.
    spots_between_um: tuple[float, float]
    has_debris: bool
    pixel_size_um: float

    @property
    def position_um(self) -> Array:
        return self.distance_px * self.pixel_size_um

    @property
    def responds(self) -> bool:
        """Whether anything on the line stands out of the noise."""
        if self.bath is not None:
            return True
        sizes = (1, 3, 9, 27)
        runs = (self.profile.filtered(np.full(size, 1 / size)) for size in sizes)
        return any((np.abs(mean) > _RESPONSE_SD * sd).any() for mean, sd in runs)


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
        if bath is None and still.rest is None:
            return None  # A resting pipette or a speck: nothing says that a current flows.
        if bath is not None and line.distance_to(bath.centre) < line.length - 1:
            line = line.between(line.distance_to(bath.centre), line.length)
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
    response, start, between = still.response, 0, (-math.inf, math.inf)
    glow, centre = np.zeros(response.shape), None
    if bath is not None:
        glow, centre = bath.image(response.shape), line.distance_to(bath.centre)
        lead = np.arange(math.floor(centre - 1.3 * bath.fwhm_px), 0.0)
        start = -int(on_image(line.at(lead)[0], response.shape, 0).sum())
        rim = (centre + inward * (bath.fwhm_px / 2 + blur_px)) * pixel_size_um
        between = (rim, math.inf) if inward > 0 else (-math.inf, rim)
    distance = np.arange(start, math.floor(line.length + 1e-9) + 1, dtype=float)
    sampler, coverage = smooth_sampler(line, distance, width_px, np.isfinite(response))
    usable = coverage > 0
    if centre is not None:
        usable &= inward * (distance - centre) >= -0.5
    if np.count_nonzero(usable) < _FEWEST_SAMPLES:
        return None
    inside = slice(np.flatnonzero(usable)[0], np.flatnonzero(usable)[-1] + 1)
    y = sampler(np.where(still.clipped, np.maximum(response - glow, 0), response - glow))
    y = np.interp(distance, distance[coverage > 0], y[coverage > 0])
    sign = 1.0 if y[inside] @ np.abs(y[inside]) >= 0 else -1.0
    band = covariance_band(sampler, still.variance)
    debris = _debris(still, sampler, band[0], blur_px)
    doubt = np.hypot(_BATH_DOUBT * np.nan_to_num(sampler(glow)), _DEBRIS_DOUBT * debris)
    # A band that hangs over the image's edge is no longer the same mean, and a hole is no sample.
    overhang = (np.median(coverage[coverage > 0]) - coverage).clip(0) * y
    doubt = np.where(coverage > 0, np.hypot(doubt, overhang), np.ptp(y) + math.sqrt(band.max()))
    blur_um = math.hypot(blur_px, KERNEL_PX) * pixel_size_um
    profile = Profile(distance * pixel_size_um, sign * y, band, blur_um).doubted(doubt)
    censored = np.nan_to_num(sampler(still.clipped * np.nan_to_num(response)))[inside]
    return Observation(
        still,
        line,
        tip,
        bent,
        width_px,
        bath,
        distance,
        sampler,
        coverage,
        sign,
        profile.cut(inside.start, inside.stop),
        inside,
        censored,
        between,
        bool(debris[inside].any()),
        pixel_size_um,
    )


def _debris(still: Stationary, sampler: Sampler, variance: Array, blur_px: float) -> Array:
    """How far specks stand out of the resting scan, spread over the samples that they touch."""
    if still.rest is None or still.timing.rest.start > 0:
        # Frames from the faded end still hold a trace of the spots, which is not debris.
        return np.zeros(len(variance))
    rest = np.nan_to_num(sampler(still.rest))
    size = 2 * math.ceil(2.5 * FWHM_PER_SIGMA * blur_px) + 1
    specks = rest - ndimage.median_filter(rest, size, mode="nearest")
    specks[specks < _DEBRIS_SD * np.sqrt(variance)] = 0
    return ndimage.maximum_filter1d(specks, 3)
