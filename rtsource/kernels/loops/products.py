import math
from typing import Any

from rtsource.arrays import Floats
from rtsource.kernels.kernel import LINE
from rtsource.kernels.loops.declare import f32, f64, flag, helper, loop, read, written
from rtsource.kernels.loops.lanes import fetch, item, load, load_some, store, total, zeros
from rtsource.kernels.products import TINY

ROWS = 5  # Their sums fill ten of AVX2's sixteen registers, which keeps both of its multipliers busy.
_DEPTH = 40  # Rows of the large matrix at a time: few enough for the processor to fetch them ahead.
_BLOCK = LINE // 8


@helper
def five_sums(
    left: Floats,
    rows: Any,
    step: int,
    right: Floats,
    at: int,
    stride: int,
    depth: int,
    count: int,
    ahead: int,
    pace: int,
) -> Any:
    """Five rows of `left` times `count` columns of `right`, which start at the places `rows` and `at`.

    Meanwhile it fetches `right` from the place `ahead` on, at a `pace` of so many places a row.
    """
    a = b = c = d = e = zeros(right)
    if count * right.itemsize >= LINE:
        for index in range(depth):
            fetch(right, ahead + index * pace)
            lanes, along = load(right, at + index * stride), index * step
            a += item(left, rows[0] + along) * lanes
            b += item(left, rows[1] + along) * lanes
            c += item(left, rows[2] + along) * lanes
            d += item(left, rows[3] + along) * lanes
            e += item(left, rows[4] + along) * lanes
    else:
        for index in range(depth):
            lanes, along = load_some(right, at + index * stride, count), index * step
            a += item(left, rows[0] + along) * lanes
            b += item(left, rows[1] + along) * lanes
            c += item(left, rows[2] + along) * lanes
            d += item(left, rows[3] + along) * lanes
            e += item(left, rows[4] + along) * lanes
    return a, b, c, d, e


@helper
def five_rows(first: int, n_rows: int, stride: int, start: int) -> tuple[int, int, int, int, int]:
    """Their places. The last row stands in for any beyond it."""
    at, last = start + first * stride, start + (n_rows - 1) * stride
    spare = n_rows - first
    return (
        at,
        at + stride if spare > 1 else last,
        at + 2 * stride if spare > 2 else last,
        at + 3 * stride if spare > 3 else last,
        at + 4 * stride if spare > 4 else last,
    )


@loop(*((read(kind, 2, "A"), read(kind, 2), written(kind, 2), kind, flag) for kind in (f32, f64)))
def multiply(left: Floats, right: Floats, out: Floats, keep: float, lower: bool) -> None:
    (n_rows, n_columns), (depth, stride) = out.shape, right.shape
    if left.shape[0] != n_rows or left.shape[1] != depth or stride < n_columns:
        raise ValueError
    row_step, step = left.strides[0] // left.itemsize, left.strides[1] // left.itemsize
    width = LINE // out.itemsize
    pace = width // ((n_rows + ROWS - 1) // ROWS or 1) + 1  # So that the next rows of `right` arrive evenly.
    for start in range(0, depth or 1, _DEPTH):
        part, ahead = _DEPTH if start + _DEPTH < depth else depth - start, (start + _DEPTH) * stride
        for first in range(0, n_rows, ROWS):
            rows = five_rows(first, n_rows, row_step, start * step)
            for column in range(0, first + ROWS if lower and first + ROWS < n_rows else n_columns, width):
                count, corner = n_columns - column, start * stride + column
                if start + _DEPTH < depth:
                    ahead += part * pace
                sums = five_sums(left, rows, step, right, corner, stride, part, count, ahead - part * pace, pace)
                for row in range(ROWS):
                    if first + row < n_rows:
                        at, summed = (first + row) * n_columns + column, sums[row]
                        fetch(out, at + ROWS * n_columns)
                        if start or keep:
                            summed += load_some(out, at, count) * (1 if start else keep)
                        store(out, at, count, summed)


@loop((written(f64, 2),))
def mirror(matrix: Floats) -> None:
    size = matrix.shape[0]
    if matrix.shape[1] != size:
        raise ValueError
    for first in range(0, size, _BLOCK):
        for row in range(first + 1, size):
            for column in range(first, first + _BLOCK if first + _BLOCK < row else row):
                matrix[column, row] = matrix[row, column]


@loop((read(f64, 2), read(f64, 1), f64, written(f64, 1), written(f64, 1)))
def add_squares(rows: Floats, signs: Floats, keep: float, diagonal: Floats, highest: Floats) -> float:
    (n_rows, size), fall = rows.shape, 0.0
    if signs.shape[0] != n_rows or not diagonal.shape[0] == highest.shape[0] == size:
        raise ValueError
    for at in range(0, size, _BLOCK):
        summed = load_some(diagonal, at, size - at) * keep
        for row in range(n_rows):
            values = load_some(rows, row * size + at, size - at)
            summed += item(signs, row) * values * values
        store(diagonal, at, size - at, summed)
    for at in range(size):
        value, before = item(diagonal, at), item(highest, at)
        highest[at] = before = value if value > before else before
        ratio = before / (value if value > TINY else TINY)
        fall = ratio if ratio > fall else fall
    return fall


@helper
def _dot(left: Floats, one: int, right: Floats, other: int) -> float:
    size, summed = left.shape[1], zeros(left)
    for at in range(0, size, _BLOCK):
        summed += load_some(left, one * size + at, size - at) * load_some(right, other * size + at, size - at)
    return total(summed)


@loop((read(f64, 2), written(f64, 2), written(f64, 1)))
def eliminate(samples: Floats, filtered: Floats, signs: Floats) -> float:
    (count, size), smallest = samples.shape, math.inf
    if filtered.size != samples.size or signs.shape[0] != count:
        raise ValueError
    for index in range(count):
        pivot = item(signs, index) + _dot(samples, index, filtered, index)
        if not abs(pivot) > 0:
            return 0.0
        smallest = abs(pivot) if abs(pivot) < smallest else smallest
        signs[index] = 1.0 if pivot > 0 else -1.0
        for later in range(count - 1, index - 1, -1):  # Its own row last, since the others need it as it is.
            share = _dot(samples, later, filtered, index) / pivot if later > index else 1 - abs(pivot) ** -0.5
            for at in range(0, size, _BLOCK):
                own, other = load_some(filtered, index * size + at, size - at), later * size + at
                store(filtered, other, size - at, load_some(filtered, other, size - at) - share * own)
    return smallest
