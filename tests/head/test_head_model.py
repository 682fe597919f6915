import mne
import numpy as np
import pytest

from harness.recordings import forward_at
from harness.scoring import error_mm, image, typical_error_mm
from rtsource import Imager, RtsourceError, Settings
from rtsource.head.conductors.sphere import fit_sphere
from rtsource.head.model import head_model
from simulators.synthetic import LEFT, simulate
from simulators.systems import HEAD_CENTER, system_named


@pytest.mark.parametrize("system", ["vectorview", "ctf275", "axial160", "opm", "eeg64"])
def test_every_simulated_system_finds_its_source(system):
    imager, frames = image(*simulate(system, seconds=10, sources=[{"name": "a", "position": LEFT, "moment_nam": 50}]))
    assert np.linalg.norm(imager.positions - LEFT, axis=1).min() > 0.001
    assert typical_error_mm(imager, frames, LEFT) < 10


def test_the_sphere_is_the_one_that_mne_fits(vectorview):
    sphere, notes = fit_sphere(head_model(vectorview.info, Settings()).sensors, Settings())
    np.testing.assert_allclose([*sphere.center, sphere.radius], [*vectorview.center, vectorview.radius], atol=1e-3)
    assert not notes


def test_the_lead_field_is_cached_by_content(tmp_path, monkeypatch):
    monkeypatch.setenv("RTSOURCE_CACHE", str(tmp_path))
    info = system_named("opm")

    def computed(info):
        shares = []
        return head_model(info, Settings(grid=25)).gain(shares.append), shares

    first, shares = computed(info)
    assert (shares[0], shares[-1]) == (0, 1)
    again, shares = computed(info.copy())
    assert not shares
    np.testing.assert_array_equal(again, first)

    (path,) = tmp_path.iterdir()
    damaged = bytearray(path.read_bytes())
    damaged[5000] ^= 0x40
    path.write_bytes(damaged)
    np.testing.assert_array_equal(computed(info)[0], first)

    info["dev_head_t"]["trans"][0, 3] += 0.001
    assert computed(info)[1]


def test_an_unwritable_cache_costs_only_time(tmp_path, monkeypatch, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("RTSOURCE_CACHE", str(tmp_path / "file" / "cache"))
    assert Imager(system_named("opm"), Settings(grid=25)).positions.size
    assert "RTSOURCE_CACHE" in caplog.text


def test_a_forward_solution_file_needs_no_positions_and_its_silent_point_is_nan(tmp_path):
    info, samples = simulate()
    points = np.vstack([HEAD_CENTER, LEFT + np.random.default_rng(0).uniform(-0.02, 0.003, (200, 3))])
    path = tmp_path / "head-fwd.fif"
    forward_at(info, points, mne.make_sphere_model(HEAD_CENTER, None)).save(path)

    imager, frames = image(mne.create_info(info.ch_names[::-1], info["sfreq"], "mag"), samples[::-1], forward=path)

    np.testing.assert_allclose(imager.positions, points, atol=1e-7)
    assert np.flatnonzero(np.isnan(frames[-1].values)).tolist() == [0]
    assert error_mm(imager.positions, frames[-1].values, LEFT) < 10


def test_info_gives_geometry_and_bad_channels_to_bare_labels(tmp_path):
    info, samples = simulate()
    info["bads"] = ["AG007"]
    samples[6] = 1.0
    mne.io.write_info(tmp_path / "sensors-info.fif", info)
    bare = mne.create_info([*info.ch_names, "Counter"], info["sfreq"])

    imager, frames = image(bare, np.vstack([samples, samples[:1]]), info=tmp_path / "sensors-info.fif")

    assert imager.left_out == {"AG007": "marked bad", "Counter": "not in --info"}
    assert frames[-1].quality.rank == 159
    assert error_mm(imager.positions, frames[-1].values, LEFT) < 10


@pytest.mark.parametrize("transform", [None, mne.Transform("meg", "head")])
def test_a_head_position_is_never_assumed(transform):
    info = system_named("vectorview")
    info["dev_head_t"] = transform
    with pytest.raises(RtsourceError, match="where the head is"):
        Imager(info)


def test_a_head_outside_the_helmet_is_refused():
    with pytest.raises(RtsourceError, match="check their unit and device_to_head"):
        Imager(system_named("vectorview"), Settings(device_to_head="identity"))


def test_a_noise_covariance_of_other_sensors_is_refused(vectorview):
    with pytest.raises(RtsourceError, match="noise covariance lacks 'OPM001'"):
        Imager(system_named("opm"), noise_cov=vectorview.covariance())
