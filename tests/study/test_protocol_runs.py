"""Protocols on whole runs: their recordings, replays and reports, real EEG, and the simulated participant."""

import csv
import json
from html.parser import HTMLParser

import numpy as np
import pytest
import pyxdf

from harness.processes import rtsource
from harness.runs import HAND, Rig
from harness.study import learning, reward_rate
from rtsource import RtsourceError, Settings
from rtsource.formats.earlier_runs import plan_of
from rtsource.formats.recording import Recorder
from rtsource.offline.image import image_recording
from rtsource.offline.report.write import write_report
from rtsource.output.wire import Packet
from rtsource.settings.protocol import Protocol

MARKUP, FORMULA = "<script>alert(1)</script>$x^$", "=1+1\t<b>"
REGIONS = {FORMULA: HAND["hand"]}
RULE = {"signal": f"{FORMULA}.envelope", "threshold": "staircase", "rate": 0.5}
CYCLE = [{"name": MARKUP, "seconds": 4, "reward": "r"}, {"name": "rest", "seconds": 3, "jitter": 1}]
PROTOCOL = {
    "seed": 3,
    "rewards": {"r": {"rules": [RULE], "period": 0.25, "schedule": "variable-ratio", "every": 2}},
    "blocks": [{"name": "baseline", "seconds": 6, "baseline": True}, {"blocks": CYCLE, "repeat": 4}],
    "sham": {"block": "baseline", "by": "block"},
}


class Recorded(Rig):
    def __init__(self, folder, protocol=PROTOCOL, seed=0, **settings):
        super().__init__("eeg64", seed, **{"regions": REGIONS, "rate": 10, **settings})
        self.folder, self.recorder, self.log, self.frames = folder, None, [], []
        self.run.listeners.append(self.log.append)
        self.run.protocol.use(plan_of(Protocol.model_validate(protocol), lambda name: folder / name))

    def record(self, name, with_samples=True):
        self.recorder, self.log[:], self.frames = Recorder(self.folder / name, with_samples, lambda: self.now), [], []
        self.run.start_journal(self.recorder)

    def go(self, seconds, *faults):
        for _ in range(round(seconds * 10) if not faults else 1):
            for frame in self.feed(seconds if faults else 0.1, *faults, newest_only=True):
                self.frames.append(frame)
                if self.recorder:
                    self.recorder.frame(frame, Packet.of(frame).summary)

    def close(self):
        self.run.stop_journal()
        self.recorder.close()
        return self.folder / self.recorder.name

    def times(self, kind):
        return [entry.timestamp for entry in self.log if entry.kind == kind]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    rig = Recorded(tmp_path_factory.mktemp("runs"), decode=(MARKUP, "rest"))
    rig.record("whole.xdf")
    rig.new_participant(MARKUP)
    rig.go(4)
    rig.run.protocol.act("start")
    rig.go(8)
    rig.run.protocol.act("pause")
    rig.go(1)
    rig.run.protocol.act("start")
    rig.run.judge_lateness = lambda timestamp: 1013.4 < timestamp < 1014.9
    rig.go(3)
    rig.now += 5  # A gap.
    rig.go(30)
    rig.path = rig.close()
    return rig


def replayed(path, **settings):
    image_recording(path, out := path.with_suffix(".npz"), Settings(**settings), lambda *_: None)
    with np.load(out) as stored:
        return dict(stored)


def column(stored, label):
    return stored["region_values"][:, stored["region_labels"].tolist().index(label)]


def test_a_run_goes_through_its_blocks_and_they_are_its_conditions(whole):
    assert whole.frames[-1].protocol.state == "finished"
    assert whole.frames[-1].protocol.score == len(whole.times("reward")) > 5
    assert whole.run.baseline.seconds == 6
    assert whole.run.conditions["rest"] == 4
    assert whole.run.decoder.state().trials["rest"] == 3  # The gap took one.


def test_no_late_or_flagged_frame_is_rewarded(whole):
    flagged = [frame for frame in whole.frames if frame.quality.flags and frame.protocol.display != "none"]
    assert sum("late" in frame.quality.flags for frame in flagged) > 10
    assert not any(frame.protocol.reward or frame.timestamp in whole.times("reward") for frame in flagged)


