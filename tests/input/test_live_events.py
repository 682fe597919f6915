"""Marker streams, trigger channels and bursts, over real LSL."""

import re
import threading
import time
from contextlib import contextmanager

import numpy as np
import pylsl
import pytest

from harness.eeg import CAP, RATE, eeg, trials_in
from harness.marker_streams import CUES, KINDS, trigger_channel
from harness.processes import rtsource, unique, wait_for
from rtsource.input import lsl
from rtsource.input.markers import MarkerInlet


def outlet_like(name, xml):
    def field(tag):
        return re.search(f"<{tag}>(.*?)<", xml)[1]

    count, rate = int(field("channel_count")), float(field("nominal_srate"))
    info = pylsl.StreamInfo(name, field("type"), count, rate, field("channel_format"), name)
    if labels := re.findall("<label>(.*?)<", xml):
        info.set_channel_labels(labels)
    return pylsl.StreamOutlet(info)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_marker_stream_gives_the_events_that_its_recording_does(kind):
    stream, events = KINDS[kind](name := unique("cues"), 1000), []
    outlet = outlet_like(name, stream.xml)
    inlet = MarkerInlet(wait_for(lambda: lsl.only_named(name, lsl.visible_streams(0.2))))
    for row, stamp in zip(stream.rows, stream.stamps, strict=True):
        outlet.push_sample(list(row), stamp)
    wait_for(lambda: events.extend(inlet.pull(0.1)) or len(events) >= len(CUES), 10)
    assert [(round(event.time - 1000, 2), event.label) for event in events + inlet.pull(0.1)] == CUES


@contextmanager
def wireless_amplifier(name):
    """In Unix time, and stamped on arrival after a stall of 0.7 s in every two. Its cues come twice."""
    info = pylsl.StreamInfo(name, "EEG", 33, RATE, "float32", name)
    info.set_channel_labels([*CAP, "TRIGGER"])
    samples, stopping = pylsl.StreamOutlet(info), threading.Event()
    markers = pylsl.StreamOutlet(pylsl.StreamInfo(f"{name}-markers", "Markers", 1, 0, "int32", f"{name}-markers"))
    rows = np.vstack([1e6 * eeg()[0], trigger_channel()]).T.astype(np.float32)

    def send():
        samples.wait_for_consumers(60)
        markers.wait_for_consumers(60)
        start = time.time()
        for first in range(0, 100 * RATE, 10):
            due = (first + 9) / RATE
            if stopping.wait(max(0, start + max(due, due // 2 * 2 + 0.7 * (due > 2)) - time.time())):
                return
            samples.push_chunk(
                np.ascontiguousarray(rows[first % 2400 :][:10] * [*[1] * 32, first < 2400], np.float32), time.time()
            )
            for onset, label in [*CUES, (6.0, "9")]:
                if first == round(onset * RATE):
                    markers.push_sample([int(label)], start + onset)

    (thread := threading.Thread(target=send)).start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def test_a_wireless_amplifier_with_triggers_and_markers_on_its_own_clock_is_imaged_and_replays(processes, tmp_path):
    with wireless_amplifier(name := unique("wireless")):
        service = processes.serve(name, "--grid", 14, "--record", tmp_path / "run.xdf", "--record-samples")
        service.wait_for_maps()
        wait_for(lambda: service.status()["samples"] > 11.5 * RATE)
        trials, status = service.get("/v1/conditions").json(), service.status()
        assert service.interrupt() == 0
    assert trials == {"3": 2, "1234567": 1, "9": 1}
    assert status["seq"] >= 20 * (status["samples"] / RATE - 1) - 20
    assert "maps resume when" not in service.output
    assert rtsource("image", tmp_path / "run.xdf", "--out", tmp_path / "maps.npz").returncode == 0
    assert trials_in(np.load(tmp_path / "maps.npz")) == trials
