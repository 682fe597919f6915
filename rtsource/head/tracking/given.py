"""Head positions that another program has found: a `.pos` file's, or a stream's."""

from bisect import bisect_right, insort
from itertools import dropwhile
from pathlib import Path
from typing import Self

import numpy as np

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.head.tracking.poses import Fit, NoFit, between, from_maxfilter
from rtsource.settings.textfiles import read_text

_HOLDS_SECONDS = 2.0  # MaxFilter and MNE give a position at least once a second.
_LEAST_GOODNESS = 0.95
_MOST_KEPT = 1000  # Of a stream's: more than a recording that starts midway goes back.


class GivenPositions:
    """`timed` are in the order of their times, which are on the samples' clock."""

    def __init__(self, timed: list[tuple[float, Fit]] | None = None) -> None:
        self.timed = timed or []

    @classmethod
    def read(cls, path: Path, first_time: float = 0.0) -> Self:
        """MaxFilter's times count from the start of the acquisition, where a recording begins at its `first_time`."""
        lines = (line.replace(";", " ").split() for line in read_text(path, "head positions file").splitlines())
        rows = [
            [_number(word) for word in line] for line in dropwhile(_is_title, filter(None, lines)) if line[0][0] != "#"
        ]
        if not rows or {len(row) for row in rows} != {10} or not all(map(_is_position, rows)):
            raise RtsourceError(
                f"{path} is no table of head positions; give the .pos file that MaxFilter or mne.chpi.write_head_pos "
                "writes, with ten numbers in each row."
            )
        return cls([(row[0] - first_time, Fit(from_maxfilter(np.array(row[1:])), row[7])) for row in sorted(rows)])

    def add(self, time: float, fit: Fit) -> None:
        insort(self.timed, (time, fit), key=lambda entry: entry[0])
        del self.timed[:-_MOST_KEPT]

    def at(self, time: float) -> Fit | NoFit:
        later = bisect_right(self.timed, time, key=lambda entry: entry[0])
        if not later or time - self.timed[later - 1][0] > _HOLDS_SECONDS:
            return NoFit("head_positions has none for this time; check that it goes on, and is on the samples' clock")
        (start, fit), (stop, coming) = self.timed[later - 1], self.timed[min(later, len(self.timed) - 1)]
        if fit.goodness < _LEAST_GOODNESS:
            return NoFit("head_positions says that its fit is poor; check the coils")
        if not 0 < stop - start <= _HOLDS_SECONDS or coming.goodness < _LEAST_GOODNESS:
            return fit
        return Fit(between(fit.device_to_head, coming.device_to_head, (time - start) / (stop - start)), fit.goodness)


def is_pose(numbers: Floats) -> bool:
    """Whether they begin with MaxFilter's q1 to q6."""
    return bool(np.linalg.norm(numbers[:3]) <= 1.001 and np.linalg.norm(numbers[3:6]) < 0.5)


def _is_position(row: list[float]) -> bool:
    return bool(np.isfinite(row[:8]).all()) and is_pose(np.array(row[1:]))


def _is_title(words: list[str]) -> bool:
    return bool(np.isnan(_number(words[0])))


def _number(word: str) -> float:
    try:
        return float(word.replace(",", "."))
    except ValueError:
        return np.nan