def test_a_replay_gives_the_same_rewards_and_probabilities(whole):
    stored = replayed(whole.path)
    np.testing.assert_allclose(stored["event_times"][stored["event_kinds"] == "reward"] + 1000, whole.times("reward"))
    np.testing.assert_array_equal(column(stored, "protocol.score"), [frame.protocol.score for frame in whole.frames])
    live = [(frame.decoded or {}).get("rest", np.nan) for frame in whole.frames]
    assert np.isfinite(live).sum() > 100
    np.testing.assert_allclose(column(stored, "decoded.rest"), live, atol=1e-6)
    assert stored["event_shams"].sum() == 2


def test_so_does_a_recording_that_began_midway(tmp_path):
    rig = Recorded(tmp_path, decode=(MARKUP, "rest"), relative_bands={"main": (-2, 2.5)})
    rig.run.protocol.act("start")
    rig.go(23)
    assert rig.run.protocol_state.score
    rig.record("midway.xdf")
    rig.go(15)
    stored = replayed(rig.close())
    assert rig.times("reward")
    np.testing.assert_array_equal(column(stored, "protocol.score"), [frame.protocol.score for frame in rig.frames])
    np.testing.assert_allclose(
        column(stored, "decoded.rest")[-50:], [f.decoded["rest"] for f in rig.frames[-50:]], atol=1e-6
    )
    assert len(write_report(tmp_path / "midway.xdf", tmp_path / "midway.html", False, lambda *_: None)) == 5


def test_another_reader_finds_cues_and_rewards_as_markers_and_the_sham_in_the_log(whole):
    streams = {stream["info"]["name"][0]: stream for stream in pyxdf.load_xdf(whole.path, synchronize_clocks=False)[0]}
    labels = [label for (label,) in streams["rtsource-markers"]["time_series"]]
    assert (labels.count("reward"), labels.count(MARKUP)) == (len(whole.times("reward")), 4)
    entries = [json.loads(text) for (text,) in streams["rtsource-protocol"]["time_series"]]
    assert {entry["is_sham"] for entry in entries if entry["kind"] == "judgement"} == {True, False}
    assert not any("sham" in text for (text,) in streams["rtsource-summaries"]["time_series"])


def test_an_earlier_run_gives_its_thresholds_and_its_feedback_as_a_sham(whole):
    judgements = [entry for entry in whole.log if entry.kind == "judgement" and entry.shown]
    reward, blocks = (
        {"r": {"rules": [{"signal": RULE["signal"], "threshold": "carried"}]}},
        [{**CYCLE[0], "seconds": 9}],
    )
    protocol = {"rewards": reward, "blocks": blocks, "thresholds_from": "whole.xdf"}
    carried, yoked = (
        Recorded(whole.folder, protocol | more, seed=1) for more in ({}, {"sham": {"run": "whole.xdf", "share": 1}})
    )
    for rig in (carried, yoked):
        rig.go(4)
        rig.run.protocol.act("start")
        rig.go(5)
    assert {frame.protocol.threshold for frame in carried.frames[-40:]} == {judgements[-1].true.threshold}
    shown = [frame.protocol.value for frame in yoked.frames if frame.protocol.value]
    earlier = [entry.shown.value for entry in judgements if entry.seconds > 0.05]
    assert shown[:20] == earlier[:20]
    with pytest.raises(RtsourceError, match="holds no threshold"):
        Recorded(
            whole.folder, protocol | {"rewards": {"other": reward["r"]}, "blocks": [{**CYCLE[0], "reward": "other"}]}
        )


