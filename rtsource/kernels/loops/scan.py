from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from rtsource.arrays import Floats, Indices
from rtsource.kernels.loops.block import ROWS, next_rows, row_sums
from rtsource.kernels.loops.declare import f32, f64, helper, i64, loop, read, written
from rtsource.kernels.loops.lanes import at_least, item, load, load_some, onward, sqrt, store, store_wide, zeros
from rtsource.kernels.scan import ITSELF, PATCH

_WIDTH = PATCH // 2
# cos(2/3 arccos s) from 0 to 1, to 1e-11, highest power first. No processor has vectors of those two functions.
_FIT = Chebyshev.interpolate(lambda s: np.cos(2 / 3 * np.arccos(s)), 12, (0, 1))
_THIRD = _FIT.convert(kind=Polynomial).coef[::-1].copy()
_TILES = read(f32, 4), read(f32, 3), read(i64, 2), read(i64, 1), i64, i64
_MATRIX = PATCH * PATCH


@loop((*_TILES, read(f32, 2), read(f32, 1), read(i64, 2), written(f32, 3), written(f64, 4)))
def scan_patches(
    tiles: Floats,
    factors: Floats,
    shapes: Indices,
    patches: Indices,
    start: int,
    stop: int,
    vectors: Floats,
    weights: Floats,
    terms: Indices,
    room: Floats,
    out: Floats,
) -> None:
    (_, k, n_dims, _), n_vectors, n_points = tiles.shape, vectors.shape[0], out.shape[3]
    size, factor_size, in_basis = k * n_dims * PATCH, factors.shape[1] * PATCH, k * n_vectors * PATCH
    if vectors.shape[1] != n_dims or room.size < (k + 1) * n_vectors * PATCH:
        raise ValueError
    if stop > patches.shape[0] or stop * PATCH > n_points or out.size != terms.shape[0] * k * k * n_points:
        raise ValueError
    is_triangle = item(terms, 1) == ITSELF
    pace = PATCH // (n_vectors // ROWS or 1) + 1  # So that the next patch arrives evenly.
    for place in range(start, stop):
        patch, coming = item(patches, place), item(patches, place + 1 if place + 1 < stop else place)
        depth, is_factored = item(shapes, 2 * patch), item(shapes, 2 * patch + 1) and not is_triangle
        fields = onward(factors, patch * factor_size) if is_factored else onward(tiles, patch * size)
        ahead = onward(factors, coming * factor_size) if is_factored else onward(tiles, coming * size)
        first, n_rows = 0, depth if is_triangle else n_vectors
        while first < n_rows:
            group = next_rows(n_rows - first)
            for i in range(-1 if is_factored else 0, k):
                left, step, reach = onward(vectors, first * n_dims), n_dims, first + group if is_triangle else depth
                right, to = onward(fields, i * n_dims * PATCH), (i * n_vectors + first) * PATCH
                if i < 0:
                    right, to = onward(fields, k * _MATRIX), in_basis
                elif is_factored:
                    left, step, reach, right = onward(room, in_basis), PATCH, PATCH, onward(fields, i * _MATRIX)
                sums = row_sums(left, (group, step, 1), right, (PATCH, PATCH), reach, ahead, pace)
                ahead = onward(ahead, reach * pace)
                for row in range(ROWS):
                    if row < group:
                        store(room, to + row * PATCH, PATCH, sums[row])
            first += group

        for form in range(terms.shape[0]):
            a, b = item(terms, 3 * form), item(terms, 3 * form + 1)
            count = depth if is_triangle else item(terms, 3 * form + 2)
            for i in range(k):
                for j in range(i + 1):
                    one = other = zeros(room)
                    for index in range(count):
                        of_i, of_j = (i * n_vectors + index) * PATCH, (j * n_vectors + index) * PATCH
                        weight, tile = item(weights, a + index), patch * size
                        right = load(tiles, tile + of_j) if is_triangle else load(room, of_j + b * PATCH)
                        one += weight * load(room, of_i + a * PATCH) * right
                        if a != b:
                            right = load(tiles, tile + of_i) if is_triangle else load(room, of_i + b * PATCH)
                            other += weight * load(room, of_j + a * PATCH) * right
                    summed = one if a == b else (one + other) * 0.5
                    store_wide(out, ((form * k + i) * k + j) * n_points + place * PATCH, summed)
                    store_wide(out, ((form * k + j) * k + i) * n_points + place * PATCH, summed)


@loop((read(f64, 2, "A"), written(f32, 2)))
def fold(symmetric: Floats, out: Floats) -> float:
    size, scale = out.shape[0], 0.0
    if symmetric.shape[0] < size or symmetric.shape[1] < size or out.shape[1] != size:
        raise ValueError
    near, far = symmetric.strides[0] // 8, symmetric.strides[1] // 8
    near, far = (near, far) if near < far else (far, near)
    for row in range(size):
        height = abs(item(symmetric, row * (near + far)))
        scale = height if height > scale else scale
    scale = scale or 1.0
    for row in range(size):
        for column in range(size):
            out[row, column] = 0
        for column in range(row + 1):
            out[row, column] = item(symmetric, row * far + column * near) * (2 / scale)
        out[row, row] *= 0.5
    return scale


