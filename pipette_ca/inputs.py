"""What a recording's settings stand for: its clock, blur, dark frame and references."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError
from pipette_ca.imaging.psf import Psf, measured_psf, model_psf
from pipette_ca.io.resolve import completed, open_reference
from pipette_ca.scan.levels import References
from pipette_ca.settings import Level, Settings
from pipette_ca.stack import Stack

_MOST_REFERENCE_FRAMES = 500
_SPIKE_GROUPS = 3


@dataclass(frozen=True, eq=False)
class Inputs:
    """A recording with complete settings, and the files that they name, loaded."""

    stack: Stack
    settings: Settings
    pixel_size_um: float
    times_s: Array
    psf: Psf
    dark: Array | float
    references: References

    @property
    def dye_response(self) -> str:
        """As the protocol says, or as its calibration implies."""
        low, high = self.references.fmin, self.references.fmax
        if self.settings.dye.response != "auto":
            return self.settings.dye.response
        if low is not None and high is not None and np.ndim(low) == np.ndim(high):
            return "dims" if np.nanmean(high) < np.nanmean(low) else "auto"
        return "dims" if (self.references.dynamic_range or 1) < 1 else "auto"


def load_inputs(
    stack: Stack, settings: Settings, images: Mapping[str, Array] | None = None
) -> Inputs:
    """``images`` are mean frames that stand in for the settings' "fmin" and "fmax"."""
    stack, settings = stack.without_infinities(), completed(settings, stack)
    camera, calibration, images = settings.camera, settings.calibration, images or {}
    assert camera.pixel_size_um is not None and camera.frame_interval_s is not None
    times = np.arange(len(stack)) * camera.frame_interval_s
    if stack.times_s is not None and stack.frame_interval_s == camera.frame_interval_s:
        times = stack.times_s
    levels = {"fmin": calibration.fmin, "fmax": calibration.fmax, "dark": camera.dark}
    fmin, fmax, dark = (
        _level(key, images.get(key, own), stack, settings) for key, own in levels.items()
    )
    source = settings.sources.get("calibration.fmin", stack.name)
    if fmin is not None and fmax is None and calibration.dynamic_range is None:
        raise PipetteError(
            f"{source}: it gives fmin alone. Add fmax or dynamic_range under [calibration]."
        )
    if calibration.dynamic_range == 1 or (
        fmin is not None and np.array_equal(fmin, np.asarray(fmax))
    ):
        raise PipetteError(
            f"{source}: Fmin equals Fmax. Give the Ca-free and the Ca-saturated level."
        )
    references = References(fmin, fmax, calibration.dynamic_range)
    psf = load_psf(settings, camera.pixel_size_um, stack)
    return Inputs(
        stack, settings, camera.pixel_size_um, times, psf, 0.0 if dark is None else dark, references
    )


def load_psf(settings: Settings, pixel_size_um: float, stack: Stack) -> Psf:
    if (bead := settings.optics.bead_image) is not None:
        image = open_reference(bead, settings)
        sizes = (pixel_size_um, stack.pixel_size_um or pixel_size_um)
        if image.pixel_size_um and not np.isclose(image.pixel_size_um, sizes, rtol=0.03).any():
            raise PipetteError(
                f"{bead}: its pixels are {image.pixel_size_um:.4g} µm, but those of {stack.name} "
                f"are {pixel_size_um:.4g} µm. Image the bead with the same objective and binning."
            )
        return measured_psf(mean_image(image), str(bead))
    try:
        return model_psf(settings.optics, pixel_size_um)
    except PipetteError as error:
        raise PipetteError(f"{stack.name}: {error}") from None


def mean_image(stack: Stack) -> Array:
    """The mean frame, without cosmic rays: pixels that are far brighter in one third of it."""
    stack = stack.without_infinities()
    count = min(len(stack), _MOST_REFERENCE_FRAMES)
    if count < _SPIKE_GROUPS:
        return stack.mean()
    edges = np.linspace(0, count, _SPIKE_GROUPS + 1).astype(int)
    low, middle, high = np.sort(
        [stack.mean(*edges[k : k + 2]) for k in range(_SPIKE_GROUPS)], axis=0
    )
    struck = high - middle > 8 * (middle - low + np.nanmean(middle - low))
    return (low + middle + np.where(struck, middle, high)) / 3


def _level(
    key: str, level: Level | Array | None, stack: Stack, settings: Settings
) -> Array | float | None:
    image = mean_image(open_reference(level, settings)) if isinstance(level, Path) else level
    if isinstance(image, np.ndarray) and image.shape != stack.shape[1:]:
        raise PipetteError(
            f"{level if isinstance(level, Path) else key}: its frames are {image.shape[1]} x "
            f"{image.shape[0]} pixels, but those of {stack.name} are {stack.shape[2]} x "
            f"{stack.shape[1]}. Record the references with the same region and binning."
        )
    return image
