"""Envelopes, reward rates and the decoder on real people, and the simulated participant. Name the parts to run."""

import re
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import mne
import numpy as np
from pyriemann.estimation import Covariances
from scipy import signal
from threadpoolctl import threadpool_limits

from benchmarks.people_rivals import CLASSIFIERS
from benchmarks.report import mean_and_interval, table
from harness.people import EXECUTED, EYES_CLOSED, EYES_OPEN, IMAGINED, SFREQ, Session, people_with, read_run
from harness.study import decoded_trials, following_real_alpha, later_runs_auc, learning, reward_rate

RULES = {
    "percentile, 40%, `power` up": (0.4, "power", {"threshold": "percentile"}, 0.0),
    "percentile, 70%, `envelope` down": (0.7, "envelope", {"threshold": "percentile", "direction": "down"}, 0.0),
    "staircase, 40%, `power` up": (0.4, "power", {"threshold": "staircase"}, 0.0),
    "staircase, 25%, `envelope` up, held 0.2 s": (0.25, "envelope", {"threshold": "staircase"}, 0.2),
}
CHANNELS = {"all channels": ".", "21 central channels": r"(?i)(FC|C|CP)[1-6z]"}


def each(work, items):
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        return np.array(list(pool.map(work, items)))


def envelope():
    rows = []
    for eyes, run, delay in (("closed", EYES_CLOSED, 0.07), ("open", EYES_OPEN, 0.07), ("closed", EYES_CLOSED, 0)):
        fits, lags, errors = each(partial(following_real_alpha, run=run, envelope_delay=delay), people_with(run)).T
        figures = f"{fits.mean():.2f} ({fits.min():.2f})", f"{1e3 * lags.mean():.0f} ({1e3 * lags.max():.0f})"
        rows.append([eyes, delay, *figures, f"{np.degrees(errors.mean()):.0f}"])
    table(["eyes", "`envelope_delay`", "correlation (worst)", "lag in ms (worst)", "phase error in degrees"], rows)


def rates():
    rows = []
    for name, (target, value, rule, hold) in RULES.items():
        work = partial(reward_rate, signal_name=value, rule={**rule, "rate": target}, hold=hold, grid=8)
        shares = each(work, people_with(EXECUTED[0]))
        rows.append([name, f"{shares.mean():.1%}", f"{shares.min():.1%} to {shares.max():.1%}"])
    table(["rule", "rewarded", "range over people"], rows)


def rival_aucs(person, runs, labels):
    """At 7 to 30 Hz, fitted anew before each trial to all earlier ones."""
    (start, stop), sections = Session.TRIAL, signal.butter(3, (7, 30), "bandpass", fs=SFREQ, output="sos")
    trials, epochs = [], []
    for index, run in enumerate(read_run(person, number) for number in runs):
        filtered = 1e6 * signal.sosfilt(sections, run.samples - run.samples[:, :1])
        for onset, label in run.cues:
            if label in labels and (first := round((onset + start) * SFREQ)) + 3 * SFREQ < filtered.shape[1]:
                trials.append((index, label))
                epochs.append(filtered[:, first : first + round((stop - start) * SFREQ)])
    is_first = [own == labels[0] for _, own in trials]

    def scored(make, covariances):
        for at in [at for at, (index, _) in enumerate(trials) if index]:
            fitted = make()[1:].fit(covariances[:at], is_first[:at])
            yield *trials[at], fitted.decision_function(covariances[at : at + 1])[0]

    picks = [[bool(re.match(pattern, name)) for name in run.info.ch_names] for pattern in CHANNELS.values()]
    return [
        later_runs_auc(scored(make, Covariances("oas").transform(np.array(epochs)[:, picked])), labels[0])
        for picked in picks
        for make in CLASSIFIERS.values()
    ]


def _aucs(person, runs):
    labels = "T1", "T2"
    trials, imager = decoded_trials(person, runs, labels)
    return [later_runs_auc(trials, labels[0]), *rival_aucs(person, runs, labels), imager.decoder.auc]


def decoder():
    columns = [each(partial(_aucs, runs=runs), people_with(runs[0])).T for runs in (EXECUTED, IMAGINED)]
    rivals = [f"{name}, {channels}" for channels in CHANNELS for name in CLASSIFIERS]
    names = ["rtsource", *rivals, "rtsource's own report, from its third trial on"]
    rows = [[name, *(mean_and_interval(own[at], ".2f") for own in columns)] for at, name in enumerate(names)]
    leads = [own[0] - own[1 + own[1:-1].mean(axis=1).argmax()] for own in columns]
    rows.append(["rtsource less the best rival", *(mean_and_interval(lead, "+.2f") for lead in leads)])
    table(["left or right", "executed", "imagined"], rows)


def participant():
    rows = []
    for scenario in ("neurofeedback", "neurofeedback-sham"):
        gains, scores = each(partial(learning, scenario=scenario), range(12)).T
        spread = f"{gains.min():+.1f} to {gains.max():+.1f}"
        rows.append([f"`{scenario}`", mean_and_interval(gains, "+.1f"), spread, f"{scores.mean():.0f}"])
    table(["scenario", "dB over the baseline", "range", "rewards"], rows)


def main():
    mne.set_log_level("error")
    parts = {part.__name__: part for part in (envelope, rates, decoder, participant)}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
