"""The script that a user would write, as the yardstick for accuracy and speed."""

import numpy as np
from scipy.signal import find_peaks
from skimage.measure import profile_line
from skimage.restoration import richardson_lucy

from pipette_ca.arrays import Array


def gaussian_psf(sigma_px: float, size: int = 13) -> Array:
    profile = np.exp(-0.5 * ((np.arange(size) - size // 2) / sigma_px) ** 2)
    return np.outer(profile, profile) / profile.sum() ** 2


def sharpened_scan(frame: Array, psf: Array, line: list[tuple[float, float]]) -> Array:
    counts = np.clip(frame - np.median(frame), 0, None)
    sharp = richardson_lucy(counts, psf, num_iter=20, clip=False)
    return profile_line(sharp, line[0][::-1], line[1][::-1], linewidth=5, mode="reflect")


def peak_spacing(scan: Array, pixel_size_um: float, bath_um: float) -> tuple[int, float | None]:
    """The peaks past the bath spot, and their spacing if there are three or more, evenly spaced."""
    start = round(bath_um / pixel_size_um)
    inner = scan[start:]
    peaks, _ = find_peaks(inner, prominence=0.2 * inner.max(), distance=0.6 / pixel_size_um)
    gaps = np.diff(peaks)
    if len(peaks) < 3 or gaps.std() > 0.15 * gaps.mean():
        return len(peaks), None
    return len(peaks), pixel_size_um * float(np.polyfit(np.arange(len(peaks)), peaks, 1)[0])
