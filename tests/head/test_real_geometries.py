"""On every real sensor geometry, a simulated source is found within 10 mm, however the data arrives."""

from functools import cache

import mne
import numpy as np
import pytest

from harness.recordings import RECORDINGS, Vectorview
from harness.scoring import image, typical_error_mm
from rtsource import Settings
from rtsource.head.model import head_model
from rtsource.input.channels import Declared, resolve
from simulators.synthetic import at_rate, on_geometry, rhythm
from simulators.systems import dipole_fields

MEG = ("vectorview", "ctf", "yokogawa", "opm")
GEOMETRIES = (*MEG, "vectorview-eeg", "eeg64", "brainvision")
FILES = {"ctf": "somMDYO-18av.ds", "yokogawa": "yokogawa160.con", "eeg64": "eeg64.edf"}
FILES["brainvision"] = "brainvision/test.vhdr"
GRID = 7


def declared_info(name):
    """As the source declares it, and the settings that it needs."""
    if name.startswith("vectorview"):
        return Vectorview(picks="eeg" if name.endswith("eeg") else "meg").info, {}
    if name == "opm":
        table = RECORDINGS / "opm" / "positions.tsv"
        names = [line.split("\t")[0] for line in table.read_text().splitlines()[1:]]
        return mne.create_info(names, 200, "mag"), {"montage": str(table), "device_to_head": "identity"}
    return at_rate(mne.io.read_raw(RECORDINGS / FILES[name]).info, 200), {}


def simulated(info, settings):
    """The samples of all declared channels, the source's position, and the head model that was simulated."""
    head = head_model(info, Settings(**settings))
    imaged, truth = on_geometry(head.sensors.info, np.array(head.conductor.center), head.conductor.radius)
    samples = np.zeros((len(info.ch_names), imaged.shape[1]))
    samples[head.sensors.picks] = imaged[: len(head.sensors.picks)]
    return samples, truth, head


@cache
def case(name):
    info, settings = declared_info(name)
    return info, settings, *simulated(info, settings)


@pytest.fixture(params=GEOMETRIES)
def name(request, recordings):
    return request.param


def test_in_any_order_and_any_units(name):
    info, settings, samples, truth, _ = case(name)
    imager, frames = image(info, samples, grid=GRID, **settings)
    assert typical_error_mm(imager, frames, truth) < 10

    order = np.random.default_rng(0).permutation(len(samples))
    shuffled = mne.pick_info(info, order)
    units = [
        {"eeg": ("mV", 1e-3), "grad": ("fT/cm", 1e-13)}.get(kind, ("pT", 1e-12))
        for kind in shuffled.get_channel_types()
    ]
    source = resolve(Declared(shuffled, [unit for unit, _ in units], np.ones(len(units))), Settings())
    numbers = samples[order] / [[size] for _, size in units]
    _, again = image(source.info, numbers * source.scales[:, None], grid=GRID, **settings)
    np.testing.assert_allclose(again[-1].values, frames[-1].values, rtol=1e-3)


def test_with_a_tenth_of_the_channels_bad_and_nobody_saying_so(name):
    info, settings, samples, truth, head = case(name)
    rng, samples = np.random.default_rng(1), samples.copy()
    bad = rng.choice(head.sensors.picks, -(-len(head.sensors.picks) // 10), replace=False)
    samples[bad[::3]] += (
        50 * samples[bad[::3]].std(axis=1, keepdims=True) * rng.standard_normal(samples[bad[::3]].shape)
    )
    samples[bad[1::3]], samples[bad[2::3]] = 0.0, np.nan

    imager, frames = image(info, samples, grid=GRID, **settings)

    assert set(frames[-1].quality.bad_channels) == {info.ch_names[index] for index in bad}
    assert typical_error_mm(imager, frames, truth) < 10


@pytest.mark.parametrize("name", MEG)
def test_after_a_maxfilter_that_nothing_declares(recordings, name):
    info, settings = declared_info(name)
    if name == "ctf":  # MaxFilter takes the place of the compensation.
        info = mne.io.RawArray(np.zeros((len(info.ch_names), 2)), info).apply_gradient_compensation(0).info
    info = mne.Info({**info, "projs": []})
    samples, truth, head = simulated(info, settings)
    raw = mne.io.RawArray(samples[head.sensors.picks], head.sensors.info)
    orders = {"int_order": 6, "ext_order": 2} if name == "opm" else {}
    cleaned = mne.preprocessing.maxwell_filter(
        raw, head.conductor.center, bad_condition="ignore", mag_scale=100, **orders
    )
    samples[head.sensors.picks] = cleaned.get_data().astype(np.float32)

    imager, frames = image(info, samples, grid=GRID, **settings)

    assert frames[-1].quality.rank == cleaned.info["proc_history"][0]["max_info"]["sss_info"]["nfree"]
    assert typical_error_mm(imager, frames, truth) < 10


def test_the_real_maxfiltered_second_has_the_rank_that_maxfilter_recorded(recordings):
    raw = mne.io.read_raw(recordings / "vectorview-maxfiltered_raw_sss.fif")
    _, frames = image(mne.Info({**raw.info, "proc_history": []}), raw.get_data(), grid=20)
    assert frames[-1].quality.rank == sum(mne.compute_rank(raw.copy().pick("meg"), "info").values())


@pytest.mark.parametrize("offset", [(-0.04, 0.01, 0.05), (0.045, -0.035, 0.035), (0.012, -0.065, 0.01)])
def test_a_source_added_to_real_eeg_is_found_within_20_mm(recordings, offset):
    raw = mne.io.read_raw(recordings / "eeg64.edf").crop(0, 45)
    head = head_model(raw.info, Settings())
    truth = np.add(head.conductor.center, offset)
    outward = np.array([offset]) / np.linalg.norm(offset)
    field = dipole_fields(head.sensors.info, truth[None], outward, head.conductor.for_mne(layered=True))
    samples = raw.get_data()
    samples[head.sensors.picks] += 200e-9 * field * rhythm(10.3, raw.n_times / 128, 128, np.random.default_rng(0))

    _imager, frames = image(raw.info, samples, grid=GRID, rate=2)

    errors = [np.linalg.norm(frame.peaks[0].position - truth) for frame in frames if not frame.quality.flags]
    # The subject blinks every 1.5 s. No more frames may be flagged than hold a blink on a frontal channel.
    blinks = np.flatnonzero(raw.get_data("Fp1.")[0] > 300e-6) / 128
    quiet = [not np.any((blinks > frame.timestamp - 1) & (blinks <= frame.timestamp)) for frame in frames]
    assert len(errors) >= sum(quiet) > 20
    assert np.mean(np.array(errors) < 0.02) > 0.9


def test_most_frames_of_real_eeg_are_unflagged(recordings):
    raw = mne.io.read_raw(recordings / "eeg64.edf").crop(0, 45)
    _, frames = image(raw.info, raw.get_data(), grid=GRID, rate=2)
    assert sum(not frame.quality.flags for frame in frames) > len(frames) / 2
