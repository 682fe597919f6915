"""The slowest map through bad channels, refreshes, a new baseline and a change of band, over the median one.

The run is made several times, and each map counts with its least time, which leaves out the machine's own stalls.
"""

import io
import time

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.load import SFREQ, eight_regions, grid_for, reference_data
from benchmarks.report import table
from rtsource import Imager, Settings

REPEATS, START, END, BASELINE = 3, 45, 125, 10
FLAT = ((10, 50.3, 52), (200, 53.3, 54), (201, 53.3, 54))  # A channel, and its seconds.
PHASES = {
    "steady": 45,
    "channels leave": 50,
    "channels return": 55,
    "a baseline is recorded": 70,
    "a baseline is loaded": 83,
    "another band": 86,
    "a refresh": 90,
}


def load():
    info, samples = reference_data(END)
    samples = samples.copy()
    for channel, start, stop in FLAT:
        samples[channel, round(start * SFREQ) : round(stop * SFREQ)] = 0
    return info, samples


def milliseconds(work):
    start = time.perf_counter()
    work()
    return 1e3 * (time.perf_counter() - start)


def one_run(info, samples, settings):
    """Each map's time, and that of the steering before it."""
    imager, saved, hop = Imager(info, settings), io.BytesIO(), round(SFREQ / settings.rate)
    imager.record_baseline(BASELINE)
    imager.push(samples[:, : (START - 2) * SFREQ], newest_only=True)
    imager.push(samples[:, (START - 2) * SFREQ : START * SFREQ])
    imager.save_baseline(saved)
    steering = {
        PHASES["a baseline is recorded"]: lambda: imager.record_baseline(BASELINE),
        PHASES["a baseline is loaded"]: lambda: imager.load_baseline(io.BytesIO(saved.getvalue())),
        PHASES["another band"]: lambda: imager.update(band=(15, 25)),
    }
    times, bad = [], set()
    for at in range(START * SFREQ, END * SFREQ, hop):
        chunk, steer = samples[:, at : at + hop].copy(), steering.get(at / SFREQ)
        steered, frames = milliseconds(steer) if steer else 0.0, []
        times.append((milliseconds(lambda chunk=chunk, frames=frames: frames.extend(imager.push(chunk))), steered))
        bad.update(frames[0].quality.bad_channels)
    assert len(bad) == len(FLAT) and not frames[0].quality.bad_channels
    return times


def main():
    mne.set_log_level("error")
    info, samples = load()
    regions = eight_regions()
    kinds = {
        "defaults": {},
        "two regions": {"regions": dict(list(regions.items())[:2])},
        "`contrast`, eight regions": {"method": "contrast", "regions": regions},
    }
    rows = []
    for kind, changes in kinds.items():
        settings = Settings(grid=grid_for(10_000), **changes)
        maps, steering = np.min([one_run(info, samples, settings) for _ in range(REPEATS)], axis=0).T
        median, edges = np.median(maps), [round((start - START) * settings.rate) for start in PHASES.values()][1:]
        cells = [
            f"{part.max() / median:.1f}" + (f" (call {call.max():.0f} ms)" if call.max() >= 1 else "")
            for part, call in zip(np.split(maps, edges), np.split(steering, edges), strict=True)
        ]
        rows.append([kind, f"{median:.1f}", *cells])
    table(["slowest map over the median", "median ms", *PHASES], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
