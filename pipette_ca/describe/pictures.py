"""The sharpened kymograph and images that the figures show."""

import numpy as np

from pipette_ca.arrays import Array, robust_mean
from pipette_ca.record import Pictures
from pipette_ca.scan.axis import sample_band
from pipette_ca.scan.kymograph import band_sampler
from pipette_ca.scan.levels import References, levels_along
from pipette_ca.scan.line import on_image
from pipette_ca.scan.observe import Observation
from pipette_ca.scan.sharpen import Sharpener
from pipette_ca.scan.survey import Survey

_INSET_SHARE = 0.09  # half the inset's height, as a share of its length


def empty_field(overview: Survey, times_s: Array) -> Pictures:
    """For a recording with no pipette: the whole frame, to see why."""
    return Pictures(overview.active - robust_mean(overview.active), np.zeros(2), times_s)


def pictures(
    seen: Observation, times_s: Array, sharpen: Sharpener, references: References, kd_uM: float
) -> Pictures:
    still, line, distance = seen.stationary, seen.line, seen.distance_px
    kymograph = sharpen.kymograph(still.patch, line, distance, seen.width_px)
    kymograph *= np.exp(still.bleaching_per_s * times_s)[:, None]
    response = sharpen(still.active) - (0 if still.rest is None else sharpen(still.rest))
    half = round(max(seen.width_px / 2 + 2, _INSET_SHARE * len(distance)))
    across = np.arange(-half, half + 1.0)
    inset = sample_band(response, line, distance, across)
    inset[~on_image(line.grid(distance, across), response.shape, 0)] = np.nan
    sampler = band_sampler(line, distance, seen.width_px, response.shape)
    levels = levels_along(seen, references, lambda image: sampler(sharpen(image)))
    rest = still.timing.rest
    return Pictures(
        still.active.astype(np.float32),
        still.patch.box.origin,
        times_s,
        line.points + still.patch.box.origin,
        kymograph,
        kymograph[rest].mean(axis=0) if rest else np.zeros(len(distance), np.float32),
        inset.T.astype(np.float32),
        None if levels is None else levels.calcium_uM(kymograph, kd_uM).astype(np.float32),
    )
