"""The part of a recording around the pipette, cleaned as it is read."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from pipette_ca.arrays import Array, robust_mean, robust_sd
from pipette_ca.imaging.background import background_plane, frame_levels, quiet_pixels
from pipette_ca.imaging.drift import undo_shift
from pipette_ca.imaging.spikes import find_hot_pixels, mend_cosmic_rays, mend_pixels
from pipette_ca.stack import Stack

_CHUNK_PIXELS = 1_000_000
# Up to this size the cleaned frames are kept. Longer recordings are read again for each pass.
_KEPT_PIXELS = 16_000_000


@dataclass(frozen=True)
class Box:
    """A rectangle of pixels."""

    rows: slice
    columns: slice

    @classmethod
    def around(cls, points: Array, margin_px: float, shape: tuple[int, ...]) -> "Box":
        """The pixels within ``margin_px`` of the points' (x, y) bounds. It may be empty."""
        size = np.array(shape[:-3:-1])
        left, top = np.clip(np.floor(points.min(axis=0) - margin_px), 0, size).astype(int).tolist()
        ends = np.clip(np.ceil(points.max(axis=0) + margin_px) + 1, 0, size).astype(int).tolist()
        return cls(slice(top, ends[1]), slice(left, ends[0]))

    @property
    def origin(self) -> Array:
        """(x, y) of the top-left pixel."""
        return np.array([self.columns.start, self.rows.start], dtype=float)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.columns.stop - self.columns.start

    def cut(self, images: Array) -> Array:
        return images[..., self.rows, self.columns]


@dataclass(frozen=True, eq=False)
class Patch:
    """Float32 frames within ``box``, without bias, background, spikes and drift."""

    stack: Stack
    box: Box
    #: What is subtracted from every frame: the dark image and the background's plane.
    offset: Array
    quiet: Array
    hot: tuple[Array, Array]
    noise_sd: float
    dark: Array
    #: The region that the user chose for the background, and its level in each frame.
    region: Box | None
    levels: Array | None
    shifts: Array | None = None
    #: Filled as frames are read: the number of spikes in each, and the kept chunks.
    cosmic_rays: dict[int, int] = field(default_factory=dict)
    _kept: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        stack: Stack,
        box: Box,
        mean: Array,
        bath: Array,
        psf_sigma_px: float,
        dark: Array | float = 0.0,
        region: Box | None = None,
    ) -> "Patch":
        """``mean`` is a whole, typical frame; ``bath`` marks where in the box background may be."""
        dark = np.broadcast_to(np.asarray(dark, np.float32), mean.shape)
        image = box.cut(mean) - box.cut(dark)
        hot = find_hot_pixels(image, psf_sigma_px)
        mend_pixels(image, hot)
        quiet = quiet_pixels(image, bath)
        offset, levels = box.cut(dark) + background_plane(image, quiet), None
        if region is not None:
            offset = box.cut(dark)
            chunks = (c[:, :, region.columns] for _, c in stack.chunks(rows=region.rows))
            levels = np.concatenate(
                [frame_levels((c - region.cut(dark)).reshape(len(c), -1)) for c in chunks]
            )
        # The middle as well as the start, which may precede the opening of the shutter.
        pairs = (stack.read(t, t + 2, box.rows)[:, :, box.columns] for t in (0, len(stack) // 2))
        noise_sd = max(robust_sd(np.diff(pair.astype(float), axis=0)) for pair in pairs) / 2**0.5
        return cls(stack, box, offset, quiet, hot, noise_sd, dark, region, levels)

    def aligned(self, shifts: Array) -> "Patch":
        """The same patch with each frame moved back by its (dy, dx)."""
        return replace(self, shifts=shifts)

    def like(self, reference: Array) -> Array:
        """A whole mean frame of another recording, cut and cleaned as these frames are."""
        reference = (reference - self.dark).astype(np.float32)
        image = self.box.cut(reference).copy()
        mend_pixels(image, self.hot)
        if self.region is not None:
            return image - robust_mean(self.region.cut(reference))
        bath = np.zeros(image.shape, bool)
        bath.flat[self.quiet] = True
        return image - background_plane(image, quiet_pixels(image, bath))

    def unaligned(self) -> "Patch":
        return replace(self, shifts=None)

    def chunks(self, frames: range | None = None) -> Iterator[Array]:
        """The cleaned ``frames``, by default all, in order. They must not be written to."""
        frames = range(len(self.stack)) if frames is None else frames
        step = max(4, _CHUNK_PIXELS // (self.box.shape[0] * self.box.shape[1]))
        for first in range(frames.start - frames.start % step, frames.stop, step):
            start = max(first, frames.start)
            chunk = self._cleaned(first, first + step)[start - first : frames.stop - first]
            if self.shifts is not None:
                moves = zip(chunk, self.shifts[start:], strict=False)
                chunk = np.array([undo_shift(frame, shift) for frame, shift in moves])
            if len(chunk):
                yield chunk

    def mean(self, frames: range) -> Array:
        total = sum(chunk.sum(axis=0, dtype=float) for chunk in self.chunks(frames))
        return np.asarray(total) / len(frames)

    def _cleaned(self, start: int, stop: int) -> Array:
        if start in self._kept:
            return self._kept[start]
        # A frame more on either side lets the chunk's own ends be checked for cosmic rays.
        first, last = max(0, start - 1), min(len(self.stack), stop + 1)
        raw = (c[:, :, self.box.columns] for _, c in self.stack.chunks(first, last, self.box.rows))
        frames = np.concatenate([chunk.astype(np.float32) for chunk in raw])
        frames -= self.offset
        mend_pixels(frames, self.hot)
        if self.levels is None:
            frames -= frame_levels(frames.reshape(len(frames), -1)[:, self.quiet])[:, None, None]
        else:
            frames -= self.levels[first:last, None, None]
        struck = mend_cosmic_rays(frames, self.noise_sd) + first if self.noise_sd else np.empty(0)
        self.cosmic_rays[start] = int(np.count_nonzero((struck >= start) & (struck < stop)))
        frames = frames[start - first : stop - first]
        if len(self.stack) * frames[0].size <= _KEPT_PIXELS:
            self._kept[start] = frames
        return frames
