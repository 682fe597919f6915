"""Where and how soon a source shows, against MNE's methods. Arguments pick conditions by name."""

import sys
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from benchmarks.report import plot_shares, table
from benchmarks.rivals import Rivals
from benchmarks.streams import SFREQ, Array, branch, in_parallel, lab_for, push
from harness.reference import filtered
from rtsource import Settings
from rtsource.imaging.peaks import local_maxima
from simulators.synthetic import rhythm

BASELINE, ON, AFTER = 30, 5, 1.5  # Seconds.
TRIALS, REFITTED_TRIALS = 20, 8  # A refitted map takes MNE over a second, so these trials give one each.
METHODS = ("rtsource", "LCMV frozen", "LCMV refitted", "sLORETA")


@dataclass(frozen=True)
class Condition:
    moment: float = 20
    eccentricity: tuple = (0.055, 0.075)
    band: tuple = (8, 13)
    array: Array = field(default_factory=Array)
    noise: str = "subject"
    bem: bool = False
    interferer: float = 0


CONDITIONS = {
    "20 nAm, cortical": Condition(),
    "10 nAm": Condition(moment=10),
    "100 nAm": Condition(moment=100),
    "deep": Condition(eccentricity=(0.035, 0.055)),
    "4-8 Hz": Condition(band=(4, 8)),
    "15-25 Hz": Condition(band=(15, 25)),
    "153 channels": Condition(array=Array(thinning=2)),
    "78 channels": Condition(array=Array(thinning=4)),
    "empty-room noise": Condition(noise="empty room"),
    "BEM data": Condition(bem=True),
    "60 EEG, 50 nAm": Condition(moment=50, array=Array("eeg")),
    "200 nAm interferer": Condition(interferer=200),
}


def errors_of(maps, geometry, truth, n_peaks):
    """Millimetres to the nearest of each map's strongest peaks."""
    peaks = (geometry.positions[local_maxima(values, geometry, n_peaks)] for values in maps)
    return np.array([1e3 * np.linalg.norm(found - truth, axis=1).min() for found in peaks])


def score(times, maps, geometry, truth, n_peaks):
    """The errors from 1 s after onset, the time to the first right map, and the time to fall by half."""
    errors = errors_of(maps, geometry, truth, n_peaks)
    steady = (times >= 1) & (times <= ON)
    near = np.linalg.norm(geometry.positions - truth, axis=1) < 0.01
    level = np.nan_to_num(maps[:, near]).max(axis=1)
    fallen = (times > ON) & (level < np.median(level[steady & (times > ON - 1)]) / 2)
    return errors[steady], times[errors < 10].min(initial=np.inf), times[fallen].min(initial=np.inf) - ON


def study(name):
    condition, rng = CONDITIONS[name], np.random.default_rng(11)
    lab, seconds = lab_for(condition.array), BASELINE + ON + AFTER
    settings, n_peaks = Settings(band=condition.band), 5 if condition.interferer else 1
    truths, fields = lab.dipoles(TRIALS, rng, condition.eccentricity, condition.bem)
    baseline = lab.noise(seconds, rng, condition.noise)[:, : round(BASELINE * SFREQ)]
    session = lab.session(band=condition.band)[0]
    push(session, baseline, 0, BASELINE, newest_only=True)
    geometry = session.lead.geometry
    rivals = Rivals(lab, geometry.positions, filtered(baseline, SFREQ, settings)[0])

    scores = defaultdict(list)
    for trial, truth in enumerate(truths):
        inner = np.add(condition.band, [0.7, -0.7])
        other = rng.choice(np.flatnonzero(np.linalg.norm(truths - truth, axis=1) > 0.04))
        samples = np.hstack([baseline, lab.noise(seconds, rng, condition.noise)[:, baseline.shape[1] :]])
        for source, moment, stop in ((trial, condition.moment, BASELINE + ON), (other, condition.interferer, np.inf)):
            samples += moment * np.outer(
                fields[source], rhythm(rng.uniform(*inner), seconds, SFREQ, rng, BASELINE, stop)
            )

        frames = push(branch(session), samples, BASELINE, seconds)
        ends = np.array([round(frame.timestamp * SFREQ) + 1 for frame in frames])
        wide, in_band, _ = filtered(samples, SFREQ, settings)
        maps = {"rtsource": np.array([frame.values for frame in frames]), **rivals.fixed(in_band, ends)}
        for method, values in maps.items():
            scores[method].append(score(ends / SFREQ - BASELINE, values, geometry, truth, n_peaks))
        if trial < REFITTED_TRIALS:
            refitted = rivals.refitted(wide, in_band, round((BASELINE + 3) * SFREQ))
            scores["LCMV refitted"].append((errors_of([refitted], geometry, truth, n_peaks), np.nan, np.nan))
    return {method: summarise(*zip(*scores[method], strict=True)) for method in METHODS}


def summarise(errors, on, off):
    errors = np.concatenate(errors)
    return {"share": np.mean(errors < 10), "error": np.median(errors), "on": np.median(on), "off": np.median(off)}


def main(*names):
    results = dict(zip(names or CONDITIONS, in_parallel(study, names or CONDITIONS), strict=True))

    def cells(show, methods):
        return [[name, *(show(result[method]) for method in methods)] for name, result in results.items()]

    table(["condition", *METHODS], cells(lambda one: f"{one['share']:.0%} ({one['error']:.0f})", METHODS))
    timed = [method for method in METHODS if method != "LCMV refitted"]
    table(
        ["condition", *timed], cells(lambda one: f"{one['on']:.2f} / {one['off']:.2f}".replace("inf", "never"), timed)
    )
    if not names:
        shares = {method: [result[method]["share"] for result in results.values()] for method in METHODS}
        plot_shares("accuracy", list(results), shares, "maps within 10 mm (%)")


if __name__ == "__main__":
    main(*sys.argv[1:])
