"""OME-TIFF, in one file or several, with its description inside or in a companion file."""

import math
import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from tifffile import TiffFile, TiffPageSeries

from pipette_ca.errors import PipetteError
from pipette_ca.io.formats.tiff_layout import from_series
from pipette_ca.io.formats.tiff_planes import frame_shape
from pipette_ca.io.names import is_litter
from pipette_ca.io.source import Source, check_size, damaged, one_of
from pipette_ca.io.text import find_path, read_text
from pipette_ca.io.units import PixelSize, moment, pixel_size, seconds

_LARGEST_BYTES = 200_000_000
_OWN_ID = re.compile(r"<(?:\w+:)?OME\b[^>]*?\bUUID=\"([^\"]+)\"")

Element = ElementTree.Element


def open_ome(path: Path, tif: TiffFile) -> Source:
    described = ElementTree.fromstring(tif.ome_metadata or "<none/>")
    own_id, companion = described.get("UUID"), None
    if (pointer := described.find("{*}BinaryOnly")) is not None:
        companion = _companion(path, pointer)
        described = ElementTree.fromstring(_description(companion))
    images = [own for own in described.findall("{*}Image") if own.find("{*}Pixels") is not None]
    layouts = described.findall("{*}Image/{*}Pixels")
    claimed = [math.prod(int(own.get(f"Size{axis}", 1)) for axis in "TZC") for own in layouts]
    check_size(path, frame_shape(tif.pages.first), max(1, sum(claimed)))
    for own in layouts:
        check_size(path, [int(own.get(f"Size{axis}", 1)) for axis in "YX"], 1)
    renamed, missing = _locate_files(path, own_id, described)
    if renamed or companion:
        with TiffFile(path, omexml=ElementTree.tostring(described, "unicode")) as again:
            source = _from_images(path, again, images)
    else:
        source = _from_images(path, tif, images)
    if missing and source.has_holes:
        raise PipetteError(
            f"{path}: its file {missing[0]} is missing. Copy all of the set's files into this "
            "folder."
        )
    notes = tuple(f"Its file {name} is not there." for name in missing[:1])
    files = (*source.files, *filter(None, [companion]))
    return replace(source, files=files, notes=source.notes + notes)


def _description(path: Path) -> str:
    if path.suffix.lower() not in (".tif", ".tiff", ".btf", ".tf8"):
        return re.sub(r"^<\?xml[^>]*>", "", read_text(path, _LARGEST_BYTES))
    with TiffFile(path) as tif:
        return tif.ome_metadata or ""


def _with_id(folder: Path) -> dict[str, Path]:
    """The OME files of a folder by the identity that each states, which outlasts renaming."""
    found = {}
    for file in sorted(folder.iterdir()):
        if file.suffix.lower() in (".ome", ".xml", ".tif", ".tiff") and not is_litter(file):
            try:
                if own := _OWN_ID.search(_description(file)):
                    found[own[1]] = file
            except (OSError, ValueError):
                continue
    return found


def _companion(path: Path, pointer: Element) -> Path:
    name = Path(pointer.get("MetadataFile", "")).name
    found = find_path(path.parent, name) if name else None
    found = found or _with_id(path.parent).get(pointer.get("UUID", ""))
    if found is None:
        raise PipetteError(
            f"{path}: its axes and times are described in {name}, which is missing. "
            "Copy that file into this folder."
        )
    return found


def _locate_files(path: Path, own_id: str | None, described: Element) -> tuple[bool, list[str]]:
    """Correct the files' names in the description. Say if any changed, and which are missing."""
    renamed, missing, known = False, [], None
    for mention in described.findall(".//{*}TiffData/{*}UUID"):
        name, identity = mention.get("FileName", ""), (mention.text or "").strip()
        if identity == own_id:
            now = path
        elif name and (path.parent / name).is_file():
            continue
        else:
            known = _with_id(path.parent) if known is None else known
            if identity not in known:
                missing.append(name)
                continue
            now = known[identity]
        renamed |= now.name != name
        mention.set("FileName", now.name)
    return renamed, missing


def _from_images(path: Path, tif: TiffFile, images: list[Element]) -> Source:
    if images and (tif.series[0].kind != "ome" or len(tif.series) != len(images)):
        raise damaged(path, "its OME description does not match its pages")
    if not images:
        return from_series(path, "OME-TIFF", tif, tif.series[0])
    pairs = zip(tif.series, images, strict=True)
    return one_of(path, [_image(path, tif, series, image) for series, image in pairs])


def _image(path: Path, tif: TiffFile, series: TiffPageSeries, image: Element) -> Source:
    layout, samples = image.findall("{*}Pixels")[0], series.keyframe.samplesperpixel
    source, about, size = from_series(path, "OME-TIFF", tif, series), layout.attrib, PixelSize()
    # Without a unit, exactly 1 is the schema's stand-in for an unknown size.
    if "PhysicalSizeXUnit" in about or float(about.get("PhysicalSizeX", 1)) != 1:
        unit, y_unit = (about.get(f"PhysicalSize{axis}Unit", "µm") for axis in "XY")
        x, y = about.get("PhysicalSizeX"), about.get("PhysicalSizeY")
        size = pixel_size(x, y, unit, "the OME metadata", y_unit)
    slow_to_fast = about.get("DimensionOrder", "XYCZT")[:1:-1]
    shape = [
        int(about.get(f"Size{axis}", 1)) // (samples if axis == "C" else 1) for axis in slow_to_fast
    ]
    stamps = np.full(shape, np.nan)
    for plane in layout.findall("{*}Plane[@DeltaT]"):
        index = tuple(int(plane.get(f"The{axis}", 0)) for axis in slow_to_fast)
        if all(i < n for i, n in zip(index, shape, strict=True)):
            unit_s = seconds(1, plane.get("DeltaTUnit", "s")) or 0
            stamps[index] = float(plane.attrib["DeltaT"]) * unit_s
    whole = stamps.size * samples >= source.planes.size
    return replace(
        source,
        pixel_size=size,
        cycle_s=seconds(about.get("TimeIncrement"), about.get("TimeIncrementUnit", "s")),
        stamps=(lambda planes: stamps.ravel()[planes // samples]) if whole else None,
        started=moment(image.findtext("{*}AcquisitionDate")),
    )
