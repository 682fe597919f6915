"""Time and memory against the number of points."""

import tracemalloc

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.load import reference_data
from benchmarks.report import figure, table
from benchmarks.speed import FILLING, TIMED, Run

POINTS = (10_000, 25_000, 50_000, 100_000)


def traced(points):
    """A run, with the megabytes that it holds and the most that it took on the way."""
    tracemalloc.start()
    run = Run(points)
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return run, held / 1e6, peak / 1e6


def main():
    mne.set_log_level("error")
    reference_data(FILLING + TIMED, True)
    runs, held, peaks = zip(*map(traced, POINTS), strict=True)
    for _ in range(5):
        for run in runs:
            run.advance(2)
    counts = [len(run.imager.positions) for run in runs]
    table(
        ["points", "mean ms", "p99 ms", "held MB", "peak MB"],
        [
            [f"{count:,}", f"{run.mean:.1f}", f"{np.percentile(run.milliseconds, 99):.1f}", f"{now:.0f}", f"{most:.0f}"]
            for count, run, now, most in zip(counts, runs, held, peaks, strict=True)
        ],
    )
    with figure("scaling") as axes:
        axes.plot(counts, [run.mean for run in runs], "o-", label="mean ms a map")
        axes.plot(counts, np.array(held) / 10, "s-", label="tens of MB held")
        axes.set(xlabel="points", xlim=(0, None), ylim=(0, None))
        axes.legend(frameon=False)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
