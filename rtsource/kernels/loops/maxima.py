import math

from rtsource.arrays import Floats, Indices, Mask
from rtsource.kernels.loops.declare import f64, flag, helper, i32, i64, loop, read, written
from rtsource.kernels.loops.lanes import item


@loop((read(f64, 1), read(i32, 2), read(f64, 2), f64, written(i64, 1), i64))
def separate_maxima(
    values: Floats, neighbours: Indices, positions: Floats, separation: float, room: Indices, most: int
) -> int:
    (n_neighbours, n_points), end = neighbours.shape, 0
    if not values.shape[0] == positions.shape[0] == room.shape[0] == n_points:
        raise ValueError
    for point in range(n_points):
        room[end] = point
        end += not math.isnan(item(values, point))
    for nearest in range(n_neighbours):  # Each round leaves fewer, and none has a branch to mispredict.
        left = 0
        for index in range(end):
            room[left] = point = item(room, index)
            left += not item(values, item(neighbours, nearest * n_points + point)) > item(values, point)
        end = left

    count = 0  # The candidates lie from here to `end`, in their first order.
    while count < end and count < most:
        best = item(room, count)
        for index in range(count, end):
            if item(values, item(room, index)) > item(values, best):
                best = item(room, index)
        left = count
        for index in range(count, end):
            point, distance = item(room, index), 0.0
            for axis in range(3):
                offset = item(positions, 3 * point + axis) - item(positions, 3 * best + axis)
                distance += offset * offset
            room[left] = point
            left += point != best and distance >= separation * separation
        for index in range(left, count, -1):
            room[index] = room[index - 1]
        room[count], count, end = best, count + 1, left + 1
    return count


@loop((read(i64, 1), i64, read(i32, 2), read(i64, 1), written(flag, 1)))
def mark_surroundings(points: Indices, n_wide: int, faces: Indices, patch_of: Indices, marked: Mask) -> None:
    n_faces, n_points = faces.shape
    for index in range(points.shape[0]):
        for face in range(n_faces):
            near = item(faces, face * n_points + item(points, index))
            marked[item(patch_of, near)] = True
            for further in range(n_faces if index < n_wide else 0):
                marked[item(patch_of, item(faces, further * n_points + near))] = True


@loop((read(i64, 1), read(i32, 2), read(i64, 1), read(flag, 1), written(i64, 1)))
def keep_surrounded(points: Indices, faces: Indices, patch_of: Indices, marked: Mask, out: Indices) -> int:
    (n_faces, n_points), count = faces.shape, 0
    if out.shape[0] < points.shape[0]:
        raise ValueError
    for index in range(points.shape[0]):
        out[count], n_marked = item(points, index), 0
        for face in range(n_faces):
            n_marked += marked[item(patch_of, item(faces, face * n_points + item(points, index)))]
        count += not index or n_marked == n_faces
    return count


@helper
def _depth(heights: Floats, top: int, point: int) -> float:
    return item(heights, top) / item(heights, point) if point >= 0 and item(heights, point) > 0 else math.nan


@helper
def _along(heights: Floats, beside: Indices, top: int, axis: int) -> tuple[float, float, bool]:
    """Slope and curvature, and whether they are known."""
    down, up = _depth(heights, top, beside[0, axis, top]), _depth(heights, top, beside[1, axis, top])
    if down >= 1 and up >= 1 and 0 < down + up - 2 < math.inf:
        return (up - down) / 2, down + up - 2, True
    return 0.0, 1.0, False


@helper
def _twist(heights: Floats, beside: Indices, top: int, one: int, other: int) -> float:
    """Half of it, by the corners that are reached along `one` axis first."""
    total = 0.0
    for side in range(2):
        near = beside[side, one, top]
        down, up = _depth(heights, top, beside[0, other, near]), _depth(heights, top, beside[1, other, near])
        total += (2 * side - 1) * (up - down)
    return total / 8 if abs(total) < math.inf else 0.0


@loop((read(i64, 1), read(f64, 1), read(i64, 3), read(f64, 2), read(f64, 2), written(f64, 2)))
def find_tops(points: Indices, heights: Floats, beside: Indices, positions: Floats, steps: Floats, out: Floats) -> None:
    if beside.shape[2] != heights.shape[0] or out.size != 3 * points.shape[0]:
        raise ValueError
    for index in range(points.shape[0]):
        top = points[index]
        sx, xx, has_x = _along(heights, beside, top, 0)
        sy, yy, has_y = _along(heights, beside, top, 1)
        sz, zz, has_z = _along(heights, beside, top, 2)
        xy = _twist(heights, beside, top, 0, 1) + _twist(heights, beside, top, 1, 0) if has_x and has_y else 0.0
        xz = _twist(heights, beside, top, 0, 2) + _twist(heights, beside, top, 2, 0) if has_x and has_z else 0.0
        yz = _twist(heights, beside, top, 1, 2) + _twist(heights, beside, top, 2, 1) if has_y and has_z else 0.0
        # The Hessian's cofactors.
        cxx, cyy, czz = yy * zz - yz * yz, xx * zz - xz * xz, xx * yy - xy * xy
        cxy, cxz, cyz = xz * yz - xy * zz, xy * yz - xz * yy, xy * xz - xx * yz
        determinant = xx * cxx + xy * cxy + xz * cxz
        x = -(cxx * sx + cxy * sy + cxz * sz) / determinant
        y = -(cxy * sx + cyy * sy + cyz * sz) / determinant
        z = -(cxz * sx + cyz * sy + czz * sz) / determinant
        if not (czz > 0 and determinant > 0 and abs(x) < 1 and abs(y) < 1 and abs(z) < 1):
            x, y, z = -sx / xx, -sy / yy, -sz / zz
        for axis in range(3):
            offset = x * item(steps, axis) + y * item(steps, 3 + axis) + z * item(steps, 6 + axis)
            out[index, axis] = item(positions, 3 * top + axis) + offset
