"""Drift: measuring how the pipette moves in the image, and taking that out."""

import numpy as np
from scipy import fft, ndimage
from skimage.registration import phase_cross_correlation

from pipette_ca.arrays import Array
from pipette_ca.imaging.frames import Frames

# A smaller movement within the averaged frames blurs less than the pixels do.
_SMALLEST_DRIFT_PX = 0.25
_SIGNIFICANT_SD = 5.0
_FINEST_PX = 0.03  # the step of the cross-correlation
_MOST_IMAGES, _FEWEST_IMAGES = 8, 4


def correct_drift(frames: Frames, on: range) -> Frames:
    """Align the frames, by the pattern that they show while the current is ``on``."""
    formed = on[len(on) // 4 :]
    count = min(_MOST_IMAGES, len(formed) // 2)
    if count < _FEWEST_IMAGES:
        return frames
    groups = np.array_split(np.array(formed), count)
    halves = np.zeros((2, count, *frames.shape), np.float32)
    group_of = np.repeat(np.arange(count), [len(group) for group in groups])
    for index, frame in enumerate(frame for chunk in frames.chunks(formed) for frame in chunk):
        halves[index % 2, group_of[index]] += frame
    times_s = frames.times_s
    shifts = measure_drift(halves, np.array([times_s[group].mean() for group in groups]), times_s)
    return frames if shifts is None else frames.aligned(shifts).aligned_to(on[len(on) * 5 // 8])


def measure_drift(halves: Array, image_times_s: Array, times_s: Array) -> Array | None:
    """Displacement (dy, dx) at ``times_s``, from images of one pattern; None if it stays put.

    ``halves`` is (2, images, Y, X): each image twice, from the even and from the odd frames, so
    that the two paths show the error. Aligning noise would make a pattern out of it.
    Between the images the path is followed. Outside them a steady drift is carried on.
    """
    smooth = ndimage.gaussian_filter(np.nan_to_num(halves), (0, 0, 1, 1), truncate=3)
    # A pipette that runs off the image would otherwise pin the correlation to the border.
    height, width = smooth.shape[2:]
    smooth *= np.outer(_taper(height), _taper(width))
    if not smooth.any(axis=(2, 3)).all():
        return None
    smooth /= np.abs(smooth).max()
    spectra = fft.fft2(smooth, [fft.next_fast_len(size) for size in (height, width)])
    middle = len(image_times_s) // 2
    paths = -np.array([[_offset(half[middle], image) for image in half] for half in spectra])
    paths -= paths.mean(axis=1, keepdims=True)
    path = paths.mean(axis=0)
    noise = max(_FINEST_PX, float(np.std(paths[0] - paths[1], axis=0, ddof=1).max()) / 2)
    elapsed = image_times_s - image_times_s.mean()
    velocity = elapsed @ path / (elapsed @ elapsed)
    wander = path - path.mean(axis=0) - np.outer(elapsed, velocity)
    speed = float(np.hypot(*velocity))
    steady = speed * np.sqrt(elapsed @ elapsed) > _SIGNIFICANT_SD * noise
    steady &= speed * np.ptp(elapsed) > _SMALLEST_DRIFT_PX
    wanders = np.abs(wander).max() > max(_SMALLEST_DRIFT_PX, _SIGNIFICANT_SD * noise)
    if wanders:
        typical = np.median(np.diff(path, axis=0) / np.diff(image_times_s)[:, None], axis=0)
        beyond = times_s - np.clip(times_s, image_times_s[0], image_times_s[-1])
        inside = np.column_stack([np.interp(times_s, image_times_s, axis) for axis in path.T])
        return inside + np.outer(beyond, typical)
    return np.outer(times_s, velocity) if steady else None


def _taper(size: int) -> Array:
    from_edge = np.minimum(np.arange(size), np.arange(size)[::-1]) + 0.5
    return np.sin(np.pi / 2 * np.minimum(from_edge / 6, 1)) ** 2


def _offset(reference: Array, image: Array) -> Array:
    return phase_cross_correlation(
        reference, image, upsample_factor=32, space="fourier", normalization=None
    )[0]
