"""The scan: small symmetric forms at many points, from one product with the lead field.

`tiles` are float32 (patches, k, dimensions, PATCH): the lead field L, a patch of points at a time.
"""

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.kernels import forms
from rtsource.kernels.kernel import LINE, Kernel

PATCH = LINE // 4  # Points that are screened, stored and multiplied as one.
ITSELF = -1  # In a term: L in place of a product with it.


@Kernel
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
    """The float64 (forms, k, k, points) of `patches`, of which it fills those from `start` to `stop`.

    With the products p = `vectors` L, a term (a, b, count) gives the form sum(w[a + i] p[a + i]' p[b + i]) over i up to
    count, made symmetric. If b is ITSELF, `vectors` must be a lower triangle.

    The rest only makes the loop quicker. `room` is (k + 1, vectors, PATCH), for p. A patch's `shapes` are the
    dimensions after which it is zero, and whether it has `factors`: k matrices (PATCH, PATCH), and then the
    (dimensions, PATCH) basis that each of them multiplies to give the tile.
    """
    _, k, n_dims, _ = tiles.shape
    columns = tiles[patches[start:stop]].transpose(1, 2, 0, 3).reshape(k, n_dims, (stop - start) * PATCH)
    products = vectors @ columns
    for form, (a, b, count) in zip(out, terms, strict=True):
        left = products[:, a : a + count] * weights[a : a + count, None]
        summed = forms.gram(left, columns if b == ITSELF else products[:, b : b + count])
        form[:, :, start * PATCH : stop * PATCH] = (summed + summed.transpose(1, 0, 2)) / 2


@Kernel
def fold(symmetric: Floats, out: Floats) -> float:
    """The float32 lower triangle with the quadratic form of the first rows and columns, over the returned scale."""
    size = len(out)
    scale = float(np.abs(symmetric.diagonal()[:size]).max()) or 1.0
    out[:] = symmetric[:size, :size] / scale * (2 * np.tri(size) - np.eye(size))
    return scale


@Kernel
def place_values(values: Floats, points: Indices, out: Floats) -> None:
    """A float32 map, which is NaN at the other points."""
    out[:] = np.nan
    with np.errstate(over="ignore"):
        out[points] = values


@Kernel
def step_form(held: Floats, patches: Indices, decay: float, unit: float, form: Floats) -> None:
    """Take the (k, k, points) `form` off the `patches` of the `held` (patches, k, k, PATCH) one, and undo the `decay`.

    `form` becomes the result, times `unit`.
    """
    k = len(form)
    held[patches] = (held[patches] - form.reshape(k, k, -1, PATCH).transpose(2, 0, 1, 3)) / decay
    form[:] = unit * held[patches].transpose(1, 2, 0, 3).reshape(form.shape)


@Kernel
def ratio_range(numerator: Floats, denominator: Floats, out: Floats) -> None:
    """The (2, points) minimum and maximum over q of q' N q / q' D q."""
    with np.errstate(divide="ignore", invalid="ignore"):
        out[:] = forms.extreme_ratios(numerator, denominator)


def extreme_ratios(numerator: Floats, denominator: Floats) -> Floats:
    out = np.empty((2, numerator.shape[2]))
    ratio_range(np.ascontiguousarray(numerator, float), np.ascontiguousarray(denominator, float), out)
    return out


def largest_ratio(numerator: Floats, denominator: Floats) -> Floats:
    return extreme_ratios(numerator, denominator)[1]
