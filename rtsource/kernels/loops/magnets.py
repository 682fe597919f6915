import math
from typing import Any

from rtsource.arrays import Floats, Indices, Mask
from rtsource.kernels.kernel import LINE
from rtsource.kernels.loops.declare import f32, f64, flag, helper, i64, loop, read, written
from rtsource.kernels.loops.lanes import item, load_some, sqrt, store, zeros
from rtsource.kernels.magnets import BROKEN, DAMPING, TINY, UNKNOWNS

_WIDTH = LINE // 4


@helper
def _triple(rows: Floats, first: int) -> tuple[Any, Any, Any]:
    size = rows.shape[1]
    left = size - first
    return load_some(rows, first, left), load_some(rows, size + first, left), load_some(rows, 2 * size + first, left)


@helper
def _point(points: Floats, index: int, place: tuple[Any, Any, Any]) -> tuple[Any, ...]:
    """Its offset from the place, and its normal."""
    at = 6 * index
    x, y, z = item(points, at) - place[0], item(points, at + 1) - place[1], item(points, at + 2) - place[2]
    return x, y, z, item(points, at + 3), item(points, at + 4), item(points, at + 5)


@helper
def _fit_together(points: Floats, starts: Indices, places: Floats, out: Floats) -> bool:
    n_sensors = out.shape[0]
    has_all = starts.shape[0] == n_sensors + 1 and starts[n_sensors] == points.shape[0]
    return has_all and points.shape[1] == 6 and places.shape[0] == 3 and places.shape[1] == out.shape[-1]


@loop((read(f32, 2), read(i64, 1), read(f32, 2), written(f32, 2)))
def pole_fields(points: Floats, starts: Indices, places: Floats, out: Floats) -> None:
    n_sensors, count = out.shape
    if not _fit_together(points, starts, places, out):
        raise ValueError
    for sensor in range(n_sensors):
        for first in range(0, count, _WIDTH):
            place, field = _triple(places, first), zeros(out)
            for index in range(item(starts, sensor), item(starts, sensor + 1)):
                x, y, z, normal_x, normal_y, normal_z = _point(points, index, place)
                square = x * x + y * y + z * z
                field += (x * normal_x + y * normal_y + z * normal_z) / (square * sqrt(square))
            store(out, sensor * count + first, count - first, field)


@loop((read(f32, 2), read(i64, 1), read(f32, 2), read(f32, 2), written(f32, 3)))
def dipole_fields(points: Floats, starts: Indices, places: Floats, moments: Floats, out: Floats) -> None:
    n_sensors, n_columns, count = out.shape
    if not _fit_together(points, starts, places, out) or n_columns != UNKNOWNS or moments.size != places.size:
        raise ValueError
    for first in range(0, count, _WIDTH):
        place, (moment_x, moment_y, moment_z) = _triple(places, first), _triple(moments, first)
        for sensor in range(n_sensors):
            field_x = field_y = field_z = slope_x = slope_y = slope_z = zeros(out)
            for index in range(item(starts, sensor), item(starts, sensor + 1)):
                x, y, z, normal_x, normal_y, normal_z = _point(points, index, place)
                inverse = 1 / (x * x + y * y + z * z)
                cube, height = inverse * sqrt(inverse), x * normal_x + y * normal_y + z * normal_z
                along, fifth = x * moment_x + y * moment_y + z * moment_z, 3 * inverse * cube
                across = normal_x * moment_x + normal_y * moment_y + normal_z * moment_z
                outward = 5 * along * height * inverse - across
                field_x += fifth * height * x - cube * normal_x
                field_y += fifth * height * y - cube * normal_y
                field_z += fifth * height * z - cube * normal_z
                slope_x += fifth * (outward * x - height * moment_x - along * normal_x)
                slope_y += fifth * (outward * y - height * moment_y - along * normal_y)
                slope_z += fifth * (outward * z - height * moment_z - along * normal_z)
            sums = field_x, field_y, field_z, slope_x, slope_y, slope_z
            for column in range(UNKNOWNS):
                store(out, (sensor * UNKNOWNS + column) * count + first, count - first, sums[column])


