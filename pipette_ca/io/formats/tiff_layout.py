"""From a TIFF's pages or series to the axes of a source."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import TiffFile, TiffPage, TiffPageSeries

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError
from pipette_ca.io.formats.tiff_planes import (
    PlaneReader,
    back_to_back,
    frame_shape,
    from_pages,
)
from pipette_ca.io.source import Source, check_size

SLICES_AS_TIME = "The planes are labelled as z slices, and are taken for time."
# tifffile's letters. Unnamed axes (Q, I) are time only if nothing else can be, and any
# other axis counts positions.
_AXES = {"T": "T", "Z": "Z", "C": "C", "S": "C", "E": "C", "Q": "T", "I": "T"}


def all_pages(path: Path, tif: TiffFile) -> list[Any]:
    """Every page but the thumbnails."""
    pages = [page for page in tif.pages if not page.aspage().is_reduced] or [tif.pages.first]
    if len({(page.shape, page.dtype) for page in pages}) > 1:
        raise PipetteError(
            f"{path}: its pages differ in size or type, so they are not one recording. "
            "Save the recording's frames alone."
        )
    return pages


def from_series(path: Path, format: str, tif: TiffFile, series: TiffPageSeries) -> Source:
    """With the axes that tifffile found. Planes are numbered as the series orders them."""
    key = series.keyframe
    outer = len(series.shape) - len(key.shape)
    if outer < 0 or math.prod(series.shape[outer:]) != key.size:
        outer = next(
            n for n in range(len(series.shape) + 1) if math.prod(series.shape[n:]) == key.size
        )
    shape = series.shape[:outer]
    axes = "".join(_AXES.get(name, "P") for name in series.axes[:outer])
    if series.is_truncated:
        return source_of(path, format, key, axes, shape, back_to_back(path, tif, math.prod(shape)))
    pages = list(series.pages)
    read = from_pages(path, [key if page is None else page for page in pages])
    numbers = np.where([page is None for page in pages], -1, np.arange(len(pages))).reshape(shape)
    files = dict.fromkeys([path, *(path.with_name(page.parent.filename) for page in pages if page)])
    return replace(source_of(path, format, key, axes, numbers, read), files=tuple(files))


def source_of(
    path: Path,
    format: str,
    page: TiffPage,
    axes: str,
    shape: Sequence[int] | Array,
    read: PlaneReader,
) -> Source:
    """``shape`` is that of ``axes`` in the order of the images, or else their numbers."""
    samples = page.samplesperpixel
    check_size(
        path, frame_shape(page), shape.size if isinstance(shape, np.ndarray) else math.prod(shape)
    )
    images = shape if isinstance(shape, np.ndarray) else np.arange(math.prod(shape)).reshape(shape)
    planes, axes = images[..., None] * samples + np.arange(samples), axes + "C"
    planes[images < 0] = -1
    if samples >= 3:
        red, green, blue = read(np.arange(3), slice(0, page.imagelength))
        if np.array_equal(red, green) and np.array_equal(red, blue) and page.planarconfig == 1:
            planes = planes[..., :1]  # grey, saved as colour
    axes = "".join(axis for axis, size in zip(axes, planes.shape, strict=True) if size > 1)
    if len(set(axes)) < len(axes):
        raise PipetteError(
            f"{path}: it does not say which of its axes {planes.squeeze().shape} is time. "
            "Set them in Fiji (Image > Properties) and save it again."
        )
    notes = (SLICES_AS_TIME,) if "Z" in axes and "T" not in axes else ()
    if page.dtype is None or page.dtype.kind not in "uif":
        raise PipetteError(f"{path}: its pixels are not counts. Save it as 8, 16 or 32 bit grey.")
    axes = axes.replace("Z", "T") if notes else axes
    shape_yx = frame_shape(page)
    return Source(
        path, format, axes, planes.squeeze(), shape_yx, page.dtype, read, (path,), notes=notes
    )
