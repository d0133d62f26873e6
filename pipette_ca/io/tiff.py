"""TIFF (plain, ImageJ, OME) and MetaMorph STK, through tifffile."""

import threading
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError
from pipette_ca.io.tiff_out import SIMULATED_NOTE
from pipette_ca.stack import FrameReader, Stack

_UM_PER_UNIT = {"nm": 1e-3, "um": 1.0, "µm": 1.0, "micron": 1.0, "\\u00b5m": 1.0, "mm": 1e3}


def read_tiff(path: Path, channel: int | None) -> Stack:
    try:
        with np.errstate(all="ignore"), tifffile.TiffFile(path) as tif:
            series = tif.series[0]
            planes = _planes(path, series.axes, series.shape, channel)
            size, interval, times = _calibration(tif)
            return Stack(
                str(path),
                (len(planes), series.shape[-2], series.shape[-1]),
                series.dtype,
                _reader(path, tif, planes),
                pixel_size_um=size,
                pixel_size_source="the file's metadata" if size else None,
                frame_interval_s=interval,
                times_s=times,
                format="MetaMorph STK" if tif.is_stk else "TIFF",
                files=(path,),
                simulated=SIMULATED_NOTE in (tif.imagej_metadata or {}).get("Info", ""),
            )
    except (tifffile.TiffFileError, OSError, IndexError) as error:
        raise PipetteError(f"{path}: it cannot be read ({error}). Copy it again.") from None


def _planes(path: Path, axes: str, shape: tuple[int, ...], channel: int | None) -> Array:
    planes: Array = np.arange(int(np.prod(shape[:-2]))).reshape(shape[:-2])
    if "C" in axes:
        count = shape[axes.index("C")]
        if channel is None or channel > count:
            raise PipetteError(f"{path}: it has {count} channels. Choose one with --channel.")
        planes = planes.take(channel - 1, axes.index("C"))
    if planes.ndim > 1 or not axes.endswith("YX"):
        raise PipetteError(f"{path}: its axes are {axes}. Save one grey plane for each time.")
    return planes.ravel()


def _reader(path: Path, tif: tifffile.TiffFile, planes: Array) -> FrameReader:
    series = tif.series[0]
    height, width = series.shape[-2:]
    offset, stored = series.dataoffset, series.dtype.newbyteorder(tif.byteorder)
    pages: list[Any] = [] if offset else list(series.pages)
    lock = threading.Lock()

    def read(start: int, stop: int, rows: slice) -> Array:
        frames = np.empty((stop - start, rows.stop - rows.start, width), stored)
        if offset:
            with path.open("rb", buffering=0) as file:
                for frame, plane in zip(frames, planes[start:stop], strict=True):
                    file.seek(offset + (int(plane) * height + rows.start) * width * stored.itemsize)
                    if file.readinto(frame.data) != frame.nbytes:
                        raise PipetteError(f"{path}: the file is cut short. Copy it again.")
        else:
            with lock:
                tif.filehandle.open()
                try:
                    for frame, plane in zip(frames, planes[start:stop], strict=True):
                        frame[:] = pages[plane].asarray()[rows]
                finally:
                    tif.filehandle.close()
        return frames.astype(series.dtype, copy=False)

    return read


def _calibration(tif: tifffile.TiffFile) -> tuple[float | None, float | None, Array | None]:
    size, unit, interval, times = None, "", None, None
    if stk := tif.stk_metadata:
        if stk.get("SpatialCalibration"):
            size, unit = stk.get("XCalibration"), stk.get("CalibrationUnits", "")
        stamps = np.asarray(stk.get("TimeCreated", []), dtype=float) / 1000
        if stamps.size > 1 and np.all(np.diff(stamps) > 0):
            times, interval = stamps - stamps[0], round(float(np.median(np.diff(stamps))), 6)
    elif tif.ome_metadata:
        pixels = ElementTree.fromstring(tif.ome_metadata).find(".//{*}Pixels")
        ome = {} if pixels is None else pixels.attrib
        size, unit = ome.get("PhysicalSizeX"), ome.get("PhysicalSizeXUnit", "µm")
        interval = float(ome.get("TimeIncrement", 0)) or None
    elif imagej := tif.imagej_metadata:
        size, unit = 1 / tif.pages.first.resolution[0], imagej.get("unit", "")
        interval = imagej.get("finterval")
    scale = _UM_PER_UNIT.get(unit.lower())
    return (float(size) * scale if size and scale else None), interval, times
