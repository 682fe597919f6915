"""The innermost loop of every product: a few rows of one matrix times one vector's worth of columns of another.

It is written for LLVM directly, once for each case, so that its sums stay in registers and it holds no test.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from rtsource.kernels.loops.declare import helper
from rtsource.kernels.loops.lanes import Lanes, emit_fetch, emit_load, spread

ROWS = 5  # Their sums fill ten of AVX2's sixteen registers, which keeps both of its multipliers busy.


@helper
def next_rows(n_left: int) -> int:
    """So many that the rest come in fours and fives too, since fewer take as long as four."""
    n_groups = (n_left + ROWS - 1) // ROWS
    return (n_left + n_groups - 1) // n_groups


@intrinsic
def row_sums(_: Any, left: Any, rows: Any, right: Any, columns: Any, depth: Any, ahead: Any, pace: Any) -> Any:
    """ROWS vectors, of which those beyond the rows mean nothing. `left`, `right` and `ahead` are pointers.

    `rows` are their count, the step from one to the next, and the step along one. `columns` are their count, and the
    step along them. Meanwhile it fetches from `ahead` on, at a `pace` of so many places a step.
    """
    lanes, place = Lanes(right.dtype), types.intp
    result = types.UniTuple(lanes, ROWS)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left, rows, right, columns, depth, ahead, pace = values
        (n_rows, row_step, step), (count, stride) = (cgutils.unpack_tuple(builder, part) for part in (rows, columns))
        starts, sums = (
            [left],
            [cgutils.alloca_once_value(builder, context.get_constant_null(lanes)) for _ in range(ROWS)],
        )
        for row in range(1, ROWS):
            is_there = builder.icmp_signed(">", n_rows, n_rows.type(row))
            starts.append(builder.select(is_there, builder.gep(starts[-1], [row_step]), starts[-1]))

        def emit_loop(n_sums: int, only: Any = None) -> None:
            with cgutils.for_range(builder, depth) as turn:
                emit_fetch(builder, builder.gep(ahead, [builder.mul(turn.index, pace)]))
                vector = emit_load(builder, builder.gep(right, [builder.mul(turn.index, stride)]), lanes, only)
                for start, summed in zip(starts[:n_sums], sums, strict=False):
                    number = builder.load(builder.gep(start, [builder.mul(turn.index, step)]))
                    term = builder.fmul(spread(builder, number, lanes.count), vector, flags=("contract",))
                    builder.store(builder.fadd(builder.load(summed), term, flags=("contract",)), summed)

        with builder.if_else(builder.icmp_signed("<", count, count.type(lanes.count))) as (some, whole):
            with some:
                emit_loop(ROWS, count)
            with whole, builder.if_else(builder.icmp_signed("<", n_rows, n_rows.type(ROWS))) as (fewer, every):
                with fewer:
                    emit_loop(ROWS - 1)
                with every:
                    emit_loop(ROWS)
        return context.make_tuple(builder, result, [builder.load(summed) for summed in sums])

    return result(left, types.UniTuple(place, 3), right, types.UniTuple(place, 2), place, ahead, place), emit
