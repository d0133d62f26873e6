"""Lines in ImageJ's ROI format."""

from pathlib import Path

import numpy as np
import roifile

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError

_LINES = (roifile.ROI_TYPE.LINE, roifile.ROI_TYPE.POLYLINE, roifile.ROI_TYPE.FREELINE)


def read_line(path: Path) -> tuple[Array, float | None]:
    """The points (x, y) of the line in a ROI file, and its width if it has one."""
    try:
        roi = roifile.ImagejRoi.frombytes(path.read_bytes())
    except (OSError, ValueError) as error:
        raise PipetteError(f"{path}: it cannot be read ({error}). Save it again.") from None
    if roi.roitype not in _LINES:
        raise PipetteError(f"{path}: it is an area. Draw a line along the pipette instead.")
    return np.asarray(roi.coordinates(), dtype=float), roi.stroke_width or None


def line_to_bytes(points: Array, width_px: float) -> bytes:
    roi = roifile.ImagejRoi.frompoints(np.asarray(points, dtype=np.float32), name="axis")
    roi.roitype = roifile.ROI_TYPE.POLYLINE
    roi.stroke_width = round(width_px)
    return roi.tobytes()
