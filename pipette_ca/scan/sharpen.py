"""Sharpening only the band around the pipette, for the kymograph and the pictures."""

import math
from dataclasses import dataclass

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.imaging.deconvolution import deconvolve
from pipette_ca.imaging.patch import Box, Patch
from pipette_ca.imaging.psf import Psf
from pipette_ca.scan.kymograph import band_sampler
from pipette_ca.scan.line import Line

# Richardson–Lucy needs positive counts, and cutting noise off at 0 would add light. So frames
# without background are lifted by this many SDs, and lowered again afterwards.
PEDESTAL_SD = 4.0
# What lies this many blur widths beyond the band moves its samples by under 0.1 %.
_MARGIN_FWHM = 4.0
_PIECE_PX = 160  # a long diagonal is cut up, since its bounding box is mostly bath


@dataclass(frozen=True)
class Sharpener:
    """Deconvolves frames whose background is removed."""

    psf: Psf
    iterations: int
    pedestal: float

    @classmethod
    def for_image(cls, mean: Array, noise_sd: float, psf: Psf, iterations: int) -> "Sharpener":
        """For frames like ``mean``, whose dark features may lie below the background."""
        darkest = max(0.0, -float(np.nan_to_num(mean).min()))
        return cls(psf, iterations, darkest + PEDESTAL_SD * noise_sd)

    def __call__(self, frames: Array) -> Array:
        if self.iterations == 0:
            return frames
        lift = np.float32(self.pedestal)
        sharp = deconvolve(frames + lift, self.psf.kernel, self.iterations) - lift
        return np.where(np.isfinite(frames), sharp, np.nan)

    def kymograph(self, patch: Patch, line: Line, distance: Array, width_px: float) -> Array:
        """The sharpened frames along the line, (T, samples)."""
        margin = width_px / 2 + _MARGIN_FWHM * self.psf.fwhm_px + 1
        pieces = []
        for part in np.array_split(np.arange(len(distance)), math.ceil(len(distance) / _PIECE_PX)):
            box = Box.around(line.at(distance[part])[0], margin, patch.box.shape)
            if 0 not in box.shape:
                sampler = band_sampler(line.moved(-box.origin), distance[part], width_px, box.shape)
                pieces.append((part, box, sampler))
        values = np.full((len(patch.stack), len(distance)), np.nan, np.float32)
        first = 0
        for chunk in patch.chunks():
            for part, box, sampler in pieces:
                values[first : first + len(chunk), part] = sampler(self(box.cut(chunk)))
            first += len(chunk)
        return values
