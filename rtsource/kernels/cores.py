"""Which work gets further cores: a long loop of ours does, and BLAS does not."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import pairwise

from threadpoolctl import ThreadpoolController

_WORTH_A_CORE = 5e7  # Multiplications: a millisecond's, of which waking a core takes a tenth.
_MOST_CORES = 4  # Beyond which memory sets the pace.


class OneBlasThread:
    """A context, which may be nested. The matrices are small: a second thread costs more than it gives."""

    def __init__(self) -> None:
        self._libraries = ThreadpoolController().select(user_api="blas").lib_controllers
        self._before: list[list[int]] = []

    def __enter__(self) -> None:
        self._before.append(counts := [library.num_threads for library in self._libraries])
        for library, count in zip(self._libraries, counts, strict=True):
            if count != 1:
                library.set_num_threads(1)

    def __exit__(self, *_: object) -> None:
        for library, count in zip(self._libraries, self._before.pop(), strict=True):
            if count != 1:
                library.set_num_threads(count)


def share_out(run: Callable[[int, int], None], count: int, multiplications: float) -> None:
    """Call `run(start, stop)` on parts of `count` items."""
    n_parts = int(multiplications / _WORTH_A_CORE)
    if n_parts < 2 or (n_parts := min(n_parts, count, _allowed_cores())) < 2:
        return run(0, count)
    own, *others = pairwise(count * part // n_parts for part in range(n_parts + 1))
    handed_over = [(_pool(os.getpid()).submit(run, *part), part) for part in others]
    run(*own)
    for future, part in handed_over:
        if future.cancel():  # The other cores are busy.
            run(*part)
        else:
            future.result()


def _allowed_cores() -> int:
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    present = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(int(asked) if asked.isdecimal() else present, present, _MOST_CORES)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a fork keeps no threads."""
    return ThreadPoolExecutor(_MOST_CORES - 1, "rtsource")
