"""The period of a stage micrometer's ticks, at any angle."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage, optimize

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError

_FEWEST_TICKS = 5
_SHORTEST_PX = 2.5
# A row of ticks towers over the other frequencies of its size; texture does not.
_STANDS_OUT = 12.0
# Thin ticks make harmonics as strong as the fundamental. Longer fifth and tenth ticks are weaker.
_FUNDAMENTAL_SHARE = 0.6


@dataclass(frozen=True)
class Ticks:
    period_px: float
    #: Across the ticks, from +x toward +y.
    angle_deg: float
    #: Relative difference between the periods in the two halves of the scale.
    halves_differ: float


def measure_ticks(image: Array, name: str) -> Ticks:
    image = np.nan_to_num(image - np.nanmean(image)).astype(float)
    detail = image - ndimage.uniform_filter(image, max(3, max(image.shape) // _FEWEST_TICKS))
    height, width = image.shape
    windowed = detail * np.outer(np.hanning(height + 2)[1:-1], np.hanning(width + 2)[1:-1])
    spectrum = np.abs(fft.rfft2(windowed))
    fy, fx = np.meshgrid(fft.fftfreq(height), fft.rfftfreq(width), indexing="ij")
    radius = np.hypot(fy, fx)
    allowed = (np.hypot(fy * height, fx * width) >= _FEWEST_TICKS) & (radius < 1 / _SHORTEST_PX)
    # Only sharp peaks count, so that the broad outline of the scale does not win.
    relief = spectrum / (
        ndimage.median_filter(spectrum, 9, mode="wrap") + 1e-9 * spectrum.max() + 1e-30
    )
    sharp = allowed & (relief > 3)
    peak = np.unravel_index(np.where(sharp, spectrum, 0).argmax(), spectrum.shape)
    ring = allowed & (np.abs(radius - radius[peak]) < 0.3 * radius[peak])
    if not sharp.any() or spectrum[peak] <= _STANDS_OUT * np.median(spectrum[ring]):
        raise PipetteError(
            f"{name}: no row of {_FEWEST_TICKS} or more evenly spaced ticks stands out. "
            "Focus on the micrometer's scale and let it fill the image."
        )
    frequency, strength = _refined(windowed, np.array([fy[peak], fx[peak]]))
    for divisor in (5, 4, 3, 2):
        lower = frequency / divisor
        if np.hypot(*lower * image.shape) >= _FEWEST_TICKS - 1 and (
            _amplitude(windowed, lower) > _FUNDAMENTAL_SHARE * strength
        ):
            frequency = _refined(windowed, lower)[0]
            break
    y, x = np.ogrid[:height, :width]
    along = frequency[0] * y + frequency[1] * x
    weight = windowed**2 / np.sum(windowed**2)
    beyond = np.tanh(along - np.sum(along * weight))
    halves = [np.hypot(*_refined(windowed * (1 + s * beyond), frequency)[0]) for s in (-1, 1)]
    angle = math.degrees(math.atan2(*frequency))
    return Ticks(float(1 / np.hypot(*frequency)), angle, float(abs(halves[0] / halves[1] - 1)))


def _amplitude(image: Array, frequency: Array) -> float:
    down, across = (
        np.exp(-2j * np.pi * f * np.arange(n)) for f, n in zip(frequency, image.shape, strict=True)
    )
    rows = image @ across.real + 1j * (image @ across.imag)
    return float(abs(down @ rows))


def _refined(image: Array, frequency: Array) -> tuple[Array, float]:
    """The nearby maximum of the continuous spectrum, and its height."""
    start, scale = frequency * image.shape, _amplitude(image, frequency) or 1.0
    best = optimize.minimize(
        lambda cycles: -_amplitude(image, cycles / image.shape) / scale,
        start,
        method="Nelder-Mead",
        options={"initial_simplex": start + np.array([(0, 0), (0.3, 0), (0, 0.3)]), "xatol": 1e-4},
    )
    return best.x / image.shape, -best.fun * scale
