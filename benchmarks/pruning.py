"""What pruning loses: random problems of one to three sources, pruned against the full scan."""

import sys

import numpy as np

from benchmarks.report import table
from benchmarks.streams import SFREQ, Array, branch, in_parallel, lab_for, push
from simulators.synthetic import rhythm

SECONDS, BATCH = 8, 25
SCREENS = ("safe", "paper")


def found(frame, position):
    return any(np.linalg.norm(np.subtract(peak.position, position)) < 0.01 for peak in frame.peaks)


def problem(lab, positions, fields, rng):
    """Each source is 0.3 to 1 of the strongest's 20 to 60 nAm, and has been on for 1 to 8 s."""
    moments = rng.uniform(20, 60) * np.append(1, rng.uniform(0.3, 1, len(fields) - 1))
    courses = [rhythm(rng.uniform(8.5, 12.5), SECONDS, SFREQ, rng, rng.uniform(0, SECONDS - 1)) for _ in fields]
    samples = lab.noise(SECONDS, rng) + (fields.T * moments) @ courses

    session = lab.session()[0]
    push(session, samples, 0, SECONDS - 1, newest_only=True)

    def last_frame(newest_only, **settings):
        return push(branch(session, **settings), samples, SECONDS - 1, SECONDS, newest_only)[-1]

    # The safe screen has a memory to fill, so it and the full scan make every map of the last second.
    full = last_frame(False, prune="off")
    truths = [position for position in positions if found(full, position)]
    return [
        (len(fields), len(truths), sum(found(frame, truth) for truth in truths), frame.quality.scanned)
        for frame in (last_frame(False), last_frame(True, screen="paper"))
    ]


def batch(seed):
    lab, rng = lab_for(Array()), np.random.default_rng([7, seed])
    positions, fields = (part.reshape(BATCH, 3, -1) for part in lab.dipoles(3 * BATCH, rng, (0.035, 0.075)))
    counts = rng.integers(1, 4, BATCH)
    return [problem(lab, positions[index, :count], fields[index, :count], rng) for index, count in enumerate(counts)]


def main(problems=1000):
    outcomes = np.concatenate(in_parallel(batch, range(int(problems) // BATCH)))
    rows = []
    for screen, (sources, truths, kept, scanned) in zip(SCREENS, outcomes.transpose(1, 2, 0), strict=True):
        counts = [f"{column.sum():.0f}" for column in (sources, truths, kept)]
        rows.append([f"`{screen}`", *counts, f"{kept.sum() / truths.sum():.2%}", f"{scanned.mean():.1%}"])
    table(["screen", "sources", "found by the full scan", "also found pruned", "share kept", "points scanned"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
