"""TIFF files: telling the dialects apart, and the plain, ImageJ and Andor Solis ones."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from tifffile import TiffFile, TiffPage

from pipette_ca.errors import PipetteError
from pipette_ca.io.formats import metamorph, micro_manager, ome
from pipette_ca.io.formats.tiff_layout import all_pages, from_series, source_of
from pipette_ca.io.formats.tiff_planes import (
    back_to_back,
    chain_is_whole,
    check_page,
    frame_shape,
    from_pages,
)
from pipette_ca.io.source import Source, check_size, damaged, one_of
from pipette_ca.io.tiff_out import SIMULATED_NOTE
from pipette_ca.io.units import PixelSize, moment, pixel_size, seconds

_FLUOVIEW_STAMP = 34362
# By the first four letters of an axis's name.
_FLUOVIEW_AXES = {"time": "T", "t": "T", "z": "Z", "wave": "C", "ch": "C", "chan": "C"}
_ELAPSED = re.compile(r'"ElapsedTime-ms":\s*"?([\d.]+)')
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
        started = source.started or moment(tif.pages.first.tags.valueof("DateTime"))
        return replace(source, started=started, notes=source.notes + _unread_pages(tif, source))


def _unread_pages(tif: TiffFile, source: Source) -> tuple[str, ...]:
    read = sum(int(np.sum(own.planes >= 0)) for own in source.images or [source])
    if len(tif.pages) <= read:
        return ()
    held = sum(not page.aspage().is_reduced for page in tif.pages)
    return (f"It holds {held} pages, but describes only the {read} that were read.",) * (
        held > read
    )


def _by_dialect(path: Path, tif: TiffFile) -> Source:
    # MetaMorph keeps the description of a file that ImageJ once saved, so its tags come first.
    if tif.is_stk:
        return metamorph.open_stk(path, tif)
    if tif.is_metaseries:
        return metamorph.open_metaseries(path, tif)
    if tif.is_micromanager and (tif.is_mmstack or not tif.is_ome):
        return micro_manager.open_micro_manager(path, tif)
    if tif.is_ome:
        return ome.open_ome(path, tif)
    if tif.is_fluoview:
        return _fluoview(path, tif)
    return _imagej(path, tif) if tif.is_imagej else _plain(path, tif)


def _resolution(page: TiffPage, unit: str, source: str, y_unit: str | None = None) -> PixelSize:
    x, y = (page.tags.valueof(name) for name in ("XResolution", "YResolution"))
    if not (isinstance(x, tuple) and isinstance(y, tuple) and x[0] and y[0]):
        return PixelSize()
    return pixel_size(x[1] / x[0], y[1] / y[0], unit, source, y_unit)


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
    source = replace(
        source,
        notes=source.notes + derived * (about.get("derived") == "pipette-ca"),
        pixel_size=_resolution(
            page, about.get("unit", ""), "the ImageJ calibration", about.get("yunit")
        ),
        cycle_s=interval,
        simulated=SIMULATED_NOTE in str(about.get("Info", "")),
    )
    # Micro-Manager's single frames hold their own record here.
    if count == 1 and (elapsed := _ELAPSED.search(str(about.get("Info", "")))):
        source = replace(
            source, stamps=lambda planes: np.full(len(planes), float(elapsed[1]) / 1000)
        )
    return source


def _fluoview(path: Path, tif: TiffFile) -> Source:
    """Andor iQ writes Olympus's header, with a name, size, origin, step and unit for each axis."""
    axes = (tif.fluoview_metadata or {})["Dimensions"]
    check_size(path, (1, 1), math.prod(max(1, int(size)) for _, size, *_ in axes[2:]))
    named = {
        str(name).lower()[:4]: (k, step, unit) for k, (name, _, _, step, unit) in enumerate(axes)
    }
    sizes = {str(name): int(size) for name, size, *_ in axes[:1:-1] if size > 1}
    letters = "".join(_FLUOVIEW_AXES.get(name.lower()[:4], "P") for name in sizes)
    pages, numbers = all_pages(path, tif), np.arange(math.prod(sizes.values()))
    numbers[len(pages) :] = -1
    grid = numbers.reshape(list(sizes.values()))
    source = source_of(path, "FluoView TIFF", pages[0], letters, grid, from_pages(path, pages))
    size = pixel_size(axes[0][3], axes[1][3], axes[0][4], "the FluoView header", axes[1][4])
    place, step, unit = named.get("time") or named.get("t") or (0, None, "s")
    places = [page.aspage().tags.valueof(_FLUOVIEW_STAMP) for page in pages]
    stamps = np.array([np.nan if own is None else own[place % 8] for own in places])
    stamps *= seconds(1, unit or "s") or np.nan
    return replace(
        source,
        pixel_size=size,
        cycle_s=seconds(step, unit),
        stamps=lambda planes: stamps[planes // pages[0].samplesperpixel],
    )


def _has_channels(tif: TiffFile) -> bool:
    """Whether some of several series names an axis of pages that is not time."""
    return any(set(own.axes[: -len(own.keyframe.shape)]) - set("TQI") for own in tif.series)


def _plain(path: Path, tif: TiffFile) -> Source:
    page, kinds = tif.pages.first, {own.kind for own in tif.series}
    if kinds == {"shaped"} and len(tif.series) == 1:
        claimed = (tif.shaped_metadata or [{}])[0].get("shape", tif.series[0].shape)
        if math.prod(claimed) != tif.series[0].size:
            raise damaged(path, "it holds fewer frames than it claims")
        source = from_series(path, "TIFF", tif, tif.series[0])
    elif not kinds & {"shaped", "generic", "uniform"} or _has_channels(tif):
        source = one_of(path, [from_series(path, "TIFF", tif, own) for own in tif.series])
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
