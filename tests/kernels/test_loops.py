"""Each compiled loop against its plain form, at sizes that end inside a vector."""

import copy

import numpy as np
import pytest
from scipy import signal

from rtsource.frames import SourceSpace
from rtsource.imaging.patches import Geometry
from rtsource.imaging.tiles import Stored
from rtsource.kernels import magnets, maxima, products, samples, scan
from rtsource.kernels.kernel import KERNELS
from rtsource.kernels.scan import ITSELF, PATCH
from rtsource.run.compiler import compile_kernels

CASES = {}


def cases(kernel, tolerance=1e-10, compared=lambda result, *arguments: (result, *arguments)):
    """The function makes random arguments. `compared` picks what the two forms must agree on."""

    def register(make):
        CASES[kernel.plain.__name__] = kernel, make, tolerance, compared

    return register


def size(rng, most=50):
    return int(rng.integers(1, most))


def positive_forms(rng, k, count):
    factors = rng.standard_normal((k, k + 2, count))
    return np.einsum("icp,jcp->ijp", factors, factors)


def geometry_and_map(rng):
    grid = np.argwhere(rng.random((7, 6, 8)) < 0.93) * 0.006
    heights = sum(rng.random() / (1 + np.sum((grid - 0.04 * rng.random(3)) ** 2, axis=1) / 4e-5) for _ in range(6))
    return Geometry(SourceSpace(grid)), np.where(rng.random(len(grid)) < 0.05, np.nan, heights)


def sensors_and_sources(rng):
    starts = np.cumsum([0, *rng.integers(1, 5, size(rng) + 9)])
    points = np.hstack([2 + rng.random((starts[-1], 3)), rng.standard_normal((starts[-1], 3))])
    return points.astype(np.float32), starts, *rng.random((2, 3, size(rng)), np.float32)


@cases(magnets.pole_fields, 1e-5)
def _(rng):
    points, starts, places, _ = sensors_and_sources(rng)
    return points, starts, places, np.empty((len(starts) - 1, places.shape[1]), np.float32)


@cases(magnets.dipole_fields, 1e-5)
def _(rng):
    points, starts, places, moments = sensors_and_sources(rng)
    return points, starts, places, moments, np.empty((len(starts) - 1, 6, places.shape[1]), np.float32)


@cases(magnets.step_dipoles, 1e-5, lambda result, *arguments: [result, *arguments[3:6]])
def _(rng):
    model = rng.standard_normal((size(rng) + 9, 6, count := size(rng, 9)), np.float32)
    places, moments = rng.standard_normal((2, 3, count))
    moments[:, rng.random(count) < 0.1] = 0
    return model, rng.standard_normal((len(model), count)), 2.0, places, moments, np.empty(count), np.empty((6, 7))


@cases(magnets.project_out, 1e-5)
def _(rng):
    fields, kept = rng.standard_normal((count := size(rng) + 5, size(rng))), rng.random(count) < 0.9
    fields[-1, -1] = rng.choice([1.0, np.nan, -np.inf, 1e13])
    basis = np.linalg.qr(rng.standard_normal((count, count)))[0][: size(rng, 6) - 1].astype(np.float32)
    return (
        [fields.astype(np.float32), np.asfortranarray(fields)][rng.integers(2)],
        kept,
        basis,
        np.empty(fields.shape, np.float32),
    )


@cases(magnets.at_shared_phase, 1e-4)
def _(rng):
    amplitudes, coils = rng.standard_normal((size(rng), 12), np.float32), rng.permutation(6)[: size(rng, 7)]
    return amplitudes, coils, np.empty((len(amplitudes), len(coils)))


