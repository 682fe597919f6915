"""How a loop says what it takes. It is compiled for nothing else, so no call can start a compilation."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba import types

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime a loop cannot allocate, and counts no references. Division by zero gives NaN, as in NumPy.
OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
SIGNATURES: dict[Callable[..., Any], tuple[tuple[Any, ...], ...]] = {}

f32, f64, i32, i64, flag = types.float32, types.float64, types.int32, types.int64, types.boolean


def read(dtype: Any, ndim: int, layout: str = "C") -> Any:
    return types.Array(dtype, ndim, layout, readonly=True)


def written(dtype: Any, ndim: int) -> Any:
    return types.Array(dtype, ndim, "C")


def loop(*signatures: tuple[Any, ...]) -> Callable[[Function], Function]:
    def declare(function: Function) -> Function:
        SIGNATURES[function] = signatures
        return function

    return declare


def helper(function: Function) -> Function:
    """For what only loops call."""
    return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **OPTIONS)