@helper
def _solve(equations: Floats) -> float:
    """From the upper triangle and the last column, into that column. Returns the energy explained."""
    energy = 0.0
    for row in range(UNKNOWNS):
        energy += equations[row, UNKNOWNS] ** 2 / equations[row, row]
        for later in range(row + 1, UNKNOWNS):
            for column in range(later, UNKNOWNS + 1):
                equations[later, column] -= equations[row, later] / equations[row, row] * equations[row, column]
    for row in range(UNKNOWNS - 1, -1, -1):
        for later in range(row + 1, UNKNOWNS):
            equations[row, UNKNOWNS] -= equations[row, later] * equations[later, UNKNOWNS]
        equations[row, UNKNOWNS] /= equations[row, row]
    return energy


@loop((read(f32, 3), read(f64, 2), f64, written(f64, 2), written(f64, 2), written(f64, 1), written(f64, 2)))
def step_dipoles(
    model: Floats, fields: Floats, longest: float, places: Floats, moments: Floats, goodness: Floats, room: Floats
) -> float:
    (n_sensors, count), most = fields.shape, 0.0
    if model.size != UNKNOWNS * fields.size or not places.size == moments.size == 3 * goodness.size == 3 * count:
        raise ValueError
    if room.shape[0] != UNKNOWNS or room.shape[1] != UNKNOWNS + 1:
        raise ValueError
    for dipole in range(count):
        for row in range(UNKNOWNS):
            for column in range(row, UNKNOWNS + 1):
                summed = 0.0
                for sensor in range(n_sensors):
                    at = sensor * UNKNOWNS * count + dipole
                    other = item(model, at + column * count) if column < UNKNOWNS else fields[sensor, dipole]
                    summed += other * item(model, at + row * count)
                room[row, column] = summed
            room[row, row] += DAMPING * room[row, row] + TINY
        goodness[dipole] = _solve(room)
        growth = before = square = 0.0
        for axis in range(3):
            growth += room[axis, UNKNOWNS] * moments[axis, dipole]
            before += moments[axis, dipole] ** 2
            square += room[3 + axis, UNKNOWNS] ** 2
        share = before / growth if growth else 0.0
        length = abs(share) * math.sqrt(square)
        for axis in range(3):
            places[axis, dipole] += room[3 + axis, UNKNOWNS] * share * (longest / length if length > longest else 1.0)
            moments[axis, dipole] = room[axis, UNKNOWNS]
        most = (length if length > most else most) if growth else math.inf
    return most


@loop(*((fields, read(flag, 1), read(f32, 2), written(f32, 2)) for fields in (read(f32, 2), read(f64, 2, "A"))))
def project_out(fields: Floats, kept: Mask, basis: Floats, out: Floats) -> None:
    n_sensors, count = out.shape
    if not fields.shape[0] == kept.shape[0] == basis.shape[1] == n_sensors or fields.shape[1] != count:
        raise ValueError
    for sensor in range(n_sensors):
        bound = BROKEN if kept[sensor] else 0.0
        for column in range(count):
            value = fields[sensor, column]
            out[sensor, column] = value if abs(value) < bound else 0
    for first in range(0, count, _WIDTH):
        for start in range(0, basis.size, n_sensors):
            part, left = zeros(out), count - first
            for sensor in range(n_sensors):
                part += item(basis, start + sensor) * load_some(out, sensor * count + first, left)
            for sensor in range(n_sensors):
                at = sensor * count + first
                store(out, at, left, load_some(out, at, left) - item(basis, start + sensor) * part)


@loop((read(f32, 2), read(i64, 1), written(f64, 2)))
def at_shared_phase(amplitudes: Floats, coils: Indices, out: Floats) -> None:
    n_sensors, count = out.shape
    if amplitudes.shape[0] != n_sensors or coils.shape[0] != count:
        raise ValueError
    for column in range(count):
        first, cosines, sines, mixed = 2 * coils[column], 0.0, 0.0, 0.0
        for sensor in range(n_sensors):
            cosine, sine = amplitudes[sensor, first], amplitudes[sensor, first + 1]
            cosines, sines, mixed = cosines + cosine * cosine, sines + sine * sine, mixed + 2 * cosine * sine
        phase = math.atan2(mixed, cosines - sines) / 2
        length = math.sqrt((cosines + sines + math.hypot(mixed, cosines - sines)) / 2) + TINY
        of_cosine, of_sine = math.cos(phase) / length, math.sin(phase) / length
        for sensor in range(n_sensors):
            out[sensor, column] = of_cosine * amplitudes[sensor, first] + of_sine * amplitudes[sensor, first + 1]
