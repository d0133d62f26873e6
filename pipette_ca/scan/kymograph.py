"""The kymograph: every frame sampled along a line."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import sparse

from pipette_ca.arrays import Array
from pipette_ca.errors import PipetteError
from pipette_ca.scan.line import Line, on_image
from pipette_ca.stack import Stack, as_stack

_WIDEST_PX = 501


@dataclass(frozen=True, eq=False)
class Kymograph:
    """``np.asarray`` of it is (T, samples); ``position_px`` is each sample's distance."""

    values: Array
    position_px: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype=dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class Sampler:
    """Samples as weighted sums of pixels: one sparse matrix, built once for all frames."""

    #: (samples, used pixels). A sample with no weights is off the image.
    weights: sparse.csr_array
    rows: Array
    columns: Array

    @classmethod
    def from_weights(
        cls, count: int, sample: Array, x: Array, y: Array, weight: Array, width: int
    ) -> "Sampler":
        """Gather (sample, pixel, weight) triples; each sample's weights are scaled to sum to 1."""
        used, index = np.unique(y * width + x, return_inverse=True)
        weight = weight / np.bincount(sample, weight, count)[sample]
        weights = sparse.csr_array((weight, (sample, index)), shape=(count, used.size))
        return cls(weights, used // width, used % width)

    def __call__(self, images: Array, first_row: int = 0) -> Array:
        """Sample one image or a stack, whose top row is row ``first_row`` of the whole frame."""
        pixels = images[..., self.rows - first_row, self.columns].astype(float)
        samples = (self.weights @ pixels.T).T
        samples[..., np.diff(self.weights.indptr) == 0] = np.nan
        return samples


def band_sampler(line: Line, distance: Array, width_px: float, shape: tuple[int, ...]) -> Sampler:
    """Bilinear samples, averaged over as much of the width as is on the image."""
    across = np.linspace(-1, 1, math.ceil(width_px)) * (width_px - 1) / 2
    points = line.grid(distance, across)
    inside = on_image(points, shape) & on_image(line.at(distance)[0], shape)[:, None]
    # Rounding keeps a line on whole pixels from touching the neighbours by 1e-16.
    points = np.clip(points[inside], 0, np.array(shape[:-3:-1]) - 1).round(9)
    corner = np.floor(points).astype(int)[:, None] + [(0, 0), (1, 0), (0, 1), (1, 1)]
    weight = np.prod(1 - np.abs(corner - points[:, None]), axis=-1)
    sample = np.broadcast_to(np.nonzero(inside)[0][:, None], weight.shape)
    used = weight > 0
    x, y = corner[used].T
    return Sampler.from_weights(len(distance), sample[used], x, y, weight[used], shape[-1])


def kymograph(frames: Stack | ArrayLike, points: ArrayLike, width_px: float = 5) -> Kymograph:
    """Sample each frame once a pixel along the polyline ``points``, given as (x, y).

    Values are averaged across ``width_px``. Samples whose centre is off the image are NaN.

    >>> np.asarray(kymograph(np.arange(12).reshape(1, 3, 4), [(0, 1), (3, 1)], width_px=1))
    array([[4., 5., 6., 7.]])
    """
    if not 1 <= width_px <= _WIDEST_PX:
        raise PipetteError(f"width_px is {width_px}. Give 1 to {_WIDEST_PX} pixels.")
    stack, line = as_stack(frames), Line.through(points)
    distance = np.arange(math.floor(line.length + 1e-9) + 1, dtype=float)
    sampler = band_sampler(line, distance, width_px, stack.shape)
    if sampler.rows.size == 0:
        return Kymograph(np.full((len(stack), distance.size), np.nan), distance)
    rows = slice(int(sampler.rows.min()), int(sampler.rows.max()) + 1)
    values = [sampler(chunk, rows.start) for _, chunk in stack.chunks(rows=rows)]
    return Kymograph(np.concatenate(values), distance)
