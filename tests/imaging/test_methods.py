"""The slow methods: against MNE on the real Vectorview geometry, and on the scenarios that they are for."""

from functools import cache

import mne
import numpy as np
import pytest

from harness.recordings import Vectorview
from harness.reference import filtered
from harness.scoring import difference, error_mm, image
from rtsource import Imager, RtsourceError, Settings
from rtsource.cli.demo import demonstration
from rtsource.imaging.methods import METHODS
from simulators.headset import Headset
from simulators.scenario import load_scenario
from simulators.synthetic import LEFT, RIGHT, at_rate, coloured_noise, cortical_dipoles, record, rhythm, simulate
from simulators.systems import dipole_fields, system_named

LISTING = ("rap-beamformer", "mai", "mpz", "music", "rap-music", "trap-music", "ds-music", "rds-music", "dipole")


class RealGeometry:
    def __init__(self):
        head, rng = Vectorview(sfreq=100), np.random.default_rng(3)
        self.info, self.noise_cov, self.sphere = head.info, head.covariance(), head.sphere
        self.truths, orientations = cortical_dipoles(2, head.center, rng, (0.055, 0.07))
        near = [truth + rng.uniform(-0.008, 0.008, (100, 3)) for truth in self.truths]
        self.forward = head.forward(np.vstack([*near, cortical_dipoles(200, head.center, rng, (0.02, 0.075))[0]]))
        self.courses = 60e-9 * np.array([rhythm(frequency, 8, 100, rng) for frequency in (9.5, 11.5)])
        self.fields = dipole_fields(head.info, self.truths, orientations, head.sphere)
        self.samples = coloured_noise(self.noise_cov.data, 8, 100, rng) + self.fields @ self.courses
        self.settings = Settings(exact=True, clean=False, rate=1, sources=2)
        self.imager = Imager(self.info, self.settings, forward=self.forward, noise_cov=self.noise_cov)
        self.imager.push(self.samples, newest_only=True)
        self.wide, self.in_band = (part[:, -500:] for part in filtered(self.samples, 100, self.settings)[:2])


@pytest.fixture(scope="module")
def real(recordings):
    return RealGeometry()


def test_dics_is_mnes(real):
    # Long enough for a cross-spectrum of full rank, without which MNE drops dimensions at random.
    samples = coloured_noise(real.noise_cov.data, 20, 100, np.random.default_rng(0))
    samples += real.fields @ np.tile(real.courses[:, :500], 4)
    settings = real.settings.changed(analysis_window=18)
    imager = Imager(real.info, settings, forward=real.forward, noise_cov=real.noise_cov)
    imager.push(samples, newest_only=True)

    wide, names = filtered(samples, 100, settings)[0], real.info.ch_names
    segments = np.array([wide[:, start : start + 100] for start in range(200, 1901, 50)])
    spectrum = mne.time_frequency.csd_array_fourier(segments, 100, fmin=7.9, fmax=13.1, ch_names=names).mean()
    noise = mne.time_frequency.CrossSpectralDensity(
        real.noise_cov.data[np.triu_indices(306)], names, spectrum.frequencies, 100
    )
    loading = 0.7 * np.sqrt(5 * 303 / 180) * 306 / 303
    options = {"pick_ori": "max-power", "weight_norm": "unit-noise-gain", "inversion": "matrix", "reduce_rank": True}
    filters = mne.beamformer.make_dics(
        real.info, real.forward, spectrum, loading, noise, depth=None, rank="info", **options
    )
    # MNE takes a Hann window's energy as 3n/8, which is 3(n - 1)/8.
    expected = mne.beamformer.apply_dics_csd(spectrum, filters)[0].data[:, 0] * 100 / 99
    assert difference(imager.analyse("dics").values, expected) < 1e-3


@pytest.mark.parametrize("method", ["rap-music", "trap-music"])
def test_recursive_music_finds_mnes_dipoles(real, method):
    theirs = getattr(mne.beamformer, method.replace("-", "_"))
    dipoles = theirs(mne.EvokedArray(real.in_band, real.info), real.forward, real.noise_cov, n_dipoles=2)
    sources = real.imager.analyse(method).sources
    assert len(sources) == 2
    for source, dipole in zip(sources, dipoles, strict=True):
        np.testing.assert_allclose(source.position, dipole.pos[0], atol=1e-6)
        assert abs(np.dot(source.orientation, dipole.ori[0])) > 0.99
        assert source.strength == pytest.approx(np.sqrt(np.mean(dipole.amplitude**2)), rel=0.03, abs=0)


@pytest.mark.parametrize("method", ["MNE", "dSPM", "sLORETA", "eLORETA"])
def test_minimum_norm_maps_are_mnes(real, method):
    operator = mne.minimum_norm.make_inverse_operator(real.info, real.forward, real.noise_cov, loose=1, depth=None)
    expected = mne.minimum_norm.apply_inverse(
        mne.EvokedArray(real.in_band[:, -100:], real.info), operator, 1 / 9, method
    )
    assert difference(real.imager.analyse(method).values, (expected.data**2).mean(axis=1)) < 1e-3


def test_a_minimum_norm_without_a_noise_covariance_waits_to_learn_the_noise(real):
    rng = np.random.default_rng(0)
    samples = coloured_noise(real.noise_cov.data, 14, 100, rng) + 30e-9 * real.fields[:, :1] * rhythm(10, 14, 100, rng)
    imager = Imager(real.info, Settings(grid=10, rate=1))
    imager.push(samples[:, :500], newest_only=True)
    with pytest.raises(RtsourceError, match="wait, or give noise_cov"):
        imager.analyse("sloreta")
    imager.push(samples[:, 500:], newest_only=True)
    assert error_mm(imager.positions, imager.analyse("sloreta").values, real.truths[0]) < 15


