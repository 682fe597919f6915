"""Milliseconds a map, against MNE, the first release and our own plainer ways. One thread, start-up left out."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks import timed_maps
from benchmarks.load import SFREQ, eight_regions, grid_for, reference_data
from benchmarks.release import CHECKOUT, FIRST_RELEASE, environment, unpacked
from benchmarks.report import table
from benchmarks.timed_maps import FILLING
from harness.recordings import forward_at
from harness.reference import covariances, mne_filters, mne_map
from rtsource import Imager, Settings
from rtsource.kernels.scan import PATCH
from simulators.systems import HEAD_CENTER

TIMED, ROUNDS = 35, 7  # Seconds of data, which include a scheduled refresh.
DEFAULTS, FEEDBACK = "defaults: pruned and incremental", "`contrast` with eight regions"


class Runs(ExitStack):
    """Imagers with full long windows, timed a round at a time so that the machine's moods hit all alike."""

    def __init__(self):
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))

    def start(self, points=10_000, with_sources=True, code=CHECKOUT, threads=1, **settings):
        if not (load := self.folder / f"load-{with_sources}").exists():
            info, samples = reference_data(FILLING + TIMED, with_sources)
            load.mkdir()
            mne.io.write_info(load / "load-info.fif", info)
            np.save(load / "load.npy", samples)
        command = [sys.executable, "-P", timed_maps.__file__, load, json.dumps({"grid": grid_for(points), **settings})]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return Run(self.enter_context(subprocess.Popen(command, env=environment(code, threads), **pipes)))


class Run:
    def __init__(self, process):
        self._process = process
        self._maps = []
        self.n_points, self.held_megabytes, self.peak_megabytes = json.loads(process.stdout.readline())

    def advance(self, seconds):
        print(seconds, file=self._process.stdin, flush=True)
        self._maps += json.loads(self._process.stdout.readline())
        self.milliseconds, self.scanned, self.entered = np.transpose(self._maps)
        self.mean = self.milliseconds.mean()


def timed(work):
    start = time.perf_counter()
    result = work()
    return result, 1e3 * (time.perf_counter() - start)


class Rivals:
    """MNE's two calls on ready covariances, frozen filters at their fastest, and the scan against the peak."""

    def __init__(self):
        self._info, samples = reference_data(FILLING + TIMED)
        imager = Imager(self._info, Settings(grid=grid_for(10_000)))
        self._quality = imager.push(samples[:, : FILLING * SFREQ], newest_only=True)[-1].quality
        self._forward = forward_at(self._info, imager.positions, mne.make_sphere_model(HEAD_CENTER, None))
        self._noise_cov = mne.make_ad_hoc_cov(self._info)
        self._long, self._short = covariances(samples[:, : FILLING * SFREQ], SFREQ, imager.settings)
        basis, rng = imager._run._session._connection.engine.basis, np.random.default_rng(0)
        self.n_points, self._tiles, width = len(imager.positions), basis.lead.tiles, basis.bands[""].short.n_components
        self._weights = rng.standard_normal((self._tiles.k * self.n_points, basis.lead.rank), np.float32)
        self._window = rng.standard_normal((basis.lead.rank, width), np.float32)
        self._vectors = rng.standard_normal((self._tiles.n_dims, width + 10))  # With a step's, at 20 maps a second.
        self._square = rng.standard_normal((1000, 1000), np.float32)
        self.times = {name: [] for name in ("make", "apply", "frozen", "scan", "peak")}

    def advance(self):
        info, times = self._info, self.times
        filters, milliseconds = timed(
            lambda: mne_filters(info, self._forward, self._long, self._noise_cov, self._quality)
        )
        times["make"].append(milliseconds)
        times["apply"].append(timed(lambda: mne_map(filters, self._short, info))[1])
        times["frozen"].append(min(np.median([timed(way)[1] for _ in range(10)]) for way in self._frozen_ways()))
        times["scan"] += [timed(lambda: self._tiles.powers(self._vectors[:, None]))[1] for _ in range(10)]
        times["peak"] += [timed(lambda: self._square @ self._square)[1] for _ in range(3)]

    def _frozen_ways(self):
        """The same product in each layout, with the squares summed."""
        for weights in (self._weights, np.asfortranarray(self._weights)):
            yield lambda weights=weights: np.einsum("fc,fc->f", outputs := weights @ self._window, outputs)
            yield lambda weights=weights: np.einsum("cf,cf->f", outputs := self._window.T @ weights.T, outputs)

    def billions_a_second(self):
        """Multiplications that the scan does, and those of a large float32 product."""
        (depths, is_factored), k = self._tiles.stored.shapes.T, self._tiles.k
        each = np.where(is_factored, depths + k * PATCH, k * depths) + k * (k + 1)
        counts = {"scan": each.sum() * PATCH * self._vectors.shape[1], "peak": len(self._square) ** 3}
        return [count / np.median(self.times[name]) / 1e6 for name, count in counts.items()]


def measured():
    feedback = {"method": "contrast", "regions": eight_regions()}
    with Runs() as started:
        runs = {
            DEFAULTS: started.start(),
            "all points": started.start(prune="off"),
            "all points, `exact`": started.start(prune="off", exact=True),
            "pruned, from scratch": started.start(incremental=False),
            "all points, from scratch": started.start(prune="off", incremental=False),
            "defaults, noise only": started.start(with_sources=False),
            FEEDBACK: started.start(**feedback),
        }
        code = unpacked(started.folder)
        released = {DEFAULTS: started.start(code=code), FEEDBACK: started.start(code=code, **feedback)}
        rivals = Rivals()
        for _ in range(ROUNDS):
            rivals.advance()
            for run in (*released.values(), *runs.values()):
                run.advance(TIMED / ROUNDS)
    return runs, released, rivals


def main():
    mne.set_log_level("error")
    runs, released, rivals = measured()
    make, apply, frozen = (np.median(rivals.times[name]) for name in ("make", "apply", "frozen"))
    print(f"{rivals.n_points} points\n")
    table(
        ["rtsource", "mean ms", "p99", "worst", "scanned", "entering a map", "times faster than MNE"],
        [
            [
                name,
                *(f"{ms:.2f}" for ms in (run.mean, *np.percentile(run.milliseconds, [99, 100]))),
                f"{run.scanned.mean():.0%}",
                f"{run.entered.mean():.2%}",
                f"{(make + apply) / run.mean:.0f}",
            ]
            for name, run in runs.items()
        ],
    )
    others = [
        ("MNE `make_lcmv` + `apply_lcmv_cov`", make + apply, DEFAULTS),
        ("MNE `apply_lcmv_cov` alone, filters frozen", apply, DEFAULTS),
        ("frozen filters, one float32 product", frozen, DEFAULTS),
        *((f"commit {FIRST_RELEASE}", run.mean, name) for name, run in released.items()),
    ]
    table(
        ["against", "ms", "over", "times"],
        [[name, f"{ms:.1f}", ours, f"{ms / runs[ours].mean:.2f}"] for name, ms, ours in others],
    )
    scan, peak = rivals.billions_a_second()
    print(f"The scan multiplies and adds {scan:.1f} billion times a second: {scan / peak:.0%} of the peak, {peak:.1f}.")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
