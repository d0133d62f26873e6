"""OME-TIFF and Micro-Manager TIFF."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import TiffFile

from pipette_ca.arrays import Array
from pipette_ca.io.formats.tiff_layout import all_pages, from_series, source_of
from pipette_ca.io.formats.tiff_planes import frame_shape, from_pages
from pipette_ca.io.source import Source, check_size, damaged
from pipette_ca.io.units import PixelSize, moment, pixel_size, seconds

_MICRO_MANAGER_TAG = 51123


def open_ome(path: Path, tif: TiffFile) -> Source:
    first = tif.pages.first
    described = ElementTree.fromstring(tif.ome_metadata or "<none/>")
    images = described.findall(".//{*}Pixels")
    claimed = [math.prod(int(image.get(f"Size{axis}", 1)) for axis in "TZC") for image in images]
    check_size(path, frame_shape(first), max(1, sum(claimed)))
    for image in images:
        check_size(path, [int(image.get(f"Size{axis}", 1)) for axis in "YX"], 1)
    format = "Micro-Manager TIFF" if tif.is_micromanager else "OME-TIFF"
    if tif.series[0].kind in ("ome", "mmstack", "imagej"):
        source = from_series(path, format, tif, tif.series)
        pages = [p for own in tif.series if own.shape == tif.series[0].shape for p in own.pages]
    elif images:
        raise damaged(path, "its OME description does not match its pages")
    else:
        pages = all_pages(path, tif)
        source = source_of(path, format, first, "T", [len(pages)], from_pages(path, pages))
    files = dict.fromkeys([path, *(Path(page.parent.filehandle.path) for page in pages if page)])
    source = replace(
        source, files=tuple(files), started=moment(described.findtext(".//{*}AcquisitionDate"))
    )
    if images:
        source = _with_ome(source, images, first.samplesperpixel)
    return _with_micro_manager(source, pages) if tif.is_micromanager else source


def _with_ome(source: Source, images: list[ElementTree.Element], samples: int) -> Source:
    about = images[0].attrib
    size = PixelSize()
    # Without a unit, exactly 1 is the schema's stand-in for an unknown size.
    if "PhysicalSizeXUnit" in about or float(about.get("PhysicalSizeX", 1)) != 1:
        unit = about.get("PhysicalSizeXUnit", "µm")
        size = pixel_size(
            about.get("PhysicalSizeX"), about.get("PhysicalSizeY"), unit, "the OME metadata"
        )
    slow_to_fast = about.get("DimensionOrder", "XYCZT")[:1:-1]
    shape = [
        int(about.get(f"Size{axis}", 1)) // (samples if axis == "C" else 1) for axis in slow_to_fast
    ]
    stamps = np.full((len(images), *shape), np.nan)
    for own, image in zip(stamps, images, strict=True):
        for plane in image.findall("{*}Plane[@DeltaT]"):
            index = tuple(int(plane.get(f"The{axis}", 0)) for axis in slow_to_fast)
            if all(i < n for i, n in zip(index, shape, strict=True)):
                own[index] = float(plane.attrib["DeltaT"]) * (
                    seconds(1, plane.get("DeltaTUnit", "s")) or 0
                )
    whole = stamps.size * samples >= source.planes.size
    return replace(
        source,
        pixel_size=size,
        cycle_s=seconds(about.get("TimeIncrement"), about.get("TimeIncrementUnit", "s")),
        stamps=(lambda planes: stamps.ravel()[planes // samples]) if whole else None,
    )


def _with_micro_manager(source: Source, pages: list[Any]) -> Source:
    """Each page has its own record, with the time at which it was really taken."""

    def record(index: int) -> dict[str, Any]:
        handle = pages[index].parent.filehandle
        was_closed = handle.closed
        handle.open()
        try:
            about = pages[index].aspage().tags.valueof(_MICRO_MANAGER_TAG)
        finally:
            if was_closed:
                handle.close()
        return about if isinstance(about, dict) else {}

    def stamps(planes: Array) -> Array:
        images = planes // pages[0].keyframe.samplesperpixel
        return np.array([float(record(i).get("ElapsedTime-ms", np.nan)) / 1000 for i in images])

    first = record(0)
    source = replace(
        source, started=moment(first.get("ReceivedTime", first.get("Time"))) or source.started
    )
    if size := float(first.get("PixelSizeUm", first.get("PixelSize_um", 0))):
        source = replace(
            source, pixel_size=pixel_size(size, None, "um", "Micro-Manager's calibration")
        )
    return replace(source, stamps=stamps) if "ElapsedTime-ms" in first else source
