import mne
import numpy as np
import pytest

from rtsource import Settings
from rtsource.head.model import head_model
from rtsource.input.description import parse_description
from rtsource.sensors.whitening import Whitening
from simulators.describe import describe


@pytest.mark.parametrize("name", ["somMDYO-18av.ds", "vectorview-maxfiltered_raw_sss.fif", "yokogawa160.con"])
def test_a_description_carries_all_that_the_head_model_needs(recordings, name):
    original = mne.io.read_raw(recordings / name).info
    received = parse_description(describe("replay", original).as_xml()).info
    ours, theirs = (head_model(info, Settings(grid=30)) for info in (received, original))
    assert ours.sensors.names == theirs.sensors.names
    np.testing.assert_allclose(ours.space.positions, theirs.space.positions, atol=1e-7)
    gain = theirs.gain()
    np.testing.assert_allclose(ours.gain(), gain, atol=1e-5 * np.abs(gain).max())


def test_projectors_survive(vectorview):
    received = parse_description(describe("replay", vectorview.info).as_xml()).info
    subspace = Whitening(head_model(received, Settings()).sensors, Settings()).matrix()
    removed = vectorview.info["projs"][0]["data"]
    field = np.zeros(306)
    field[[sorted(received.ch_names).index(name) for name in removed["col_names"]]] = removed["data"][0]
    assert len(subspace) == 303
    assert np.abs(subspace @ field).max() < 1e-6 * np.abs(subspace).max()
