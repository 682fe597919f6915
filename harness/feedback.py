"""Motor imagery trials, judged by the laterality index alone."""

import numpy as np

from rtsource import Imager, Settings
from simulators.headset import Headset
from simulators.scenario import Scenario, load_scenario
from simulators.synthetic import LEFT, at_rate, record
from simulators.systems import system_named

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


def doubling(spans, seed, **region):
    """The hand preset's moment in each span of seconds after its source doubles, over that in the 20 s before.

    The data comes from a sphere, and is imaged with the template.
    """
    before, after = 40, max(stop for _, stop in spans)
    scenario = Scenario(
        sources=[{"name": "left", "position": LEFT, "frequency": 10.5}],
        phases=[{"label": "rest", "duration": before}, {"label": "up", "duration": after + 1, "gains": {"left": 2}}],
        seed=seed,
    )
    headset = Headset(at_rate(system_named("eeg64"), 100), scenario)
    regions = {"hand": {"preset": "left-hand-motor", **region}}
    imager = Imager(headset.info, Settings(head="template", grid=8, rate=2, regions=regions))
    imager.record_baseline(15)
    frames = imager.push(record(headset, before + after)[0])
    times, powers = np.transpose([(frame.timestamp - before, frame.regions["hand"].power) for frame in frames])
    first, *later = (powers[(times >= start) & (times <= stop)].mean() for start, stop in [(-20, 0), *spans])
    return np.sqrt(np.divide(later, first))
