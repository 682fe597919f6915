import mne
import numpy as np
import pytest

from rtsource import Settings
from rtsource.head.model import head_model
from rtsource.head.whitening import declared_subspace
from rtsource.input.description import parse_description
from simulators.describe import describe


@pytest.mark.parametrize("name", ["somMDYO-18av.ds", "vectorview-maxfiltered_raw_sss.fif", "yokogawa160.con"])
def test_a_description_carries_all_that_the_head_model_needs(recordings, name):
    original = mne.io.read_raw(recordings / name).info
    received = parse_description(describe("replay", original).as_xml()).info
    ours, theirs = (head_model(info, Settings(grid=30)) for info in (received, original))
    assert ours.sensors.names == theirs.sensors.names
    np.testing.assert_allclose(ours.positions, theirs.positions, atol=1e-7)
    gain = theirs.gain(lambda share: None)
    np.testing.assert_allclose(ours.gain(lambda share: None), gain, atol=1e-5 * np.abs(gain).max())


def test_projectors_survive(vectorview):
    received = parse_description(describe("replay", vectorview.info).as_xml()).info
    subspace = declared_subspace(head_model(received, Settings()).sensors)
    removed = vectorview.info["projs"][0]["data"]
    field = np.zeros(306)
    field[mne.pick_channels(received.ch_names, removed["col_names"])] = removed["data"][0]
    assert len(subspace) == 303
    assert np.abs(subspace @ field).max() < 1e-6 * np.abs(subspace).max()
