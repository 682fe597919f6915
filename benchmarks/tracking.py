"""Head tracking: against MNE on real coils, a source in a moving head, and the cost. Name the parts to run."""

import sys
import time

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.load import SFREQ, grid_for
from benchmarks.report import table
from benchmarks.streams import in_parallel
from harness.tracking import beside_mne, errors, frames_of, real_recordings, with_and_without_movement
from rtsource import Imager, Settings
from simulators.synthetic import LEFT

PLACES = {"hand area": LEFT, "occipital": (0.0121, -0.0633, 0.0528), "temporal": (0.0617, 0.0118, 0.0459)}


def coils():
    rows = [[name, *(f"{most:.2f}" for most in beside_mne(raw).max(axis=0))] for name, raw in real_recordings().items()]
    table(["system", "mm from MNE, at most", "degrees"], rows)


def _source(case):
    system, name = case
    headset, moving, still = with_and_without_movement.__wrapped__(system, place := PLACES[name], seed=len(name))
    calm, cells = frames_of(headset.info, still, place), [system, name]
    cells.append(f"{errors(calm, calm, place)[0].max():.1f}")
    for is_tracking in (False, True):
        frames = frames_of(headset.info, moving, place, head_tracking=is_tracking)
        distances, moments = errors(frames, calm, place)
        cells += [f"{np.median(distances):.1f}, {distances.max():.1f}", f"{np.abs(moments).max():.0%}"]
    return [
        *cells,
        f"{np.mean(distances < 7):.1%}",
        f"{np.mean([bool(set(frame.quality.flags) - {'warming_up'}) for frame in frames]):.0%}",
    ]


def sources():
    cases = [*(("vectorview", name) for name in PLACES), ("ctf275", "hand area")]
    header = ["system", "source", "still: worst mm", "untracked: median, worst mm", "moment off by"]
    table(
        [*header, "tracked: median, worst mm", "moment off by", "within 7 mm", "flagged"], in_parallel(_source, cases)
    )


def cost():
    """The two imagers take each second in turn, so that the machine's moods fall on both."""
    headset, moving, still = with_and_without_movement(seconds=64, sfreq=SFREQ)
    imagers = [Imager(headset.info, Settings(grid=grid_for(10_000), head_tracking=own)) for own in (False, True)]
    seconds = np.zeros((64, 2))
    with threadpool_limits(1):
        for second, which in np.ndindex(seconds.shape):
            hops = np.split((still, moving)[which][:, second * SFREQ : (second + 1) * SFREQ], 20, axis=1)
            hops, start = [hop.copy() for hop in hops], time.perf_counter()
            for hop in hops:
                imagers[which].push(hop)
            seconds[second, which] = time.perf_counter() - start
    without, tracked = 50 * seconds[32:].mean(axis=0)
    table(
        ["ms a map without", "with tracking", "added"],
        [[f"{without:.2f}", f"{tracked:.2f}", f"{tracked / without - 1:.0%}"]],
    )


if __name__ == "__main__":
    mne.set_log_level("error")
    parts = {part.__name__: part for part in (coils, sources, cost)}
    for name in sys.argv[1:] or parts:
        parts[name]()
