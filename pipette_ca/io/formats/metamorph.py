"""MetaMorph's STK and MetaSeries TIFF."""

import re
from dataclasses import replace
from datetime import datetime
from html import unescape
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile

from pipette_ca.io.formats.cycles import focal_planes, interleaved
from pipette_ca.io.formats.tiff_layout import SLICES_AS_TIME, all_pages, source_of
from pipette_ca.io.formats.tiff_planes import back_to_back, from_pages
from pipette_ca.io.source import Source, damaged
from pipette_ca.io.units import PixelSize, moment, pixel_size

_UIC2, _UIC3 = 33629, 33630
# A stage that moves this far between all its planes visits positions; less is jitter or a nudge.
_STAGE_STEP_UM = 20.0
_PROPERTY = re.compile(r'<(?:custom-)?prop id="([^"]*)"[^>]*? value="([^"]*)"')


def open_stk(path: Path, tif: TiffFile) -> Source:
    first = tif.pages.first
    about = tif.stk_metadata or {}
    if len(tif.pages) > 1:
        pages = all_pages(path, tif)
        count, read = len(pages), from_pages(path, pages)
        stamps = [
            ms for page in pages for ms in (page.tags.valueof(_UIC2) or {}).get("TimeCreated", ())
        ]
    else:
        count = _plane_count(path, tif)
        read, stamps = back_to_back(path, tif, count), about.get("TimeCreated", ())
    labels = {
        "C": list(np.nan_to_num(about.get("Wavelengths", ()))),
        "P": _places(about),
        "Z": focal_planes(np.ravel(about.get("AbsoluteZ", ()))),
    }
    source = source_of(path, "MetaMorph STK", first, *interleaved(count, labels), read)
    if about.get("SpatialCalibration"):
        x, y, unit = (
            about.get(key) for key in ("XCalibration", "YCalibration", "CalibrationUnits")
        )
        source = replace(source, pixel_size=pixel_size(x, y, unit, "MetaMorph's calibration"))
    source = replace(
        source, started=moment(next(iter(np.ravel(about.get("DatetimeCreated", ()))), None))
    )
    if count > 1 and "Z" not in source.axes and np.all(np.nan_to_num(about.get("ZDistance", 0))):
        source = replace(source, notes=(SLICES_AS_TIME,))
    return _with_stamps(
        source, np.asarray(stamps, float)[:count] / 1000, count, first.samplesperpixel
    )


def _with_stamps(source: Source, stamps_s: Any, count: int, samples: int) -> Source:
    if len(stamps_s) < count:
        return source
    return replace(source, stamps=lambda planes: np.asarray(stamps_s)[planes // samples])


def _plane_count(path: Path, tif: TiffFile) -> int:
    """From a tag with an entry for each plane, or else from the room that the pixels have."""
    page = tif.pages.first
    tif.filehandle.seek(page.offset)
    entries = int.from_bytes(tif.filehandle.read(2), "little")
    if not tif.is_bigtiff and tif.byteorder == "<" and entries != len(page.tags):
        raise damaged(path, "some of its tags point past its end")
    for code in (_UIC2, _UIC3):
        if code in page.tags:
            return int(page.tags[code].count)
    start = page.dataoffsets[0]
    others = [page.offset, *(tag.valueoffset for tag in page.tags.values()), tif.filehandle.size]
    room = min(offset for offset in others if offset > start) - start
    return max(1, room // page.nbytes) if page.is_final else 1


def _places(about: dict[str, Any]) -> list[Any]:
    labels = about.get("StageLabel", [])
    if isinstance(labels, list) and len(set(labels)) > 1:
        return labels
    stage = np.reshape(np.nan_to_num(about.get("StagePosition", [])), (-1, 2))
    if len(stage) < 2 or np.hypot(*np.diff(stage, axis=0).T).min() < _STAGE_STEP_UM:
        return []
    return [int(np.argmax(np.hypot(*(stage - place).T) < _STAGE_STEP_UM / 2)) for place in stage]


def open_metaseries(path: Path, tif: TiffFile) -> Source:
    pages = all_pages(path, tif)
    records = [dict(_PROPERTY.findall(page.description)) for page in pages]
    heights = [float(record.get("z-position") or 0) for record in records]
    labels: dict[str, list[Any]] = {
        "C": [(record.get("_IllumSetting_"), record.get("wavelength")) for record in records],
        "P": [record["stage-label"] for record in records if "stage-label" in record],
        "Z": focal_planes(heights),
    }
    read = from_pages(path, pages)
    source = source_of(path, "MetaSeries TIFF", pages[0], *interleaved(len(pages), labels), read)
    if len(pages) > 2 and abs(np.sign(np.diff(heights)).sum()) == len(pages) - 1:
        source = replace(source, notes=(SLICES_AS_TIME,))
    size = PixelSize()
    if records[0].get("spatial-calibration-state") == "on":
        x, y, unit = (records[0].get(f"spatial-calibration-{key}") for key in ("x", "y", "units"))
        size = pixel_size(x, y, unescape(unit or ""), "MetaMorph's calibration")
    stamps = [_seconds_of(record.get("acquisition-time-local", "")) for record in records]
    source = replace(
        source, pixel_size=size, started=moment(records[0].get("acquisition-time-local"))
    )
    return _with_stamps(source, stamps, len(pages), pages[0].samplesperpixel)


def _seconds_of(text: str) -> float:
    taken = moment(text)
    return np.nan if taken is None else (taken - datetime(2000, 1, 1)).total_seconds()
