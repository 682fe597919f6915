"""Markers that come late, out of order, from a wrong clock or in floods."""

import numpy as np
import pytest

from harness.runs import Rig
from rtsource import RtsourceError

TRIALS = [(1004.0, "left"), (1007.0, "right"), (1010.0, "left")]


def marked(markers):
    rig = Rig("eeg64", rate=1)
    for marker in markers:
        rig.run.mark(*marker)
    return rig


@pytest.fixture(scope="module")
def on_time():
    rig = marked(TRIALS)
    rig.feed(14)
    return rig.run.condition_map("left", "right")


def test_markers_up_to_ten_seconds_late_and_out_of_order_give_the_same_maps(on_time):
    rig = marked([])
    rig.feed(14)
    for marker in reversed(TRIALS):
        rig.run.mark(*marker)
    assert rig.run.conditions == {"left": 2, "right": 1}
    np.testing.assert_allclose(rig.run.condition_map("left", "right"), on_time, atol=1e-3)


@pytest.mark.parametrize(
    ("others", "note"),
    [
        ([(1.8e9, "by the wall clock")], "over an hour ahead"),
        ([(3.0, "by a clock that starts at zero")], "over 10 s after their time"),
        ([(2e9 + index, "flood") for index in range(100_001)], "the furthest were dropped"),
        ([(1000 + index / 50, "tick") for index in range(700)], "those of 'tick' are cut short"),
    ],
    ids=["future", "past", "many waiting", "many open"],
)
def test_bad_markers_harm_no_others_and_get_a_note(on_time, others, note):
    rig = marked(others + TRIALS)
    rig.feed(14)
    np.testing.assert_allclose(rig.run.condition_map("left", "right"), on_time, atol=1e-3)
    assert note in " ".join(rig.run.notes)


def test_labels_past_the_32nd_get_a_note_whose_remedy_works():
    markers = [(1001 + index / 20, f"trial {index}") for index in range(32)] + TRIALS
    for wanted, is_counted in (((), False), (("left", "right"), True)):
        rig = Rig("eeg64", rate=1, conditions=wanted)
        for marker in markers:
            rig.run.mark(*marker)
        rig.feed(14)
        assert ("left" in rig.run.conditions, "32 conditions already" in " ".join(rig.run.notes)) == (
            is_counted,
            not is_counted,
        )


def test_a_late_baseline_marker_starts_the_baseline_then_and_says_so():
    rig = marked([])
    rig.feed(8)
    rig.run.mark(1003, "baseline")
    assert rig.run.baseline.recording == 0
    assert "came 5.0 s late" in rig.run.notes[-1]


def test_a_trial_goes_on_over_a_gap_but_ends_when_the_clock_steps_back():
    seconds = {}
    for step in (0.5, -3):
        rig = marked([(1004, "go")])
        rig.feed(5.5)
        rig.now += step
        rig.feed(8)
        (condition,) = rig.run._session.experiment.conditions(["go"])
        seconds[step] = round(condition.seconds, 1)
    assert seconds == {0.5: 1.5, -3: 0.5}


def test_a_marker_needs_a_time():
    with pytest.raises(RtsourceError, match="give a finite one"):
        marked([(np.nan, "go")])