@loop((read(f64, 1), read(i64, 1), written(f32, 1)))
def place_values(values: Floats, points: Indices, out: Floats) -> None:
    if values.shape[0] != points.shape[0]:
        raise ValueError
    for point in range(out.shape[0]):
        out[point] = np.nan
    for index in range(points.shape[0]):
        out[item(points, index)] = item(values, index)


@loop((written(f64, 4), read(i64, 1), f64, f64, written(f64, 3)))
def step_form(held: Floats, patches: Indices, decay: float, unit: float, form: Floats) -> None:
    n_entries, n_points = held.shape[1] * held.shape[2], patches.shape[0] * PATCH
    if form.size != n_entries * n_points:
        raise ValueError
    for place in range(patches.shape[0]):
        for entry in range(n_entries):
            for half in range(0, PATCH, _WIDTH):
                own, at = (patches[place] * n_entries + entry) * PATCH + half, entry * n_points + place * PATCH + half
                moved = (load(held, own) - load(form, at)) * (1 / decay)
                store(held, own, _WIDTH, moved)
                store(form, at, _WIDTH, moved * unit)


@helper
def _entry(form: Floats, row: int, column: int, point: int) -> Any:
    _, k, n_points = form.shape
    return load_some(form, (row * k + column) * n_points + point, n_points - point)


@helper
def _cosine_of_a_third(cosine: Any) -> Any:
    """cos(arccos(`cosine`) / 3), by way of the half angle."""
    half, result = sqrt(at_least(0.5 + 0.5 * cosine, 0)), cosine * 0
    for power in range(_THIRD.shape[0]):
        result = result * half + _THIRD[power]
    return result


@loop((read(f64, 3), read(f64, 3), written(f64, 2)))
def ratio_range(numerator: Floats, denominator: Floats, out: Floats) -> None:
    """The eigenvalues of M = T N T', where T is the inverse of D's Cholesky factor, which grows a row at a time."""
    _, k, n_points = numerator.shape
    if denominator.size != numerator.size or out.size != 2 * n_points or not 1 <= k <= 3:
        raise ValueError
    for at in range(0, n_points, _WIDTH):
        n00, t00 = _entry(numerator, 0, 0, at), 1 / sqrt(_entry(denominator, 0, 0, at))
        least = most = m00 = t00 * n00 * t00
        if k > 1:
            n10, n11 = _entry(numerator, 1, 0, at), _entry(numerator, 1, 1, at)
            l10 = _entry(denominator, 1, 0, at) * t00
            t11 = 1 / sqrt(_entry(denominator, 1, 1, at) - l10 * l10)
            t10 = 0 - t11 * l10 * t00
            u0, u1 = t10 * n00 + t11 * n10, t10 * n10 + t11 * n11
            m10, m11 = u0 * t00, u0 * t10 + u1 * t11
            if k == 2:
                mean = 0.5 * (m00 + m11)
                spread = sqrt((m00 - mean) * (m00 - mean) + m10 * m10)
                least, most = mean - spread, mean + spread
            else:
                n20, n21, n22 = _entry(numerator, 2, 0, at), _entry(numerator, 2, 1, at), _entry(numerator, 2, 2, at)
                d20 = _entry(denominator, 2, 0, at)
                l20, l21 = d20 * t00, d20 * t10 + _entry(denominator, 2, 1, at) * t11
                t22 = 1 / sqrt(_entry(denominator, 2, 2, at) - l20 * l20 - l21 * l21)
                t20, t21 = 0 - t22 * (l20 * t00 + l21 * t10), 0 - t22 * l21 * t11
                v0, v1 = t20 * n00 + t21 * n10 + t22 * n20, t20 * n10 + t21 * n11 + t22 * n21
                m20, m21 = v0 * t00, v0 * t10 + v1 * t11
                m22 = v0 * t20 + v1 * t21 + (t20 * n20 + t21 * n21 + t22 * n22) * t22
                # The trigonometric solution of the characteristic cubic.
                mean = (m00 + m11 + m22) * (1 / 3)
                a, b, c = m00 - mean, m11 - mean, m22 - mean
                spread = sqrt((a * a + b * b + c * c + 2 * (m10 * m10 + m20 * m20 + m21 * m21)) * (1 / 6))
                scale = 1 / (spread + 1e-300)
                a, b, c, d, e, f = a * scale, b * scale, c * scale, m10 * scale, m20 * scale, m21 * scale
                cosine = 0.5 * (a * (b * c - f * f) - d * (d * c - f * e) + e * (d * f - b * e))
                least = mean - 2 * spread * _cosine_of_a_third(0 - cosine)
                most = mean + 2 * spread * _cosine_of_a_third(cosine)
        store(out, at, n_points - at, least)
        store(out, n_points + at, n_points - at, most)
