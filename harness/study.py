"""Studies of envelopes, protocols and the decoder, which tests and benchmarks share."""

import tempfile
from pathlib import Path

import numpy as np
import tomli_w
from scipy import signal

from harness.people import EXECUTED, HAND_PRESETS, SFREQ, Session, auc, read_run, streamed, template_imager
from rtsource import Imager, Settings
from rtsource.cli.demo import demonstration
from simulators.headset import Headset
from simulators.scenario import load_scenario
from simulators.synthetic import LEFT, at_rate, simulate
from simulators.systems import dipole_fields, system_named

ALPHA = (8, 13)


def load_protocol(imager, **protocol):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "protocol.toml")).write_text(tomli_w.dumps(protocol))
        imager.load_protocol(path)


def following_real_alpha(person, run, system="eeg64", **settings):
    """The best correlation within 100 ms, the lag of the very best in seconds, and the phase's error in radians.

    The person's POz, with all its background, drives a source whose alpha has 30 nAm RMS. The truth is the zero-phase
    analytic signal of that source.
    """
    recorded = read_run(person, run)
    course = recorded.samples[recorded.info.ch_names.index("Poz.")] - recorded.samples.mean(axis=0)
    course = course - course.mean()
    truth = signal.hilbert(signal.sosfiltfilt(signal.butter(4, ALPHA, "bandpass", fs=SFREQ, output="sos"), course))
    info, noise = simulate(system, len(course) / SFREQ + 1, SFREQ, sources=[], seed=person)
    field = dipole_fields(info, np.array([LEFT]), np.array([[0.0, 1.0, 0.0]]))
    samples = noise[:, : len(course)] + field * course * 30e-9 / truth.real.std()
    regions = {"source": {"center": LEFT, "radius": 0.015}}
    imager = Imager(info, Settings(**{"grid": 10, "rate": 10, "regions": regions, **settings}))
    frames = imager.push(samples)
    ours = np.concatenate(
        [np.multiply(r.envelope, np.exp(1j * np.array(r.phase))) for r in (f.regions["source"] for f in frames)]
    )
    start, end = 5 * SFREQ, min(len(ours), len(truth)) - SFREQ
    fits = [np.corrcoef(abs(truth[start:end]), abs(ours[start + lag : end + lag]))[0, 1] for lag in range(SFREQ // 2)]
    delay = round(imager.settings.envelope_delay * SFREQ)
    turned = ours[start + delay : end + delay] * truth[start:end].conj()
    # A course's sign is arbitrary.
    errors = np.angle(turned * np.sign(turned.real.sum()))
    return (
        max(fits[: SFREQ // 10 + 1]),
        np.argmax(fits) / SFREQ,
        np.average(np.abs(errors), weights=abs(truth[start:end])),
    )


def reward_rate(person, signal_name, rule, hold=0.0, run=EXECUTED[0], **settings):
    """The share of the judged frames that are rewarded, over two minutes of real EEG."""
    recorded = read_run(person, run)
    imager = template_imager(recorded.info, regions=HAND_PRESETS, **settings)
    reward = {"hold": hold, "rules": [{"signal": f"left.{signal_name}", **rule}]}
    load_protocol(imager, autostart=True, rewards={"r": reward}, blocks=[{"name": "b", "seconds": 200, "reward": "r"}])
    return np.mean(
        [frame.protocol.reward for frame in imager.push(recorded.samples) if frame.protocol.value is not None]
    )


def decoded_trials(person, runs, labels=("T1", "T2"), **settings):
    """Each trial's run, label, and the mean probability of the first label in the frames whose last second lies in it.

    A trial's marker is given only once the trial is over, so nothing of it is known while it is decoded.
    """
    recorded, (start, stop) = [read_run(person, run) for run in runs], Session.TRIAL
    imager = template_imager(recorded[0].info, decode=("first", "other"), condition_window=Session.TRIAL, **settings)
    trials = []
    for index, run in enumerate(recorded):
        times, told = 200.0 * index + np.arange(run.samples.shape[1]) / SFREQ, []
        cues = [
            (times[0] + onset, label)
            for onset, label in run.cues
            if label in labels and times[0] + onset + stop < times[-1]
        ]
        for frame in streamed(imager, run.samples, times):
            if cues and start + 1 <= frame.timestamp - cues[0][0] <= stop:
                told.append(frame.decoded["first"] if frame.decoded else np.nan)
            elif cues and frame.timestamp - cues[0][0] > stop:
                onset, label = cues.pop(0)
                trials.append((index, label, np.mean(told)))
                imager.mark(onset, "first" if label == labels[0] else "other")
                told = []
    return trials, imager


def later_runs_auc(trials, first):
    later = [(label == first, score) for index, label, score in trials if index]
    return auc(*map(np.array, zip(*later, strict=True)))


def learning(seed, scenario, seconds=170):
    """Decibels by which the demo's participant has raised the region's power, in the last minute over the baseline."""
    name, settings = demonstration(Settings(grid=14, rate=10), scenario)
    headset = Headset(at_rate(system_named("eeg64"), 100), load_scenario(name).model_copy(update={"seed": seed}))
    imager, frames, blocks = Imager(headset.info, settings), [], headset.blocks()
    for _ in range(seconds * 10):
        frames += imager.push(np.hstack([next(blocks).samples for _ in range(5)]))
        for event in imager.take_events():
            if event.kind == "reward":
                headset.rewarded.release()
    before, after = (
        np.mean([np.log10(frame.regions["alpha"].power) for frame in frames if low < frame.timestamp <= high])
        for low, high in ((3, 20), (seconds - 60, seconds))
    )
    return 10 * (after - before), imager.protocol.score
