"""Limits refuse before allocating, and no input makes a parser fail other than with a sentence."""

import re
import tracemalloc
from contextlib import suppress
from dataclasses import replace

import mne
import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.scoring import image
from rtsource import Imager, RtsourceError, Settings
from rtsource.input.channels import resolve
from rtsource.input.description import parse_description
from rtsource.output.wire import Packet, read_map
from rtsource.run.planning import plan
from simulators.describe import describe
from simulators.synthetic import at_rate, simulate
from simulators.systems import system_named

seeded = settings(derandomize=True, max_examples=100, deadline=None, database=None)


def many_magnetometers(count):
    info = system_named("opm")
    channels = [{**info["chs"][index % 128], "ch_name": f"M{index}"} for index in range(count)]
    return mne.Info({**info, "chs": channels, "ch_names": [channel["ch_name"] for channel in channels], "nchan": count})


@pytest.mark.parametrize(
    ("count", "sfreq", "given", "complaint"),
    [
        (3000, 1000, {}, "3,000 channels is over the limit"),
        (1500, 1000, {}, "1,500 imaged channels"),
        (128, 1e6, {}, "1,000,000 Hz"),
        (1000, 1000, {"grid": 2}, "points times channels"),
        (128, 1000, {"grid": 2, "sphere": (0, 0, 0.04, 0.105)}, "points is over"),
        (128, 20_000, {"band": (3000, 4000), "short_window": 0.1, "long_window": 600}, "values in a window"),
        (128, 1000, {"short_window": 100, "long_window": 100}, "samples in the short window"),
        (128, 1000, {"long_window": 1e4}, "less than or equal to 600"),
        (128, 1000, {"rate": 900}, "less than or equal to 500"),
        (128, 1000, {"regions": {str(name): {"preset": "left-visual"} for name in range(65)}}, "at most 64"),
    ],
)
def test_past_a_limit_nothing_large_is_allocated(count, sfreq, given, complaint):
    info = at_rate(many_magnetometers(count), sfreq)
    tracemalloc.start()
    try:
        with pytest.raises(RtsourceError, match=complaint):
            Imager(info, Settings.load(**given))
        assert tracemalloc.get_traced_memory()[1] < 150e6
    finally:
        tracemalloc.stop()


@pytest.fixture(scope="module")
def description():
    raw = mne.io.RawArray(np.eye(10), mne.pick_info(system_named("opm"), range(10)))
    return describe("probe", raw.add_proj(mne.compute_proj_raw(raw, duration=None, n_mag=1)).info).as_xml()


ODD = [
    "",
    " ",
    "nan",
    "inf",
    "-1",
    "0",
    "1e999",
    "1e300",
    "99999999999999999999",
    "true",
    "1 2 3",
    "eeg",
    "string",
    "<",
    "é",
]


@seeded
@given(st.data())
def test_a_damaged_description_is_imaged_or_refused(description, data):
    # A kind of field is drawn first, or the many coordinates would crowd out the rest.
    for _ in range(data.draw(st.integers(1, 3))):
        tag = data.draw(st.sampled_from(sorted(set(re.findall(r"<(\w+)>[^<]*</", description)))))
        field = data.draw(st.sampled_from(list(re.finditer(rf"(?<=<{tag}>)[^<]*(?=</)", description))))
        text = data.draw(st.sampled_from(ODD) | st.text(max_size=5))
        description = description[: field.start()] + text + description[field.end() :]
    with suppress(RtsourceError):
        source = resolve(parse_description(description), Settings())
        assert np.isfinite(source.scales).all()
        assert np.isfinite(plan(source.info, Settings(grid=30)).space.positions).all()


@pytest.fixture(scope="module")
def frame():
    return image(*simulate("opm", 1.1), grid=30)[1][-1]


@seeded
@given(
    values=st.lists(st.floats(width=32)),
    seq=st.integers(0, 2**63),
    method=st.text(),
    timestamp=st.floats(allow_nan=False),
)
def test_a_map_survives_the_wire(frame, values, seq, method, timestamp):
    sent = replace(frame, values=np.array(values, np.float32), seq=seq, method=method, timestamp=timestamp)
    received = read_map(Packet.of(sent).map)
    np.testing.assert_array_equal(received["values"], sent.values)
    assert (received["seq"], received["method"], received["timestamp"]) == (seq, method, timestamp)


@seeded
@given(st.data())
def test_a_damaged_map_is_read_or_refused(frame, data):
    message = Packet.of(frame).map
    junk = st.recursive(st.none() | st.integers(-9, 9) | st.text() | st.binary(), st.lists, max_leaves=4)
    fields = msgpack.unpackb(message)
    cut = data.draw(st.integers(0, 200))
    damaged = st.builds(lambda key, value: msgpack.packb({**fields, key: value}), st.sampled_from(list(fields)), junk)
    damaged |= st.builds(lambda piece: message[:cut] + piece + message[cut + 1 :], st.binary(max_size=4))
    with suppress(RtsourceError):
        assert read_map(data.draw(damaged | st.binary() | junk.map(msgpack.packb)))["values"].dtype == np.float32
