"""What becomes of each piece of an experiment's state, on each thing that can happen to it."""

import io
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest

from harness.runs import HAND, Rig, placed
from harness.scoring import error_mm
from rtsource import RtsourceError, Settings
from simulators.synthetic import LEFT

EVENTS = {
    "the stream reconnects": lambda rig: rig.connect(),
    "it returns at another rate, or less a few channels": lambda rig: rig.connect(sfreq=250, without=3),
    "it returns with a new head position": lambda rig: rig.connect(shift_mm=-10),
    "it returns with other sensors": lambda rig: rig.connect("eeg64"),
    "a further band is added": lambda rig: rig.run.update(bands={"beta": (13, 30)}),
    "the band changes": lambda rig: rig.run.update(band=(9, 12)),
    "the method changes": lambda rig: rig.run.update(method="nai"),
    "a channel leaves": lambda rig: rig.feed(0.25, "nan@0"),
    "the head moves": lambda rig: rig.move_head(12),
    "a new participant": lambda rig: rig.new_participant("second"),
}
PIECES = (
    "baseline",
    "baseline being recorded",
    "trials",
    "waiting markers",
    "head position",
    "smoothed",
    "long window",
)
FATES = {
    "the stream reconnects": "kept | kept | kept | kept | kept | kept | anew",
    "it returns at another rate, or less a few channels": "kept | kept | kept | kept | kept | kept | anew",
    "it returns with a new head position": "stale | anew | doubted | kept | dropped | kept | anew",
    "it returns with other sensors": "set aside | anew | dropped | kept | dropped | kept | anew",
    "a further band is added": "kept | kept | kept | kept | kept | kept | kept",
    "the band changes": "kept | kept | dropped | kept | kept | anew | kept",
    "the method changes": "kept | kept | kept | kept | kept | kept | kept",
    "a channel leaves": "kept | kept | kept | kept | kept | kept | kept",
    "the head moves": "stale | anew | doubted | kept | replaced | kept | anew",
    "a new participant": "dropped | dropped | dropped | dropped | dropped | anew | anew",
}
WORDS_IN_A_NOTE = {
    ("baseline", "stale"): "from a head position",
    ("baseline", "set aside"): "set aside",
    ("baseline being recorded", "anew"): "recording started over",
    ("trials", "doubted"): "Some trials are from before",
    ("trials", "dropped"): "trials started over",
    ("head position", "dropped"): "head position that was given",
}


def midway(**settings):
    """A rig with some of everything, and its last frame."""
    rig = Rig(regions={"hand": {**HAND["hand"], "smoothing": 1000}}, **settings)
    rig.move_head(2)
    rig.run.record_baseline(5)
    rig.run.mark(rig.now + 6, "seen")
    rig.feed(11)
    rig.run.record_baseline(12)
    frame = rig.feed(6)[-1]
    rig.run.mark(rig.now + 0.5, "waiting")
    return rig, frame


def position_of(rig):
    position = rig.run.setup.array.device_to_head
    shifts = {"kept": 2, "replaced": 12}
    fates = (
        fate
        for fate, mm in shifts.items()
        if np.array_equal(position, placed("axial160", 200, mm)["dev_head_t"]["trans"])
    )
    return next(fates, "dropped")


@pytest.mark.parametrize("event", EVENTS)
def test_the_fate_of_each_piece(event):
    rig, before = midway()
    EVENTS[event](rig)
    progress = rig.run.baseline.recording
    after = rig.feed(4, gain=1.5)[-1]  # An average that starts anew shows the gain at once.
    notes, trials = " ".join(rig.run.notes), rig.run.conditions
    smoothed = after.regions["hand"].smoothed.power / before.regions["hand"].smoothed.power

    in_use = "stale" if "stale_baseline" in after.quality.flags else "kept"
    fates = [
        in_use if after.regions["hand"].percent is not None else "set aside" if "set aside" in notes else "dropped",
        "dropped" if progress is None else "kept" if progress > 0.49 else "anew",
        "dropped" if "seen" not in trials else "doubted" if "Some trials" in notes else "kept",
        "kept" if "waiting" in trials else "dropped",
        position_of(rig),
        "kept" if smoothed == pytest.approx(1, abs=0.02) else "anew",
        "kept" if after.quality.independent_samples > before.quality.independent_samples else "anew",
    ]
    assert " | ".join(fates) == FATES[event]
    assert after.seq > before.seq
    if event != "a new participant":
        said = [WORDS_IN_A_NOTE.get(pair, "") for pair in zip(PIECES, fates, strict=True)]
        assert [words for words in said if words not in notes] == []
    is_carried_over = event.startswith(("the stream", "it returns")) and fates[0] != "set aside"
    assert ("start a new participant" in notes) == is_carried_over


