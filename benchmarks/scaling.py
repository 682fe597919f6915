"""Time and memory against the number of points."""

import mne
import numpy as np

from benchmarks.report import figure, table
from benchmarks.speed import Runs

POINTS = (10_000, 25_000, 50_000, 100_000)


def main():
    mne.set_log_level("error")
    with Runs() as started:
        pairs = [(started.start(points), started.start(points, threads=2)) for points in POINTS]
        for _ in range(5):
            for run in (run for pair in pairs for run in pair):
                run.advance(2)
    table(
        ["points", "mean ms", "p99 ms", "mean ms on two cores", "held MB", "peak MB"],
        [
            [
                f"{run.n_points:,}",
                *(f"{ms:.1f}" for ms in (run.mean, np.percentile(run.milliseconds, 99), on_two.mean)),
                *(f"{megabytes:.0f}" for megabytes in (run.held_megabytes, run.peak_megabytes)),
            ]
            for run, on_two in pairs
        ],
    )
    runs, counts = [run for run, _ in pairs], [run.n_points for run, _ in pairs]
    with figure("scaling") as axes:
        axes.plot(counts, [run.mean for run in runs], "o-", label="mean ms a map")
        axes.plot(counts, [run.held_megabytes / 10 for run in runs], "s-", label="tens of MB held")
        axes.set(xlabel="points", xlim=(0, None), ylim=(0, None))
        axes.legend(frameon=False)


if __name__ == "__main__":
    main()
