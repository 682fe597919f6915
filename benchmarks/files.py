"""Seconds of `rtsource image` on ten minutes of the reference load, today and in the first release."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np

from benchmarks.load import grid_for, reference_data
from benchmarks.release import CHECKOUT, FIRST_RELEASE, environment, unpacked
from benchmarks.report import table

MINUTES = 10


def seconds_to_image(code, recording):
    options = ["--grid", str(grid_for(10_000)), "--out", recording.with_name("maps.npz"), "--overwrite"]
    command, start = [sys.executable, "-P", "-m", "rtsource", "image", recording, *options], time.perf_counter()
    subprocess.run(command, env=environment(code), check=True, capture_output=True, timeout=1800)
    return time.perf_counter() - start


def main():
    mne.set_log_level("error")
    info, minute = reference_data(60)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mne.io.RawArray(minute[:, :5000], info).save(short := folder / "short_raw.fif")
        # Every other minute runs backwards, so that the signal never jumps.
        minutes = np.hstack([minute[:, :: (-1) ** index] for index in range(MINUTES)])
        mne.io.RawArray(minutes, info).save(long := folder / "long_raw.fif")
        codes = {f"commit {FIRST_RELEASE}": unpacked(folder), "rtsource": CHECKOUT}
        for code in codes.values():
            seconds_to_image(code, short)  # Fills the caches.
        seconds = {name: seconds_to_image(code, long) for name, code in codes.items()}
    before = next(iter(seconds.values()))
    rows = [[name, f"{own:.0f}", f"{60 * MINUTES / own:.0f}", f"{before / own:.2f}"] for name, own in seconds.items()]
    table(["", "seconds", "times real time", "times faster"], rows)


if __name__ == "__main__":
    main()
