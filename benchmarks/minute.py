"""With the defaults, a 20 nAm cortical source that switches on and stays on for a minute."""

import numpy as np

from benchmarks.report import figure, table
from benchmarks.streams import SFREQ, Array, in_parallel, lab_for, push
from harness.scoring import error_mm
from simulators.synthetic import rhythm

TRIALS, BASELINE, ON = 24, 30, 61
SPANS = ((1, 61), (1, 2), (2, 10), (10, 30), (30, 61))


def trial(seed):
    lab, rng, seconds = lab_for(Array()), np.random.default_rng([3, seed]), BASELINE + ON
    (truth,), (field,) = lab.dipoles(1, rng)
    source = 20 * np.outer(field, rhythm(rng.uniform(8.7, 12.3), seconds, SFREQ, rng, BASELINE))
    samples = lab.noise(seconds, rng) + source
    session, positions = lab.session()
    push(session, samples, 0, BASELINE, newest_only=True)
    return [error_mm(positions, frame.values, truth) for frame in push(session, samples, BASELINE, seconds)]


def main():
    errors = np.array(in_parallel(trial, range(TRIALS)))
    times = (1 + np.arange(errors.shape[1])) / 20
    rows = []
    for start, stop in SPANS:
        span = errors[:, (times >= start) & (times <= stop)]
        worst = (span < 10).mean(axis=1).min()
        rows.append([f"{start} to {stop}", f"{np.mean(span < 10):.1%}", f"{worst:.0%}", f"{np.median(span):.1f}"])
    table(["seconds after onset", "maps within 10 mm", "in the worst trial", "median error (mm)"], rows)
    with figure("minute") as axes:
        axes.semilogx(times, 100 * (errors < 10).mean(axis=0))
        axes.set(xlabel="seconds after onset", ylabel="trials within 10 mm (%)", ylim=(0, 102))


if __name__ == "__main__":
    main()
