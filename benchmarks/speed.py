"""Milliseconds a map, against MNE and against our own plainer ways. One thread, start-up left out."""

import time

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.load import SFREQ, grid_for, reference_data
from benchmarks.report import table
from harness.recordings import forward_at
from harness.reference import covariances, mne_filters, mne_map
from rtsource import Imager, Settings
from simulators.systems import HEAD_CENTER

FILLING, TIMED, ROUNDS = 32, 35, 7  # Seconds of data. The timed part includes a scheduled refresh.


class Run:
    """An imager with a full long window, timed a round at a time so that the machine's moods hit all alike."""

    def __init__(self, points=10_000, with_sources=True, **settings):
        self.info, self.samples = reference_data(FILLING + TIMED, with_sources)
        self.settings = Settings(grid=grid_for(points), **settings)
        self.imager = Imager(self.info, self.settings)
        self._at = (FILLING - 2) * SFREQ
        self.imager.push(self.samples[:, : self._at], newest_only=True)
        self.milliseconds, self.scanned, self.entered = [], [], []
        self.frame = None
        self.advance(2)
        self.milliseconds, self.scanned, self.entered = [], [], []

    def advance(self, seconds):
        hop = round(SFREQ / self.settings.rate)
        for _ in range(round(seconds * self.settings.rate)):
            chunk = self.samples[:, self._at : self._at + hop].copy()
            start = time.perf_counter()
            (frame,) = self.imager.push(chunk)
            self.milliseconds.append(1e3 * (time.perf_counter() - start))
            self.scanned.append(frame.quality.scanned)
            if self.frame:
                self.entered.append(np.mean(np.isnan(self.frame.values) & ~np.isnan(frame.values)))
            self.frame, self._at = frame, self._at + hop

    @property
    def mean(self):
        return np.mean(self.milliseconds)


def timed(work):
    start = time.perf_counter()
    result = work()
    return result, 1e3 * (time.perf_counter() - start)


class Rivals:
    """MNE's two calls on ready covariances, and the least that any full scan must do."""

    def __init__(self, run):
        self._run = run
        self._forward = forward_at(run.info, run.imager.positions, mne.make_sphere_model(HEAD_CENTER, None))
        self._noise_cov = mne.make_ad_hoc_cov(run.info)
        self._long, self._short = covariances(run.samples[:, : FILLING * SFREQ], SFREQ, run.settings)
        self._lead_field = np.ones((2 * len(run.imager.positions), 306), np.float32)
        self.make, self.apply, self.one_pass = [], [], []

    def advance(self):
        info, quality = self._run.info, self._run.frame.quality
        filters, milliseconds = timed(lambda: mne_filters(info, self._forward, self._long, self._noise_cov, quality))
        self.make.append(milliseconds)
        self.apply.append(timed(lambda: mne_map(filters, self._short, info))[1])
        self.one_pass += [timed(lambda: self._lead_field @ self._lead_field[0])[1] for _ in range(20)]


def main():
    mne.set_log_level("error")
    runs = {
        "defaults: pruned and incremental": Run(),
        "incremental": Run(prune="off"),
        "pruned": Run(incremental=False),
        "full scan from scratch": Run(prune="off", incremental=False),
        "incremental, `exact`": Run(prune="off", exact=True),
        "defaults, noise only": Run(with_sources=False),
    }
    default = runs["defaults: pruned and incremental"]
    rivals = Rivals(default)
    for _ in range(ROUNDS):
        rivals.advance()
        for run in runs.values():
            run.advance(TIMED / ROUNDS)

    apply = np.median(rivals.apply)
    both = np.median(rivals.make) + apply
    print(f"{len(default.imager.positions)} points\n")
    table(
        ["rtsource", "mean ms", "p99", "worst", "scanned", "entering a map", "times faster than MNE"],
        [
            [
                name,
                *(f"{ms:.2f}" for ms in (run.mean, *np.percentile(run.milliseconds, [99, 100]))),
                f"{np.mean(run.scanned):.0%}",
                f"{np.mean(run.entered):.2%}",
                f"{both / run.mean:.0f}",
            ]
            for name, run in runs.items()
        ],
    )
    others = {
        "MNE `make_lcmv` + `apply_lcmv_cov`": both,
        "MNE `apply_lcmv_cov` alone, filters frozen": apply,
        "one float32 pass over the lead field": np.median(rivals.one_pass),
    }
    table(
        ["against", "median ms", "over the defaults"],
        [[name, f"{ms:.1f}", f"{ms / default.mean:.2f}"] for name, ms in others.items()],
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
