"""One setting changed at a time: the share of maps within 10 mm, for a new source and a steady one."""

import numpy as np

from benchmarks.report import table
from benchmarks.streams import SFREQ, Array, in_parallel, lab_for, push
from harness.scoring import error_mm
from simulators.synthetic import rhythm

TRIALS, BASELINE, SECONDS, MOMENTS = 10, 30, 63, (10, 150)
CHANGES = [
    {},
    {"regularization": 0.05},
    {"regularization": 0.7},
    {"noise": "sensor"},
    {"long_window": 10},
    {"short_window": 0.5},
]


def trial(seed):
    """(changes, moments, new and steady)."""
    lab, rng = lab_for(Array()), np.random.default_rng([5, seed])
    (truth,), (field,) = lab.dipoles(1, rng)
    source = np.outer(field, rhythm(rng.uniform(8.7, 12.3), SECONDS, SFREQ, rng, BASELINE))
    noise = lab.noise(SECONDS, rng)

    def hits(change, moment):
        (session, positions), samples, shares = lab.session(rate=1, **change), noise + moment * source, []
        for start, stop in ((0, BASELINE), (BASELINE + 3, SECONDS - 3)):
            push(session, samples, start, stop, newest_only=True)
            frames = push(session, samples, stop, stop + 3)
            shares.append(np.mean([error_mm(positions, frame.values, truth) < 10 for frame in frames]))
        return shares

    return [[hits(change, moment) for moment in MOMENTS] for change in CHANGES]


def main():
    shares = np.mean(in_parallel(trial, range(TRIALS)), axis=0)
    names = [", ".join(f"`{key} = {value}`" for key, value in change.items()) or "defaults" for change in CHANGES]
    rows = [[name, *(f"{new:.0%} / {old:.0%}" for new, old in row)] for name, row in zip(names, shares, strict=True)]
    table(["setting", *(f"{moment} nAm" for moment in MOMENTS)], rows)


if __name__ == "__main__":
    main()