@cases(products.multiply, 1e-4, lambda _, left, right, out, keep, lower: [np.tril(out) if lower else out])
def _(rng):
    dtype, lower, keep = rng.choice([np.float32, np.float64]), bool(rng.integers(2)), rng.choice([0, 0.9])
    rows, depth = size(rng), size(rng, 100) - 1
    columns = rows if lower else size(rng)
    left = np.asarray(rng.standard_normal((rows, depth)), dtype, order=rng.choice(["C", "F"]))
    out = rng.standard_normal((rows, columns)) if keep else np.full((rows, columns), np.nan)
    return left, rng.standard_normal((depth, columns + 3)).astype(dtype), out.astype(dtype), float(keep), lower


@cases(products.mirror)
def _(rng):
    return (rng.standard_normal([size(rng)] * 2),)


@cases(products.blend, 1e-6)
def _(rng):
    one, other, out = rng.standard_normal((3, *[size(rng)] * 2))
    return one, 0.3, other, 1.7, 0.2, out.astype(rng.choice([np.float32, np.float64]))


@cases(products.add_squares)
def _(rng):
    rows = rng.standard_normal((size(rng, 12) - 1, size(rng)))
    return rows, rng.choice([1.0, -1.0], len(rows)), 0.9, *(100 + 100 * rng.random((2, rows.shape[1])))


@cases(products.eliminate, 1e-8)
def _(rng):
    rows = rng.standard_normal((size(rng, 12), size(rng)))
    return rows, rows / 1000, rng.choice([1.0, -1.0], len(rows))


@cases(products.has_energy_over, compared=lambda result, *_: [result])
def _(rng):
    rows = rng.standard_normal((size(rng, 20), size(rng)))
    return rows, np.linalg.norm(rows, 2) ** 2 * rng.choice([0.999, 1.001]), np.empty((len(rows), len(rows)))


@cases(samples.pick_channels)
def _(rng):
    block = rng.standard_normal((size(rng), 2 * size(rng))).astype(rng.choice([np.float32, np.float64]))
    block = [block, np.asfortranarray(block), block[::-1, ::2], np.broadcast_to(block[:, :1], block.shape)][
        rng.integers(4)
    ]
    channels = rng.integers(len(block), size=size(rng))
    return block, channels, np.empty((block.shape[1], len(channels)))


@cases(samples.unevenness)
def _(rng):
    return np.cumsum(rng.random(size(rng, 6))), 0.5


@cases(samples.run_sections)
def _(rng):
    sections, count, step, length = (
        signal.butter(size(rng, 9), 0.2, output="sos"),
        size(rng),
        size(rng, 4),
        size(rng, 9),
    )
    state = np.zeros((len(sections), 2, count + -count % 8))
    state[..., :count] = rng.standard_normal((len(sections), 2, count))
    return sections, state, rng.random(count), rng.random((length * step, count)), step, np.empty((length, count))


@cases(samples.count_unchanged)
def _(rng):
    rows = np.where(rng.random(count := size(rng)) < 0.5, 1.0, rng.integers(2, size=(size(rng, 4), count)))
    rows[-1, -1] = rng.choice([1.0, 1.0, np.nan, -np.inf, 1e13])
    return rows, np.ones(count), rng.integers(9, size=count)


@cases(samples.follow_power)
def _(rng):
    rows = rng.standard_normal((size(rng), size(rng)))
    return rows, 0.3, 0.05, *rng.random((3, rows.shape[1]))


