"""A recording with all its axes, and the choice of one time series from it."""

import logging
import math
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError
from pipette_ca.io.stack import Stack
from pipette_ca.io.units import PixelSize, clock_of

MOST_FRAME_PIXELS = 8192 * 8192
MOST_PLANES = 1_000_000
_MOST_USUAL_CHANNELS = 4
_state = threading.local()

#: For each axis that is not time: what it counts, and the setting that chooses.
CHOICES = {
    "C": ("channels", "channel"),
    "Z": ("z planes", "z_plane"),
    "P": ("stage positions", "position"),
}


@dataclass(frozen=True, eq=False)
class Source:
    """``planes`` holds the number of the plane at each index of ``axes``, a part of "TCZP"."""

    path: Path
    format: str
    axes: str
    planes: Array
    frame_shape: tuple[int, int]
    dtype: np.dtype[Any]
    #: Reads these planes, cut to these rows, as (planes, rows, X).
    read: Callable[[Array, slice], Array]
    files: tuple[Path, ...]
    pixel_size: PixelSize = field(default_factory=PixelSize)
    #: The camera's nominal cycle, and the time stamps in seconds of the planes asked for.
    cycle_s: float | None = None
    stamps: Callable[[Array], Array] | None = None
    #: When the first plane was taken, by the acquisition computer's clock.
    started: datetime | None = None
    simulated: bool = False
    notes: tuple[str, ...] = ()

    def count(self, axis: str) -> int:
        return self.planes.shape[self.axes.index(axis)] if axis in self.axes else 1

    def select(self, chosen: dict[str, int | None]) -> Stack:
        """The time series at the ``chosen`` index, from 1, of each other axis."""
        index: list[slice | int] = [slice(None)] * len(self.axes)
        open_questions = []
        for axis, (things, key) in CHOICES.items():
            count, number, flag = self.count(axis), chosen.get(axis), "--" + key.replace("_", "-")
            if count > 1 if number is None else not 1 <= number <= count:
                has = f"{count} {things}" if count > 1 else f"only one {things[:-1]}"
                open_questions.append(f"It has {has}: choose 1 to {count} with {flag} ({key}).")
            elif axis in self.axes:
                index[self.axes.index(axis)] = (number or 1) - 1
        if open_questions and self.axes == "C" and self.count("C") > _MOST_USUAL_CHANNELS:
            open_questions.append("If they are frames, say so in Fiji (Image > Properties).")
        if open_questions:
            raise PipetteError(f"{self.path}: " + " ".join(open_questions))
        planes = np.ravel(self.planes[tuple(index)])
        with reading(self.path):
            stamps = self.stamps(planes) if self.stamps and len(planes) > 1 else None
        interval, times, notes = clock_of(stamps, self.cycle_s if len(planes) > 1 else None)

        def read(start: int, stop: int, rows: slice) -> Array:
            with reading(self.path):
                return self.read(planes[start:stop], rows).astype(self.dtype, copy=False)

        return Stack(
            str(self.path),
            (len(planes), *self.frame_shape),
            self.dtype,
            read,
            pixel_size_um=self.pixel_size.um,
            pixel_size_source=self.pixel_size.source,
            frame_interval_s=interval,
            times_s=times,
            format=self.format,
            files=self.files,
            started=self.started,
            simulated=self.simulated,
            notes=(*self.notes, *self.pixel_size.notes, *notes),
            choice={
                key: chosen[axis] or 1 for axis, (_, key) in CHOICES.items() if self.count(axis) > 1
            },
        )


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a parser makes of a damaged file into an error for the user."""
    # tifffile logs what it finds odd; the readers report what matters, in the user's terms.
    logging.getLogger("tifffile").addFilter(_not_while_reading)
    _state.depth = getattr(_state, "depth", 0) + 1
    try:
        with np.errstate(all="ignore"):
            yield
    except PipetteError:
        raise
    except OSError as error:
        raise PipetteError(
            f"{error.filename or path}: it cannot be read ({error.strerror or error}). "
            "Check that it is there, readable, and not held by another program."
        ) from None
    except Exception as error:
        raise damaged(path, f"{type(error).__name__}: {str(error)[:120]}") from None
    finally:
        _state.depth -= 1


def _not_while_reading(record: logging.LogRecord) -> bool:
    return not getattr(_state, "depth", 0)


def damaged(path: Path, detail: str) -> PipetteError:
    return PipetteError(
        f"{path}: the file is damaged or cut short ({detail}). "
        "Copy it again from the acquisition computer, or wait until it is written."
    )


def check_size(path: Path, frame_shape: Sequence[int], planes: int) -> None:
    """Refuse what a header claims before anything is allocated for it."""
    if min(*frame_shape, planes) < 1:
        raise damaged(path, "its header gives it no pixels")
    if math.prod(frame_shape) > MOST_FRAME_PIXELS or planes > MOST_PLANES:
        raise PipetteError(
            f"{path}: its header claims {planes} planes of {frame_shape[1]} x {frame_shape[0]} "
            f"pixels, past the limit of {MOST_PLANES} planes of 8192 x 8192. "
            "If the file is not damaged, crop or split it."
        )


def check_holds(path: Path, needed: int) -> None:
    if (size := path.stat().st_size) < needed:
        raise damaged(path, f"it has {size} bytes of the {needed} that its header claims")


def read_raw(
    path: Path, offsets: Sequence[int] | Array, stored: np.dtype[Any], width: int, rows: slice
) -> Array:
    """Uncompressed planes at these byte offsets. Read, not mapped, so that memory stays bounded."""
    frames = np.empty((len(offsets), max(0, rows.stop - rows.start), width), stored)
    with path.open("rb") as file:
        for frame, offset in zip(frames, offsets, strict=True):
            file.seek(int(offset) + rows.start * width * stored.itemsize)
            if file.readinto(frame.reshape(-1).view(np.uint8).data) != frame.nbytes:
                raise damaged(path, "it ends in the middle of a frame")
    return frames


def interleaved(count: int, labels: Mapping[str, Sequence[Any]]) -> tuple[str, Array]:
    """Axes and planes for a run of planes whose labels may cycle through channels or places."""
    cycles = {}
    for axis, own in labels.items():
        order = {label: index for index, label in enumerate(dict.fromkeys(own))}
        if len(own) == count and len(order) > 1:
            cycles[axis] = [order[label] for label in own]
    if len(cycles) == 2 and cycles["C"] == cycles["P"]:
        del cycles["P"]
    sizes = [max(cycle) + 1 for cycle in cycles.values()]
    which = np.ravel_multi_index(list(cycles.values()), sizes) if cycles else np.zeros(count, int)
    groups = [np.flatnonzero(which == index) for index in range(math.prod(sizes))]
    # A run that was stopped in the middle of a cycle has a plane more of some.
    length = min(map(len, groups))
    if length == 0 or max(map(len, groups)) > length + 1:
        raise ValueError("its planes change wavelength or stage position in no regular order")
    return "".join(cycles) + "T", np.reshape([group[:length] for group in groups], (*sizes, length))