def test_the_docs_have_that_table():
    page = (Path(__file__).parents[2] / "docs" / "experiments.md").read_text()
    assert [event for event, fates in FATES.items() if f"| {event} | {fates} |" not in page] == []


@pytest.mark.parametrize("event", list(EVENTS)[:2] + list(EVENTS)[4:8])
def test_what_is_kept_still_gives_the_right_values(event):
    rig, _ = midway(grid=8)
    EVENTS[event](rig)
    old_baseline, new_baseline = rig.feed(5.5)[-8:], rig.feed(6)[-8:]
    assert rig.run.baseline.seconds == pytest.approx(12, abs=0.01)
    for frames in (old_baseline, new_baseline):
        assert abs(np.mean([frame.regions["hand"].percent for frame in frames])) < 15
    for label in rig.run.conditions:
        assert error_mm(rig.run.source_space.positions, rig.run.condition_map(label), LEFT) < 10


def test_a_baseline_that_was_set_aside_returns_with_its_sensors():
    rig, _ = midway()
    rig.connect("eeg64")
    rig.connect("axial160")
    assert abs(rig.feed(5)[-1].regions["hand"].percent) < 25


def test_the_next_participant_is_found_where_the_stream_says_and_gets_nothing_of_the_last():
    rig = Rig(grid=8)
    rig.move_head(2)
    rig.run.record_baseline(4)
    rig.feed(6)
    rig.connect(shift_mm=-17)
    frame = rig.feed(6)[-1]
    assert error_mm(rig.run.source_space.positions, frame.values, LEFT) < 10
    assert "stale_baseline" in frame.regions["hand"].flags
    rig.new_participant()
    frame = rig.feed(6)[-1]
    assert (frame.quality.flags, frame.regions["hand"].percent) == ((), None)
    assert "The head position is from before this participant" in " ".join(rig.run.notes)


def test_a_baseline_says_when_and_for_whom_and_is_not_another_persons_in_silence(tmp_path):
    rig = Rig("eeg64")
    rig.new_participant("<b>first</b>")
    rig.run.record_baseline(4)
    rig.feed(6)
    rig.run.save_baseline(path := tmp_path / "rest.npz")
    assert abs(datetime.fromisoformat(rig.run.baseline.recorded_at) - datetime.now(UTC)) < timedelta(minutes=10)

    later = Rig("eeg64", baseline=path, bad_channels=["Oz"])
    assert (later.run.baseline, later.run.settings.baseline) == (rig.run.baseline, path)
    assert "recorded for '<b>first</b>'" in later.run.notes[-1]
    later.new_participant("second")
    later.connect()
    assert (later.run.baseline.seconds, later.run.settings.baseline) == (None, None)
    assert "may describe the last participant: bad_channels" in " ".join(later.run.notes)


def test_a_band_beyond_the_baseline_gives_no_change_and_says_so():
    rig = Rig()
    rig.run.record_baseline(4)
    rig.feed(6)
    rig.run.save_baseline(saved := io.BytesIO())
    rig.run.update(bands={"gamma": (35, 45)})
    hand = rig.feed(2)[-1].regions["hand"]
    assert (abs(hand.percent) < 25, hand.bands["gamma"].percent) == (True, None)
    assert "does not hold 35 to 45 Hz" in rig.run.notes[-1]
    with pytest.raises(RtsourceError, match="holds 1 to 40 Hz"):
        rig.run.update(band=(35, 45), method="contrast")
    rig.run.update(band=(35, 45))
    with pytest.raises(RtsourceError, match="holds 1 to 40 Hz"):
        rig.run.load_baseline(io.BytesIO(saved.getvalue()))


def test_a_band_that_the_returning_stream_cannot_take_can_be_changed_back():
    rig = Rig()
    rig.run.update(band=(60, 90))
    with pytest.raises(RtsourceError, match="Nyquist"):
        rig.connect(sfreq=128)
    rig.run.update(band=(8, 13))
    rig.connect(sfreq=128)
    assert rig.feed(2)[-1].band == (8, 13)


def test_a_baseline_takes_nothing_from_before_it_was_asked_for():
    rig = Rig()
    rig.feed(2)
    rig.run.record_baseline(4)
    rig.feed(3)
    assert rig.run.baseline.recording == pytest.approx(0.75, abs=0.02)


def test_the_set_up_is_saved_for_the_next_day(tmp_path):
    rig = Rig("eeg64")
    regions = {**HAND, 'a "quoted".name': {"preset": "left-visual", "frozen": True}}
    rig.run.update(band=(9, 12), regions=regions, pairs={"both": tuple(regions)})
    rig.run.settings.save(tmp_path / "tomorrow.toml")
    assert Settings.load(tmp_path / "tomorrow.toml") == rig.run.settings
