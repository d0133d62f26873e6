"""Zeiss CZI, through the czifile package."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError, missing_extra
from pipette_ca.io.source import Source, check_holds, check_size, one_of
from pipette_ca.io.units import moment, pixel_size

_COMPRESSIONS = (0, 1, 2, 4)  # none, JPEG, LZW and JPEG XR


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            import czifile
    except ImportError:
        raise PipetteError(missing_extra(f"{path}: reading CZI", "czi")) from None
    with czifile.CziFile(path, multifile=False, detectmosaic=False) as file:
        yield file


def open_czi(path: Path) -> Source:
    """Scenes, tiles and whatever else is no time, channel or depth count as positions."""
    with _opened(path) as file:
        images: dict[tuple[int, ...], list[int]] = {}
        for number, entry in enumerate(file.subblock_directory):
            if entry.compression not in _COMPRESSIONS:
                raise PipetteError(
                    f"{path}: its compression cannot be read. Save it uncompressed from ZEN."
                )
            if entry.stored_shape == entry.shape:  # not a reduced copy
                others = [
                    own.start for own in entry.dimension_entries if own.dimension not in "TCZ"
                ]
                images.setdefault((*others, *entry.shape), []).append(number)
        about = ElementTree.fromstring(file.metadata() or "<none/>")
        return one_of(path, [_image(path, file, own, about) for own in images.values()])


def _image(path: Path, file: Any, numbers: list[int], about: ElementTree.Element) -> Source:
    entries = [file.subblock_directory[number] for number in numbers]
    sizes = dict(zip(entries[0].axes, entries[0].shape, strict=True))
    shape, colours = (int(sizes.pop("Y")), int(sizes.pop("X"))), sizes.pop("0")
    if colours > 1 or max(sizes.values(), default=1) > 1:
        raise PipetteError(f"{path}: it holds colour or line scans. Export it as grey OME-TIFF.")
    starts = [dict(zip(entry.axes, entry.start, strict=True)) for entry in entries]
    index = np.array([[own.get(axis, 0) for axis in "TCZ"] for own in starts])
    index -= index.min(axis=0)
    check_size(path, shape, int(np.prod(index.max(axis=0) + 1.0)))
    planes = np.full(index.max(axis=0) + 1, -1)
    planes[tuple(index.T)] = np.arange(len(entries))
    last = max(entries, key=lambda entry: entry.file_position).data_segment()
    check_holds(path, last.data_offset + last.data_size)
    dtype = np.dtype(entries[0].dtype)

    def read(wanted: Array, rows: slice) -> Array:
        with _opened(path) as again:
            blocks = (again.subblock_directory[numbers[k]].data_segment() for k in wanted)
            return np.array([block.data().reshape(shape)[rows] for block in blocks], dtype)

    x, y = (about.findtext(f".//Scaling/Items/Distance[@Id='{axis}']/Value") for axis in "XY")
    stamps = _stamps(file, entries, index[:, 0])
    return Source(
        path,
        "Zeiss CZI",
        "TCZ",
        planes,
        shape,
        dtype,
        read,
        (path,),
        pixel_size=pixel_size(x, y, "m", "the CZI scaling"),
        stamps=lambda wanted: stamps[wanted],
        started=moment(about.findtext(".//AcquisitionDateAndTime")),
    )


def _stamps(file: Any, entries: list[Any], time_points: Array) -> Array:
    """From the table of time points, or else from each plane's own tag."""
    for attachment in file.attachment_directory:
        if attachment.name == "TimeStamps":
            table = np.asarray(attachment.data_segment().data(), float)
            if len(table) > time_points.max():
                return table[time_points]
    tags = ((entry.data_segment().metadata() or {}).get("Tags") or {} for entry in entries)
    taken = np.array([moment(own.get("AcquisitionTime")) for own in tags], "datetime64[us]")
    return (taken - taken[0]) / np.timedelta64(1, "s")
