import math

from rtsource.arrays import Floats
from rtsource.kernels.kernel import LINE
from rtsource.kernels.loops.block import ROWS, next_rows, row_sums
from rtsource.kernels.loops.declare import f32, f64, flag, helper, loop, read, written
from rtsource.kernels.loops.lanes import fetch, item, load_some, onward, store, total, zeros
from rtsource.kernels.products import TINY

_DEPTH = 40  # Rows of the large matrix at a time: few enough for the processor to fetch them ahead.
_BLOCK = LINE // 8


@loop(*((read(kind, 2, "A"), read(kind, 2), written(kind, 2), kind, flag) for kind in (f32, f64)))
def multiply(left: Floats, right: Floats, out: Floats, keep: float, lower: bool) -> None:
    (n_rows, n_columns), (depth, stride) = out.shape, right.shape
    if left.shape[0] != n_rows or left.shape[1] != depth or stride < n_columns:
        raise ValueError
    row_step, step, width = left.strides[0] // left.itemsize, left.strides[1] // left.itemsize, LINE // out.itemsize
    pace = width // ((n_rows + ROWS - 1) // ROWS or 1) + 1  # So that the next rows of `right` arrive evenly.
    for start in range(0, depth or 1, _DEPTH):
        part, ahead, first = _DEPTH if start + _DEPTH < depth else depth - start, (start + _DEPTH) * stride, 0
        while first < n_rows:
            group = next_rows(n_rows - first)
            rows, shape = onward(left, first * row_step + start * step), (group, row_step, step)
            for column in range(0, first + group if lower else n_columns, width):
                count = n_columns - column
                if start + _DEPTH < depth:
                    ahead += part * pace
                columns, fetched = onward(right, start * stride + column), onward(right, ahead - part * pace)
                sums = row_sums(rows, shape, columns, (count, stride), part, fetched, pace)
                for row in range(ROWS):
                    if row < group:
                        at, summed = (first + row) * n_columns + column, sums[row]
                        fetch(out, at + ROWS * n_columns)
                        if start or keep:
                            summed += load_some(out, at, count) * (1 if start else keep)
                        store(out, at, count, summed)
            first += group


@loop((written(f64, 2),))
def mirror(matrix: Floats) -> None:
    size = matrix.shape[0]
    if matrix.shape[1] != size:
        raise ValueError
    for first in range(0, size, _BLOCK):
        for row in range(first + 1, size):
            for column in range(first, first + _BLOCK if first + _BLOCK < row else row):
                matrix[column, row] = matrix[row, column]


@loop(*((read(f64, 2), f64, read(f64, 2), f64, f64, written(kind, 2)) for kind in (f32, f64)))
def blend(one: Floats, share: float, other: Floats, other_share: float, diagonal: float, out: Floats) -> None:
    size = out.shape[0]
    if not one.size == other.size == out.size == size * size:
        raise ValueError
    for row in range(size):
        place = row * size
        for column in range(size):
            out[row, column] = share * item(one, place + column) + other_share * item(other, place + column)
        out[row, row] += diagonal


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


@loop((read(f64, 2), f64, written(f64, 2)))
def has_energy_over(rows: Floats, bound: float, room: Floats) -> bool:
    """`bound` I less the Gram matrix has a Cholesky factor unless it has."""
    count = rows.shape[0]
    if room.size < count * count:
        raise ValueError
    for row in range(count):
        for column in range(row + 1):
            rest = (bound if row == column else 0.0) - _dot(rows, row, rows, column)
            for inner in range(column):
                rest -= item(room, row * count + inner) * item(room, column * count + inner)
            if row == column and not rest > 0:
                return True
            room[row, column] = math.sqrt(rest) if row == column else rest / room[column, column]
    return False
