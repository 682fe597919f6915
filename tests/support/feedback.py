"""Motor imagery trials, judged by the laterality index alone."""

import numpy as np

from rtsource import Imager, Settings
from simulators.headset import Headset
from simulators.scenario import load_scenario
from simulators.systems import system_named
from tests.support.recordings import at_rate
from tests.support.synthetic import record

HANDS = {
    "regions": {"left motor": {"preset": "left-hand-motor"}, "right motor": {"preset": "right-hand-motor"}},
    "pairs": {"motor": ("left motor", "right motor")},
}
HANDS_TOML = """
pairs.motor = ["left motor", "right motor"]
regions."left motor".preset = "left-hand-motor"
regions."right motor".preset = "right-hand-motor"
"""
SIGN = {"left hand": 1, "right hand": -1}
REST_SECONDS = 12


def imagery(system, trials, sfreq=200):
    """A rest that a marker makes the baseline, then the scenario's trials: info, samples and (seconds, label)."""
    info, scenario = at_rate(system_named(system), sfreq), load_scenario("motor-imagery")
    rest = scenario.phases[0].model_copy(update={"label": "baseline", "duration": REST_SECONDS})
    phases = (rest, *scenario.phases * (trials // 2 + 1))
    samples, markers = record(Headset(info, scenario.model_copy(update={"phases": phases})), REST_SECONDS + 5 * trials)
    return info, samples, [(time, marker.label) for time, marker in markers]


def run_imagery(info, samples, markers, **settings):
    imager = Imager(info, Settings(**{**HANDS, "baseline_seconds": REST_SECONDS - 1, **settings}))
    for marker in markers:
        imager.mark(*marker)
    return imager, imager.push(samples)


def indices_by_trial(frames, markers):
    """(trials, maps of the 3 s after each cue), signed so that the right answer is positive."""
    times = np.array([frame.timestamp for frame in frames])
    indices = np.array([frame.pairs["motor"].laterality for frame in frames])
    starts = [(np.searchsorted(times, onset), SIGN[label]) for onset, label in markers if label in SIGN]
    return np.array([sign * indices[start : start + 60] for start, sign in starts])
