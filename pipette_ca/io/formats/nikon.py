"""Nikon ND2, through the nd2 package."""

from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError, missing_extra
from pipette_ca.io.source import Source, check_size
from pipette_ca.io.units import PixelSize, pixel_size

_JULIAN_DAY_OF_2000 = 2451544.5


def open_nd2(path: Path) -> Source:
    try:
        import nd2
    except ImportError:
        raise PipetteError(missing_extra(f"{path}: reading ND2", "nd2")) from None
    if not nd2.is_supported_file(path):
        raise PipetteError(f"{path}: despite its name this is no ND2 file. Export it again.")
    with nd2.ND2File(path) as file:
        sizes, dtype = dict(file.sizes), np.dtype(file.dtype)
        shape = sizes.pop("Y", 1), sizes.pop("X", 1)
        channels = sizes.pop("C", 1) * sizes.pop("S", 1)
        count = int(np.prod(list(sizes.values()), dtype=float))
        check_size(path, shape, count * channels)
        if set(sizes) - set("TZP"):
            raise PipetteError(f"{path}: it has a loop of an unknown kind. Export it as OME-TIFF.")
        taken = file.attributes.sequenceCount or count
        volume, size = next(iter(file.metadata.channels or ()), None), PixelSize()
        # The package reports 1 µm where the file has no calibration.
        if volume is not None and volume.volume.axesCalibrated[0]:
            x, y, _ = volume.volume.axesCalibration
            size = pixel_size(x, y, "um", "the ND2 calibration")
        stamps = np.full(count, np.nan)
        for event in file.events():
            if 0 <= (index := event.get("Index", -1)) < count:
                stamps[int(index)] = event.get("Time [s]", np.nan)
        colours, started = file.is_rgb, _started(file)

    def read(planes: Array, rows: slice) -> Array:
        frames = np.empty((len(planes), max(0, rows.stop - rows.start), shape[1]), dtype)
        with nd2.ND2File(path) as file:
            for frame, plane in zip(frames, planes, strict=True):
                image = file.read_frame(int(plane) // channels)
                image = np.moveaxis(image, -1, -3) if colours else image
                frame[:] = image.reshape(channels, *shape)[plane % channels, rows]
                del image  # a view of the mapped file, which could not be closed under it
        return frames

    planes = np.arange(count * channels).reshape(*sizes.values(), channels)
    planes[planes >= taken * channels] = -1
    return Source(
        path,
        "Nikon ND2",
        "".join(sizes) + "C",
        planes,
        shape,
        dtype,
        read,
        (path,),
        pixel_size=size,
        started=started,
        stamps=lambda planes: stamps[planes // channels],
    )


def _started(file: Any) -> datetime | None:
    channels = getattr(file.frame_metadata(0), "channels", None)
    days = channels[0].time.absoluteJulianDayNumber - _JULIAN_DAY_OF_2000 if channels else -1
    return datetime(2000, 1, 1) + timedelta(days) if 0 < days < 50_000 else None
