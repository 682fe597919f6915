"""Functions of the hot path: a plain NumPy form that says what they do, and a compiled loop that takes its place."""

from collections.abc import Callable
from typing import Any, Generic, ParamSpec, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

LINE = 64  # Bytes in a cache line, and in the loops' vectors.
KERNELS: list["Kernel[..., Any]"] = []


class Kernel(Generic[Arguments, Result]):
    """Its loop has the same name, in the module of the same name in `loops/`. That declares the arrays it takes."""

    def __init__(self, plain: Callable[Arguments, Result]) -> None:
        self.plain = self.in_use = plain
        KERNELS.append(self)

    def __call__(self, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return self.in_use(*arguments, **keywords)


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    size = np.dtype(dtype).itemsize
    for length in shape:
        size *= length
    room = np.empty(size + LINE, dtype=np.uint8)
    start = -room.__array_interface__["data"][0] % LINE
    return room[start : start + size].view(dtype).reshape(shape)
