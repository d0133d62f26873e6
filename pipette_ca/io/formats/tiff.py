"""TIFF files: telling the dialects apart, and the plain, ImageJ and Andor Solis ones."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from tifffile import TiffFile, TiffPage

from pipette_ca.errors import PipetteError
from pipette_ca.io.formats import metamorph, ome
from pipette_ca.io.formats.tiff_layout import all_pages, from_series, source_of
from pipette_ca.io.formats.tiff_planes import (
    back_to_back,
    chain_is_whole,
    check_page,
    frame_shape,
    from_pages,
)
from pipette_ca.io.source import Source, check_size, damaged
from pipette_ca.io.tiff_out import SIMULATED_NOTE
from pipette_ca.io.units import PixelSize, moment, pixel_size, seconds

_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def open_tiff(path: Path) -> Source:
    with path.open("rb") as file:
        if file.read(4) not in _MAGIC:
            raise PipetteError(
                f"{path}: despite its name this is no TIFF or STK file. "
                "Export it again from the acquisition software, or move it out of the folder."
            )
    with TiffFile(path) as tif:
        if not tif.pages:
            raise damaged(path, "its first directory is missing")
        check_page(path, tif.pages.first)
        whole = chain_is_whole(path, tif)
        # ImageJ puts the directories after the pixels, and says how many images there are.
        if not whole and (
            tif.is_ome or not tif.is_imagej or "images" not in (tif.imagej_metadata or {})
        ):
            raise damaged(path, f"its pages break off after {len(tif.pages)}")
        source = _by_dialect(path, tif)
        return replace(
            source, started=source.started or moment(tif.pages.first.tags.valueof("DateTime"))
        )


def _by_dialect(path: Path, tif: TiffFile) -> Source:
    # MetaMorph keeps the description of a file that ImageJ once saved, so its tags come first.
    if tif.is_stk:
        return metamorph.open_stk(path, tif)
    if tif.is_metaseries:
        return metamorph.open_metaseries(path, tif)
    if tif.is_ome or tif.is_micromanager:
        return ome.open_ome(path, tif)
    return _imagej(path, tif) if tif.is_imagej else _plain(path, tif)


def _resolution(page: TiffPage, unit: str, source: str) -> PixelSize:
    x, y = (page.tags.valueof(name) for name in ("XResolution", "YResolution"))
    if not (isinstance(x, tuple) and isinstance(y, tuple) and x[0] and y[0]):
        return PixelSize()
    return pixel_size(x[1] / x[0], y[1] / y[0], unit, source)


def _imagej(path: Path, tif: TiffFile) -> Source:
    about, page = tif.imagej_metadata or {}, tif.pages.first
    sizes = {
        axis: int(about.get(key, 1))
        for axis, key in zip("TZC", ("frames", "slices", "channels"), strict=True)
    }
    if page.samplesperpixel > 1 and sizes["C"] == page.samplesperpixel:
        sizes["C"] = 1
    count = math.prod(sizes.values())
    if count == 1:
        count = sizes["T"] = max(
            len(tif.pages), int(about.get("images", 1)) // page.samplesperpixel
        )
    elif len(tif.pages) > count and sorted(sizes.values())[1] == sizes["C"] == 1:
        # Frames were added by a program that kept the old description.
        sizes, count = {"T": len(tif.pages), "Z": 1, "C": 1}, len(tif.pages)
    check_size(path, frame_shape(page), count)
    start = page.dataoffsets[0]
    if len(tif.pages) == count:
        tif.pages.useframes = True  # only the offsets of later pages, at a tenth of the time
        read = from_pages(path, tif.pages[:])
    elif len(tif.pages) == 1 and page.is_final:
        read = back_to_back(path, tif, count)
    elif (
        len(tif.pages) < count
        and page.is_final
        and tif.pages[1].offset >= start + count * page.nbytes
    ):
        read = back_to_back(path, tif, count)  # only the directories at its end are lost
    else:
        raise damaged(path, f"it holds {len(tif.pages)} images, but claims {count}")
    axes = str(about.get("order", "czt")).upper().replace("DEFAULT", "CZT")[::-1]
    interval = seconds(about.get("finterval"), about.get("tunit", "s"))
    if sizes["T"] == 1 and about.get("finterval") == 1 and "spacing" in about:
        interval = None  # what Bio-Formats leaves in a stack that has no times
    source = source_of(path, "ImageJ TIFF", page, axes, [sizes[axis] for axis in axes], read)
    derived = ("These are not raw counts, so p-values and intervals from them do not hold.",)
    return replace(
        source,
        notes=source.notes + derived * (about.get("derived") == "pipette-ca"),
        pixel_size=_resolution(page, about.get("unit", ""), "the ImageJ calibration"),
        cycle_s=interval,
        simulated=SIMULATED_NOTE in str(about.get("Info", "")),
    )


def _plain(path: Path, tif: TiffFile) -> Source:
    page = tif.pages.first
    described = tif.is_shaped and len(tif.series) == 1 and tif.series[0].kind == "shaped"
    if described:
        claimed = (tif.shaped_metadata or [{}])[0].get("shape", tif.series[0].shape)
        if math.prod(claimed) != tif.series[0].size:
            raise damaged(path, "it holds fewer frames than it claims")
        source = from_series(path, "TIFF", tif, tif.series)
    else:
        pages = all_pages(path, tif)
        if (
            tif.is_shaped
            and len(pages) == 1
            and page.is_final
            and '"truncated": true' in page.description
        ):
            raise damaged(path, "it holds fewer frames than it claims")
        source = source_of(path, "TIFF", page, "T", [len(pages)], from_pages(path, pages))
    unit = {2: "inch", 3: "cm", 4: "mm", 5: "um"}.get(page.tags.valueof("ResolutionUnit", 1), "")
    size = _resolution(page, unit, "the TIFF resolution")
    # Nearly every program writes some dpi here, so only a believable value is worth a word.
    source = replace(source, pixel_size=size if size.um and size.um < 10 else PixelSize())
    if andor := tif.andor_metadata:
        cycles = [
            seconds(andor.get(key)) or 0.0 for key in ("KineticCycleTime", "AcquisitionCycleTime")
        ]
        # Solis also writes settings that were not in use; a cycle is never under its exposure.
        real = max(cycles) >= np.float32(0.999) * (seconds(andor.get("ExposureTime")) or 0)
        source = replace(
            source, format="Andor Solis TIFF", cycle_s=(max(cycles) or None) if real else None
        )
    return source
