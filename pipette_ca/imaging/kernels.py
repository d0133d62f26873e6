"""The compiled inner loops of Richardson–Lucy.

Frames live in flat, padded float32 buffers, so a convolution is a list of offsets and weights.
Each pass works on a strip of a few rows, which stays in the first-level cache. The sums are kept
in vector registers by ``_weighted_sums``; left to the compiler they go through memory at every
tap, at a third of the speed. Nothing here checks bounds: ``_buffer`` leaves the slack for it.

It is all one file because Numba's cache does not notice a change in another.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from pipette_ca.arrays import Array

#: Rows of a strip. Each value that is loaded serves all of them.
ROWS = 4
# Floats across a tile: two registers a row, on AVX-512 and on AVX2.
_LANES = 32 if binding.get_host_cpu_features().get("avx512f") else 16
# Of the frame's maximum. It keeps the arithmetic clear of 0 and of slow denormal numbers.
_TINY = np.float32(1e-15)


def _compiled(function: Any) -> Any:
    try:
        return njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # neither the installation nor the home folder can hold a cache
        return njit(function, nogil=True, error_model="numpy")


def _weighted_sums(rows: int, lanes: int, folded: bool = False) -> Any:
    """out[at + r·stride + x] = Σ over t of weights[t, r] · source[start + offsets[t] + x].

    If ``folded``, the value at start − offsets[t] is added to each.
    """
    floats, index = ir.FloatType(), ir.IntType(32)
    vector = ir.VectorType(floats, lanes)
    first_lane = ir.Constant(ir.VectorType(index, lanes), None)
    fast = ["contract"]

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        source, offsets, weights, out = (
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in range(4)
        )
        start, at, stride = arguments[4:]

        def lanes_at(array: Any, position: Any) -> Any:
            return builder.bitcast(builder.gep(array.data, [position]), vector.as_pointer())

        sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in range(rows)]
        with cgutils.for_range(builder, offsets.nitems) as tap:
            offset = builder.load(builder.gep(offsets.data, [tap.index]))
            values = builder.load(lanes_at(source, builder.add(start, offset)), align=4)
            if folded:
                mirrored = builder.load(lanes_at(source, builder.sub(start, offset)), align=4)
                values = builder.fadd(values, mirrored)
            own = builder.gep(weights.data, [builder.mul(tap.index, start.type(rows))])
            for row, total in enumerate(sums):
                weight = builder.load(builder.gep(own, [index(row)]))
                spread = builder.insert_element(vector(None), weight, index(0))
                spread = builder.shuffle_vector(spread, spread, first_lane)
                product = builder.fmul(values, spread, flags=fast)
                builder.store(builder.fadd(builder.load(total), product, flags=fast), total)
        for row, total in enumerate(sums):
            place = builder.add(at, builder.mul(stride, stride.type(row)))
            builder.store(builder.load(total), lanes_at(out, place), align=4)

    def typed(
        _: Any, source: Any, offsets: Any, weights: Any, out: Any, start: Any, at: Any, stride: Any
    ) -> Any:
        return types.void(source, offsets, weights, out, *[types.intp] * 3), generate

    return intrinsic(typed)


_tile = _weighted_sums(ROWS, _LANES)
_folded_tile = _weighted_sums(ROWS, _LANES, folded=True)
_run = _weighted_sums(1, ROWS * _LANES)


def row_stride(width: int, kernel_width: int) -> int:
    return -(-(width + kernel_width - 1) // _LANES) * _LANES


class Taps(NamedTuple):
    """Offsets and weights of a pass down the frame, and of one along its rows, if any."""

    offsets: Array
    weights: Array
    steps: Array
    across: Array
    #: For a kernel that is the same mirrored either way, the offset of its middle row; else 0.
    middle: int


def taps(kernel: Array, stride: int) -> Taps:
    """To correlate a strip with ``kernel``. One that is separable or symmetric takes two passes."""
    across = kernel.sum(axis=0)
    if is_separable(kernel):
        kernel = kernel.sum(axis=1, keepdims=True)
    elif is_symmetric(kernel):
        return _folded_taps(kernel, stride)
    else:
        across = across[:0]
    shifted = [np.pad(kernel, ((row, ROWS - 1 - row), (0, 0))) for row in range(ROWS)]
    weights = np.stack(shifted, axis=-1)
    y, x = np.nonzero(_single(weights).any(axis=-1))
    return Taps(y * stride + x, _single(weights[y, x]), np.arange(across.size), _single(across), 0)


def is_separable(kernel: Array) -> bool:
    return bool(np.abs(kernel - np.outer(kernel.sum(axis=1), kernel.sum(axis=0))).sum() < 1e-6)


def is_symmetric(kernel: Array) -> bool:
    return bool(max(np.abs(kernel - np.flip(kernel, axis)).sum() for axis in (0, 1)) < 1e-7)


def _folded_taps(kernel: Array, stride: int) -> Taps:
    """A quarter of the kernel filters each row once for each column, and those rows are summed."""
    down, aside = np.array(kernel.shape) // 2
    quarter = np.pad(kernel[down:, aside:], ((0, 0), (0, -(aside + 1) % ROWS)))
    quarter[0] /= 2  # the middle row is its own mirror image
    groups = np.concatenate(np.hsplit(quarter, quarter.shape[1] // ROWS))
    columns = np.arange(2 * aside + 1)
    steps = np.abs(columns - aside) * stride + columns
    offsets = np.arange(down + 1) * stride
    return Taps(offsets, _single(groups), steps, _single(np.ones(len(steps))), int(down * stride))


def _single(weights: Array) -> Array:
    return np.ascontiguousarray(np.where(weights < 1e-12, 0, weights), np.float32)


@_compiled
def _buffer(size: int) -> Array:
    """Zeros that start on a cache line, with room for tiles that overhang the end."""
    raw = np.zeros(size + ROWS * _LANES + 16, np.float32)
    return raw[-(np.int64(raw.ctypes.data) // 4) % 16 :]


@_compiled
def _correlate(source: Array, start: int, stride: int, taps: Taps, work: Array, out: Array) -> None:
    offsets, weights, steps, across, middle = taps
    if middle:
        for row in range(0, ROWS * stride, stride):
            for group in range(len(weights) // len(offsets)):
                own, at = weights[group * len(offsets) :], group * ROWS * stride
                for x in range(0, stride, _LANES):
                    _folded_tile(
                        source, offsets, own, work, start + row + middle + x, at + x, stride
                    )
            for x in range(0, stride, ROWS * _LANES):
                _run(work, steps, across, out, x, row + x, 0)
        return
    first = work if across.size else out
    for x in range(0, stride, _LANES):
        _tile(source, offsets, weights, first, start + x, x, stride)
    if across.size:
        for x in range(0, ROWS * stride, ROWS * _LANES):
            _run(work, steps, across, out, x, x, 0)


@_compiled
def _mirror_rows(padded: Array, stride: int, rows: Array) -> None:
    for y in range(len(rows)):
        if rows[y] != y:
            target, source = padded[y * stride :], padded[rows[y] * stride :]
            for x in range(stride):
                target[x] = source[x]


@_compiled
def richardson_lucy(
    frame: Array,
    out: Array,
    iterations: int,
    stride: int,
    rows: Array,
    columns: Array,
    forward: Taps,
    backward: Taps,
) -> None:
    """Deconvolve a non-negative ``frame`` whose maximum is about 1.

    ``rows`` and ``columns`` give, for each index of the padded frame, the one that it mirrors.
    """
    height, width = frame.shape
    top, left = (len(rows) - height) // 2, (len(columns) - width) // 2
    estimate, ratio = (
        _buffer((len(rows) + ROWS + 1) * stride),
        _buffer((len(rows) + ROWS + 1) * stride),
    )
    work, strip = _buffer((left + ROWS + 2) * stride), _buffer(ROWS * stride)
    estimate[:] = 1
    for step in range(2 * iterations):
        dividing = step % 2 == 0
        source, target = (estimate, ratio) if dividing else (ratio, estimate)
        for first in range(0, height, ROWS):
            _correlate(
                source,
                first * stride,
                stride,
                forward if dividing else backward,
                work,
                strip,
            )
            for y in range(first, min(first + ROWS, height)):
                padded = target[(y + top) * stride :]
                row, blurred, counts = padded[left:], strip[(y - first) * stride :], frame[y]
                if dividing:
                    for x in range(width):
                        row[x] = counts[x] / blurred[x]
                else:
                    for x in range(width):
                        row[x] = max(row[x] * blurred[x], _TINY)
                for x in range(left):
                    padded[x] = padded[columns[x]]
                    padded[left + width + x] = padded[columns[left + width + x]]
        _mirror_rows(target, stride, rows)
    for y in range(height):
        row = estimate[(y + top) * stride + left :]
        for x in range(width):
            out[y, x] = row[x]
