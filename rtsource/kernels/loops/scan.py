from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from rtsource.arrays import Floats, Indices
from rtsource.kernels.loops.declare import f32, f64, helper, i64, loop, read, written
from rtsource.kernels.loops.lanes import at_least, item, load, load_some, sqrt, store, store_wide, zeros
from rtsource.kernels.loops.products import ROWS, five_rows, five_sums
from rtsource.kernels.scan import ITSELF, PATCH

_WIDTH = PATCH // 2
# cos(2/3 arccos s) from 0 to 1, to 1e-11, highest power first. No processor has vectors of those two functions.
_FIT = Chebyshev.interpolate(lambda s: np.cos(2 / 3 * np.arccos(s)), 12, (0, 1))
_THIRD = _FIT.convert(kind=Polynomial).coef[::-1].copy()


@loop(
    (read(f32, 4), read(i64, 1), i64, i64, read(f32, 2), read(f32, 1), read(i64, 2), written(f32, 3), written(f64, 4))
)
def scan_patches(
    tiles: Floats,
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
    if vectors.shape[1] != n_dims or room.size < k * n_vectors * PATCH or out.size != terms.shape[0] * k * k * n_points:
        raise ValueError
    if stop > patches.shape[0] or stop * PATCH > n_points:
        raise ValueError
    is_triangle = terms[0, 1] == ITSELF
    pace = PATCH // (n_vectors // ROWS or 1) + 1  # So that the next tile arrives evenly.
    for place in range(start, stop):
        tile = patches[place] * k * n_dims * PATCH
        ahead = patches[place + 1 if place + 1 < stop else place] * k * n_dims * PATCH
        for first in range(0, n_vectors, ROWS):
            rows = five_rows(first, n_vectors, n_dims, 0)
            depth = first + ROWS if is_triangle and first + ROWS < n_dims else n_dims
            for i in range(k):
                sums = five_sums(vectors, rows, 1, tiles, tile + i * n_dims * PATCH, PATCH, depth, PATCH, ahead, pace)
                ahead += depth * pace
                for row in range(ROWS):
                    if first + row < n_vectors:
                        store(room, (i * n_vectors + first + row) * PATCH, PATCH, sums[row])

        for form in range(terms.shape[0]):
            a, b, count = terms[form, 0], terms[form, 1], terms[form, 2]
            for i in range(k):
                for j in range(i + 1):
                    one = other = zeros(room)
                    for index in range(count):
                        of_i, of_j = (i * n_vectors + index) * PATCH, (j * n_vectors + index) * PATCH
                        weight = item(weights, a + index)
                        right_j = load(tiles, tile + of_j) if is_triangle else load(room, of_j + b * PATCH)
                        right_i = load(tiles, tile + of_i) if is_triangle else load(room, of_i + b * PATCH)
                        one += weight * load(room, of_i + a * PATCH) * right_j
                        other += weight * load(room, of_j + a * PATCH) * right_i
                    store_wide(out, ((form * k + i) * k + j) * n_points + place * PATCH, (one + other) * 0.5)
                    store_wide(out, ((form * k + j) * k + i) * n_points + place * PATCH, (one + other) * 0.5)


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
