"""Every method's error and cost, on the real Vectorview geometry under real noise that it is not told."""

import time

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.report import table
from benchmarks.streams import SFREQ, Array, branch, in_parallel, lab_for, push
from rtsource.imaging.methods import METHODS
from rtsource.imaging.methods.base import SlowMethod
from simulators.synthetic import rhythm

TRIALS, REST, SECONDS, MOMENT = 10, 12, 20, 30
PROBLEMS = {"one source": None, "independent pair": 0.0, "pair at 0.95": 0.95, "synchronous pair": 1.0}


def prepared(correlation, seed):
    """A session a second before the end, with the rest as its baseline and the first source as reference."""
    lab, rng = lab_for(Array()), np.random.default_rng([13, seed])
    truths, fields = lab.dipoles(12, rng)
    chosen = [0] if correlation is None else [0, np.argmax(np.linalg.norm(truths - truths[0], axis=1) > 0.06)]
    first, other = (rhythm(frequency, SECONDS, SFREQ, rng, REST) for frequency in (9.6, 11.7))
    courses = np.array([first, (correlation or 0) * first + np.sqrt(1 - (correlation or 0) ** 2) * other])
    samples = lab.noise(SECONDS, rng) + MOMENT * fields[chosen].T @ courses[: len(chosen)]
    samples = np.vstack([samples, first + 0.5 * rng.standard_normal(len(first))])
    session = lab.session(reference="muscle", rate=1)[0]
    session.experiment.record_baseline(REST - 1)
    push(session, samples, 0, SECONDS - 1, newest_only=True)
    return session, samples, truths[chosen]


def trial(case):
    """For each method: the error of the worst found source, and whether it found just as many as there are."""
    session, samples, truths = prepared(*case)
    outcomes = []
    for name in METHODS:
        frame = push(branch(session, method=name), samples, SECONDS - 1, SECONDS)[-1]
        wanted = truths[:1] if name in ("dics-coherence", "max-correlation") and not case[0] else truths
        found = np.reshape([item.position for item in (frame.sources or frame.peaks)[: len(wanted)]], (-1, 1, 3))
        error = np.linalg.norm(found - wanted, axis=2).min(axis=0, initial=1).max()
        outcomes.append((1e3 * error, len(frame.sources) == len(truths)))
    return outcomes


def milliseconds(session, samples, name):
    """The median for a map, with what falls between two maps at the method's own rate."""
    session = branch(session, method=name, rate=20)
    method = METHODS[name](session.settings)
    hop, times = 1 / (method.most_rate if isinstance(method, SlowMethod) else 20), []
    for start in SECONDS - 1 + hop * np.arange(min(10, round(1 / hop))):
        began = time.perf_counter()
        push(session, samples, start, start + hop)
        times.append(1e3 * (time.perf_counter() - began))
    return np.median(times)


def main():
    cases = [(correlation, seed) for correlation in PROBLEMS.values() for seed in range(TRIALS)]
    outcomes = np.reshape(in_parallel(trial, cases), (len(PROBLEMS), TRIALS, len(METHODS), 2))
    mne.set_log_level("error")
    session, samples, _ = prepared(0.0, 0)
    rows = []
    for name, (errors, counted) in zip(METHODS, outcomes.transpose(2, 3, 0, 1), strict=True):
        with threadpool_limits(1):
            cost = milliseconds(session, samples, name)
        cells = [f"{np.median(row):.0f} ({np.sum(row < 10)})" for row in errors]
        rows.append([f"`{name}`", *cells, f"{counted.sum():.0f}" if counted.any() else "", f"{cost:.0f}"])
    table(["method", *PROBLEMS, f"right count, of {len(cases)}", "ms a map"], rows)


if __name__ == "__main__":
    main()