def test_a_dipole_fit_leaves_the_grid_and_lands_where_mnes_does(real):
    samples = real.samples - real.fields[:, 1:] @ real.courses[1:]
    imager = Imager(real.info, Settings(grid=10, clean=False, rate=1), noise_cov=real.noise_cov)
    imager.push(samples, newest_only=True)
    (source,) = imager.analyse("dipole").sources
    in_band = filtered(samples, 100, real.settings)[1][:, -500:]
    course = np.linalg.svd(mne.cov.compute_whitener(real.noise_cov, real.info)[0] @ in_band, full_matrices=False)[2][0]
    dipole, _ = mne.fit_dipole(mne.EvokedArray(in_band @ course[:, None], real.info), real.noise_cov, real.sphere)
    assert (
        np.linalg.norm(source.position - dipole.pos[0])
        < 0.001
        < np.linalg.norm(imager.positions - dipole.pos[0], axis=1).min()
    )


@cache
def scenario_data(name):
    scenario = load_scenario(name)
    headset = Headset(at_rate(system_named("axial160"), 200), scenario)
    samples, markers = record(headset, 19)
    return headset.info, samples, markers, scenario.sources


def errors_mm(found, sources):
    """For each true source, to the nearest thing found."""
    positions = np.array([item.position for item in found]).reshape(-1, 1, 3)
    return 1e3 * np.linalg.norm(positions - [source.position for source in sources], axis=2).min(axis=0, initial=1)


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("lcmv", "contrast")])
def test_each_method_solves_its_demo_scenario(method):
    name, settings = demonstration(Settings(method=method, grid=8, rate=1))
    info, samples, markers, sources = scenario_data(name)
    imager = Imager(info, settings)
    for time, marker in markers:
        imager.mark(time, marker.label)
    (frame,) = imager.push(samples, newest_only=True)
    expected = {"muscle": sources[:1], "motor": sources[1:]}.get(name, sources)
    found = frame.sources if method in LISTING else frame.peaks[: len(expected)]

    assert len(found) == len(expected)
    # Minimum norms are broad, and only sLORETA and eLORETA have no bias in depth.
    assert errors_mm(found, expected).max() < {"mne": 30, "dspm": 30, "sloreta": 15, "eloreta": 15}.get(method, 10)
    if method in LISTING:
        assert sorted(source.strength for source in found) == pytest.approx(
            sorted(1e-9 * source.moment_nam / np.sqrt(2) for source in expected), rel=0.3, abs=0
        )


@pytest.mark.parametrize("name", ["tight-pair", "synchronous"])
def test_the_plain_beamformer_loses_those_pairs(name):
    info, samples, _, sources = scenario_data(name)
    _, frames = image(info, samples, rate=1, prune="off")
    assert np.mean([errors_mm(frame.peaks[:2], sources).max() < 10 for frame in frames[5:]]) < 0.2


@pytest.mark.parametrize("method", LISTING)
def test_noise_alone_holds_no_source(method):
    imager = Imager((data := simulate(seconds=12, sources=[]))[0], Settings(grid=12, rate=1))
    imager.push(data[1], newest_only=True)
    assert imager.analyse(method).sources == ()


def test_a_null_on_one_of_a_synchronous_pair_gives_the_other_back():
    info, samples, _, (left, right) = scenario_data("synchronous")
    imager, frames = image(info, samples, rate=1, nulls={"left ear": {"center": left.position, "radius": 0.01}})
    assert np.median([error_mm(imager.positions, frame.values, right.position) for frame in frames[5:]]) < 10
    assert np.isnan(frames[-1].values[np.linalg.norm(imager.positions - left.position, axis=1).argmin()])


def test_max_correlation_across_trials_looks_only_in_its_tile():
    info, samples = simulate(seconds=21, sources=[])
    times, rng = np.arange(4200) / 200, np.random.default_rng(0)
    reference = rhythm(10, 21, 200, rng)
    early, late = reference * (times % 2 < 1), reference * (times % 2 >= 1)
    fields = dipole_fields(info, np.array([LEFT, RIGHT]), np.array([[0.2, 0.98, -0.06], [0.2, -0.98, 0]]))
    samples = np.vstack([samples + 20e-9 * fields @ [early, late], reference])
    info = mne.Info(
        {
            **info,
            "chs": info["chs"] + mne.create_info(["EMG"], 200, "emg")["chs"],
            "ch_names": [*info.ch_names, "EMG"],
            "nchan": 161,
        }
    )
    for tile, truth in (((0.3, 0.7, 8, 12), LEFT), ((1.3, 1.7, 8, 12), RIGHT)):
        imager = Imager(info, Settings(grid=8, rate=1, reference="emg", trial_marker="go", time_frequency=[tile]))
        imager.push(samples[:, :400])
        with pytest.raises(RtsourceError, match="No whole trial"):
            imager.analyse("max-correlation")
        for onset in range(2, 20, 2):
            imager.mark(onset, "go")
        imager.push(samples[:, 400:], newest_only=True)
        assert error_mm(imager.positions, imager.analyse("max-correlation").values, truth) < 10


def test_a_region_can_be_the_reference():
    info, samples, _, sources = scenario_data("correlated")
    imager = Imager(
        info,
        Settings(grid=8, rate=1, reference="seed", regions={"seed": {"center": sources[0].position, "radius": 0.01}}),
    )
    imager.push(samples, newest_only=True)
    values = imager.analyse("dics-coherence").values
    assert error_mm(imager.positions, values, sources[0].position) < 10
    assert 0.8 < np.nanmax(values) <= 1
    with pytest.raises(RtsourceError, match="needs a reference"):
        Imager(info, Settings(method="dics-coherence"))