def test_a_new_participant_stops_the_protocol_and_gets_it_afresh(tmp_path):
    rig = Recorded(tmp_path)
    rig.run.protocol.act("start")
    rig.go(12)
    with pytest.raises(RtsourceError, match="under way"):
        rig.run.protocol.use(None)
    rig.new_participant("next")
    assert (rig.log[-1].kind, rig.run.protocol_state.state, rig.run.protocol_state.score) == ("stopped", "ready", 0)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def test_the_report_has_the_runs_figures_and_names_stay_text(whole, tmp_path):
    result = rtsource("report", whole.path, "--out", out := tmp_path / "run.html")
    assert result.returncode == 0, result.stderr
    page = Page(out.read_text())
    assert not {"script", "b"} & set(page.tags)
    assert len(page.links) == 6
    assert all(link.startswith("data:image/png") for link in page.links)
    for expected in (
        f"Participant: {MARKUP}",
        f"{MARKUP} against rest",
        f"{MARKUP} against baseline",
        "2 of those blocks had sham",
        "paused 1 times",
        "The decoder told",
    ):
        assert expected in page.text
    blocks, events = (rows_of(tmp_path / f"run_{name}.tsv") for name in ("blocks", "events"))
    assert [row["trial_type"] for row in blocks] == ["baseline", *[MARKUP, "rest"] * 4]
    assert sum(int(row["rewards"]) for row in blocks[1::2]) == len(whole.times("reward"))
    assert float(blocks[-1]["'=1+1 <b>.level"]) == pytest.approx(10 * np.log10(450), abs=3)
    assert list(events[0])[:3] == ["onset", "duration", "trial_type"]
    onsets = [float(row["onset"]) + 1000 for row in events if row["kind"] == "reward"]
    assert onsets == pytest.approx(whole.times("reward"), abs=1e-3)
    assert len(rows_of(tmp_path / "run_channels.tsv")) == 64
    assert "exists; choose another name" in rtsource("report", whole.path, "--out", out).stderr


@pytest.mark.parametrize("with_samples", [True, False])
def test_a_report_finds_a_change_between_markers(tmp_path, with_samples):
    rig = Recorded(tmp_path, grid=9, prune="off")
    rig.record("marked.xdf", with_samples)
    for label, gain in [("rest", 1.0), ("move", 0.0)] * 4:
        rig.run.mark(rig.now, label)
        rig.recorder.marker(label, rig.now)
        samples, times = rig.take(4)
        samples = samples - (1 - gain) * _source_part(samples)
        for frame in rig.run.push(samples, times):
            rig.recorder.frame(frame, Packet.of(frame).summary)
    write_report(rig.close(), tmp_path / "r.html", False, lambda *_: None)
    (fall,) = [row for row in rows_of(tmp_path / "r_peaks.tsv") if row["change"] == "fall"]
    assert fall["map"] == "move against rest"
    assert np.linalg.norm([float(fall[axis]) for axis in "xyz"] - np.array([-38, -22, 56])) < 25
    assert fall["label"].endswith("-lh")


def _source_part(samples):
    """The rig's source is the strongest thing at 10 Hz. This is 70% of it."""
    spectrum = np.fft.rfft(samples) * (np.abs(np.fft.rfftfreq(samples.shape[1], 1 / 200) - 10) < 1)
    axes, sizes, courses = np.linalg.svd(np.fft.irfft(spectrum), full_matrices=False)
    return 0.7 * sizes[0] * np.outer(axes[:, 0], courses[0])


@pytest.mark.parametrize(
    ("person", "rule", "hold"), [(2, {"rate": 0.4}, 0), (5, {"threshold": "staircase", "rate": 0.25}, 0.2)]
)
def test_an_adaptive_threshold_holds_its_rate_on_real_eeg(recordings, person, rule, hold):
    assert reward_rate(person, "envelope", rule, hold, grid=14, rate=10) == pytest.approx(rule["rate"], abs=0.05)


@pytest.mark.long
def test_the_simulated_participant_learns_from_true_feedback_and_not_from_sham():
    (true, true_score), (sham, sham_score) = (
        np.mean([learning(seed, name) for seed in (20, 21)], axis=0) for name in ("neurofeedback", "neurofeedback-sham")
    )
    assert true > 5 > sham, "in dB; on other seeds, each is about four deviations from it"
    assert sham_score == pytest.approx(true_score, rel=0.25)
