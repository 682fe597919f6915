"""Times an imager's maps in a process of its own, which may hold another commit's rtsource.

It uses the Python API alone. It writes a line of JSON once it is ready, and one for each line of seconds that it reads.
"""

import json
import sys
import time
import tracemalloc
from pathlib import Path

import mne
import numpy as np

from rtsource import Imager, Settings

FILLING, BASELINE = 52, 20  # Seconds. A contrast's window fills only after its baseline.


def main(folder, settings):
    mne.set_log_level("error")
    info, samples = mne.io.read_info(folder / "load-info.fif"), np.load(folder / "load.npy", mmap_mode="r")
    tracemalloc.start()
    imager, sfreq = Imager(info, Settings(**settings)), round(info["sfreq"])
    if imager.settings.method == "contrast":
        imager.record_baseline(BASELINE)
    at, hop = FILLING * sfreq, round(sfreq / imager.settings.rate)
    imager.push(samples[:, : at - 2 * sfreq], newest_only=True)
    frame = imager.push(samples[:, at - 2 * sfreq : at])[-1]
    megabytes = np.divide(tracemalloc.get_traced_memory(), 1e6).tolist()
    tracemalloc.stop()
    print(json.dumps([len(imager.positions), *megabytes]), flush=True)
    for line in sys.stdin:
        maps = []
        for _ in range(round(float(line) * imager.settings.rate)):
            chunk, at, before = np.array(samples[:, at : at + hop]), at + hop, frame
            start = time.perf_counter()
            (frame,) = imager.push(chunk)
            milliseconds = 1e3 * (time.perf_counter() - start)
            maps.append(
                [milliseconds, frame.quality.scanned, np.mean(np.isnan(before.values) > np.isnan(frame.values))]
            )
        print(json.dumps(maps), flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), json.loads(sys.argv[2]))
