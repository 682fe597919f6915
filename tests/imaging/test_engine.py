import numpy as np
import pytest

from harness.scoring import difference, error_mm, image
from rtsource import Imager, Region, RtsourceError, Settings
from simulators.synthetic import LEFT, RIGHT, simulate


@pytest.fixture(scope="module")
def one_source():
    return simulate(seconds=8)


@pytest.mark.parametrize("seed", range(3))
def test_any_chunking_gives_the_same_maps(one_source, seed):
    info, samples = one_source
    settings = {"long_window": 3, "rate": (20, 7, 33)[seed]}
    _, whole = image(info, samples, **settings)
    cuts = np.cumsum(np.random.default_rng(seed).choice([0, 1, 1, 3, 10, 57], 1000))
    imager = Imager(info, Settings(grid=8, **settings))
    pieces = [frame for chunk in np.split(samples, cuts[cuts < 1600], axis=1) for frame in imager.push(chunk)]

    assert [frame.timestamp for frame in pieces] == [frame.timestamp for frame in whole]
    np.testing.assert_array_equal([frame.values for frame in pieces], [frame.values for frame in whole])


@pytest.mark.parametrize("forgetting", ["sliding", "exponential"])
def test_incremental_equals_from_scratch_at_every_map_while_pruning(one_source, forgetting):
    settings = {"long_window": 3, "prune": "on", "forgetting": forgetting}
    _, stepped = image(*one_source, **settings)
    _, afresh = image(*one_source, **settings, incremental=False)
    np.testing.assert_allclose([frame.values for frame in stepped], [frame.values for frame in afresh], rtol=1e-3)


def test_pruning_leaves_nan_and_changes_no_scanned_value(one_source):
    _, pruned = image(*one_source, prune="on")
    _, full = image(*one_source, prune="off")
    for ours, theirs in zip(pruned, full, strict=True):
        scanned = ~np.isnan(ours.values)
        assert scanned.mean() == pytest.approx(ours.quality.scanned, abs=0.005)
        assert 0 < ours.quality.scanned < 0.6
        assert difference(ours.values[scanned], theirs.values[scanned]) < 1e-4
        assert not np.isnan(theirs.values).any()


def test_the_first_maps_come_after_one_short_window_marked_as_warming_up(one_source):
    imager, frames = image(*one_source)
    assert frames[0].timestamp == pytest.approx(0.995)
    assert np.diff([frame.timestamp for frame in frames]) == pytest.approx(0.05)
    assert [frame.seq for frame in frames] == list(range(1, 142))
    assert (frames[0].quality.flags, frames[-1].quality.flags) == (("warming_up",), ())
    assert frames[0].quality.regularization > frames[-1].quality.regularization
    assert np.median([error_mm(imager.positions, frame.values, LEFT) for frame in frames[:20]]) < 10


@pytest.mark.parametrize("backlog", [25, 400])
def test_catching_up_skips_maps_but_no_sample(one_source, backlog):
    info, samples = one_source
    # Long enough for the loading to settle, so that only the samples can make a difference.
    settings = Settings(grid=8, prune="off", long_window=2)
    steady = {frame.seq: frame for frame in Imager(info, settings).push(samples)}
    imager = Imager(info, settings)
    chunks = np.split(samples, np.arange(backlog, 1600, backlog), axis=1)
    batches = [imager.push(chunk, newest_only=True) for chunk in chunks]
    last = batches[-1][0]
    assert max(map(len, batches)) == 1
    assert last.seq == max(steady)
    assert difference(last.values, steady[last.seq].values) < 0.1


@pytest.mark.parametrize("method", ["pseudo-z", "nai", "array-gain"])
def test_two_sources_are_two_peaks(method):
    sources = [{"name": "left", "position": LEFT}, {"name": "right", "position": RIGHT, "frequency": 11.6}]
    _, frames = image(*simulate(sources=sources, seconds=10), method=method)
    peaks = frames[-1].peaks
    found = sorted(peak.position for peak in peaks[:2])
    assert np.linalg.norm(np.subtract(found, [LEFT, RIGHT]), axis=1).max() < 0.01
    assert [peak.value for peak in peaks] == sorted((peak.value for peak in peaks), reverse=True)
    assert peaks[0].value == np.nanmax(frames[-1].values)


def test_a_watched_region_is_scanned_and_gives_the_dipoles_power(one_source):
    regions = {"on": Region(center=LEFT, radius=0.001), "off": Region(center=(0.03, -0.05, 0.05), radius=0.015)}
    imager, frames = image(*one_source, regions=regions, prune="on", regularization=20)
    inside = np.linalg.norm(imager.positions - regions["off"].center, axis=1) < 0.015
    assert not any(np.isnan(frame.values[inside]).any() for frame in frames)
    assert frames[-1].regions["on"].power == pytest.approx(30e-9**2 / 2, rel=0.5, abs=0)
    assert frames[-1].regions["off"].power < frames[-1].regions["on"].power / 10


def test_a_region_in_millimetres_is_refused(one_source):
    with pytest.raises(RtsourceError, match="in metres"):
        image(*one_source, regions={"hand": Region(center=(-40, 10, 90), radius=0.01)})


def test_samples_by_channels_is_refused(one_source):
    info, samples = one_source
    with pytest.raises(RtsourceError, match=r"\(channels, samples\) with 160 channels"):
        image(info, samples.T)
