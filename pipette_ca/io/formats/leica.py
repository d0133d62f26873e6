"""Leica LIF, through the liffile package."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError, missing_extra
from pipette_ca.io.source import Source, check_holds, check_size, damaged, one_of
from pipette_ca.io.units import moment, pixel_size, seconds

# A frame may be an XZ section, and then Y is its depth. Any other axis counts positions.
_AXES = {"T": "T", "C": "C", "S": "C", "λ": "C", "Λ": "C", "Z": "Z", "Y": "Z"}


def open_lif(path: Path) -> Source:
    """The images of a project count as positions."""
    try:
        from liffile import LifFile
    except ImportError:
        raise PipetteError(missing_extra(f"{path}: reading LIF", "lif")) from None
    with LifFile(path) as file:
        images = [
            own
            for number, image in enumerate(file.images)
            if len(image.sizes) >= 2 and image.memory_block.size
            for own in _sources(path, number, image, LifFile)
        ]
    if not images:
        raise damaged(path, "it holds no image")
    return one_of(path, images)


def _sources(path: Path, number: int, image: Any, opener: Any) -> list[Source]:
    """One for each tile."""
    sizes = dict(image.sizes)
    colours = sizes.pop("S", 1)
    *outer, down, across = sizes
    shape, counts = (sizes[down], sizes[across]), [sizes[name] for name in outer]
    check_size(path, shape, math.prod(counts) * colours)
    check_holds(path, image.memory_block.offset + image.memory_block.size)
    dtype, taken = np.dtype(image.dtype), image.timestamps

    def read(planes: Array, rows: slice) -> Array:
        with opener(path) as file:
            places = (np.unravel_index(k // colours, counts or [1]) for k in planes)
            frames = (
                file.images[number].frame(**dict(zip(outer, map(int, own), strict=False)))
                for own in places
            )
            pairs = zip(frames, planes % colours, strict=True)
            return np.array([frame.reshape(*shape, -1)[rows, :, k] for frame, k in pairs], dtype)

    def step(name: str) -> float | None:
        places = image.coords.get(name, ())
        return abs(float(places[1] - places[0])) if len(places) > 1 else None

    stamps = (
        (taken - taken[0]) / np.timedelta64(1, "s") if len(taken) == math.prod(counts) else None
    )
    planes = np.arange(math.prod(counts) * colours).reshape(*counts, colours)
    axes = [_AXES.get(name, "P") for name in (*outer, "S")]
    order = [k for axis in "PTCZ" for k, own in enumerate(axes) if own == axis]
    merged = [
        math.prod(n for n, own in zip(planes.shape, axes, strict=True) if own == a) for a in "PTCZ"
    ]
    return [
        Source(
            path,
            "Leica LIF",
            "TCZ",
            tile,
            shape,
            dtype,
            read,
            (path,),
            pixel_size=pixel_size(step(across), step(down), "m", "the LIF calibration"),
            cycle_s=seconds(step("T")),
            stamps=None if stamps is None else lambda wanted: stamps[wanted // colours],
            started=moment(taken[0]) if len(taken) else None,
        )
        for tile in planes.transpose(order).reshape(merged)
    ]
