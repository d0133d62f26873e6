"""The images that a result keeps for its figures."""

import numpy as np

from pipette_ca.arrays import Array, robust_mean
from pipette_ca.calcium.along_scan import Calcium
from pipette_ca.imaging.means import Means
from pipette_ca.response.pipette import Pipette
from pipette_ca.results.result import Pictures
from pipette_ca.scan.sharpened import Sharpened


def empty_field(frame: Array, times_s: Array) -> Pictures:
    """For a recording with no pipette: the whole frame, to see why."""
    return Pictures(frame - robust_mean(frame), np.zeros(2), times_s)


def pictures_of(
    means: Means, pipette: Pipette, sharp: Sharpened, calcium: Calcium, times_s: Array
) -> Pictures:
    return Pictures(
        image=means.active.astype(np.float32),
        origin_px=means.origin,
        times_s=times_s,
        line_px=pipette.line_in_frame,
        kymograph=sharp.kymograph,
        resting=sharp.resting,
        inset=sharp.inset,
        calcium_kymograph=calcium.kymograph_uM,
    )