@cases(scan.scan_patches, 2e-4, lambda _, *arguments: [arguments[-1]])
def _(rng):
    k, n_dims, width = size(rng, 4), int(rng.choice([3, 21, 150])), size(rng, 12)
    # Some patches end early, and some are mixtures of a few fields.
    tiles = rng.standard_normal((6, k, n_dims, PATCH))
    tiles[:3] = rng.standard_normal((3, 1, n_dims, 9)) @ rng.standard_normal((3, k, 9, PATCH))
    tiles[::2, :, 1 + 3 * n_dims // 4 :] = 0
    stored = Stored.compressed((tiles / np.linalg.norm(tiles, axis=2, keepdims=True)).astype(np.float32))
    assert stored.shapes[:, 1].tolist() == [n_dims == 150 and k > 1] * 3 + [0] * 3
    vectors, terms = rng.standard_normal((3 * width, n_dims)), [(0, 0, width), (width, 2 * width, width)]
    if rng.integers(3) == 0:
        vectors, terms = np.tril(rng.standard_normal((n_dims, n_dims))), [(0, ITSELF, n_dims)]
    weights, room = rng.choice([1.0, -1.0], len(vectors)), np.zeros((k + 1, len(vectors), PATCH))
    vectors, weights, room = (part.astype(np.float32) for part in (vectors, weights, room))
    return *stored, rng.permutation(6), 1, 6, vectors, weights, np.array(terms), room, np.zeros((len(terms), k, k, 96))


@cases(scan.fold, 1e-6)
def _(rng):
    square = rng.standard_normal([size(rng) + 2] * 2)
    return np.asarray(square + square.T, order=rng.choice(["C", "F"])), np.empty([len(square) - 2] * 2, np.float32)


@cases(scan.place_values)
def _(rng):
    return np.append(rng.random(19), 1e300), rng.permutation(50)[:20], np.zeros(50, np.float32)


@cases(scan.step_form)
def _(rng):
    k = size(rng, 4)
    return rng.random((7, k, k, PATCH)), rng.permutation(7)[:4], 0.98, 3.0, rng.random((k, k, 4 * PATCH))


@cases(scan.ratio_range, 1e-7)
def _(rng):
    k, count = size(rng, 4), size(rng)
    return positive_forms(rng, k, count) - 1, positive_forms(rng, k, count), np.empty((2, count))


@cases(maxima.separate_maxima, compared=lambda count, *arguments: [arguments[4][:count]])
def _(rng):
    geometry, heights = geometry_and_map(rng)
    return heights.round(2), geometry.neighbours, geometry.positions, 0.015, np.empty(len(heights), int), size(rng, 9)


@cases(maxima.mark_surroundings)
def _(rng):
    geometry, heights = geometry_and_map(rng)
    marked = np.zeros(len(geometry.members), dtype=bool)
    return rng.integers(len(heights), size=size(rng, 5) - 1), 1, geometry.faces, geometry.patch_of, marked


@cases(maxima.keep_surrounded, compared=lambda count, *arguments: [arguments[-1][:count]])
def _(rng):
    geometry, heights = geometry_and_map(rng)
    points, marked = rng.integers(len(heights), size=size(rng, 9) - 1), rng.random(len(geometry.members)) < 0.7
    return points, geometry.faces, geometry.patch_of, marked, points.copy()


@cases(maxima.find_tops, 1e-8)
def _(rng):
    geometry, heights = geometry_and_map(rng)
    points = np.argsort(-np.nan_to_num(heights))[:30]
    return points, heights, geometry.beside, geometry.positions, geometry.steps, np.empty((30, 3))


@pytest.mark.parametrize("name", [kernel.plain.__name__ for kernel in KERNELS])
def test_the_loop_gives_what_the_plain_form_does(name):
    compile_kernels()
    kernel, make, tolerance, compared = CASES[name]
    assert kernel.in_use.targetoptions["nogil"]
    for seed in range(40):
        arguments = make(np.random.default_rng(seed))
        copies = copy.deepcopy(arguments)
        found, expected = compared(kernel(*arguments), *arguments), compared(kernel.plain(*copies), *copies)
        for one, other in zip(found, expected, strict=True):
            if other is not None:
                np.testing.assert_allclose(np.asarray(one, float), other, rtol=tolerance, atol=tolerance)


def test_no_call_can_start_a_compilation():
    compile_kernels()
    with pytest.raises(TypeError, match="No matching definition"):
        products.mirror(np.zeros((3, 3), np.complex64))


def test_a_loop_refuses_arrays_that_do_not_fit():
    compile_kernels()
    with pytest.raises(ValueError):
        products.multiply(np.ones((2, 3)), np.ones((4, 5)), np.empty((2, 5)), 0.0, False)
