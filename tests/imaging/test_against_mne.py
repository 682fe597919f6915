"""Unpruned and with matched settings, the maps are MNE's, on the real Vectorview geometry and covariance."""

import mne
import numpy as np
import pytest

from harness.recordings import Vectorview, forward_at
from harness.reference import covariances, mne_filters, mne_map
from harness.scoring import difference
from rtsource import Imager, Settings
from simulators.synthetic import coloured_noise, cortical_dipoles, rhythm, simulate
from simulators.systems import HEAD_CENTER, HEAD_RADIUS, dipole_fields

MATCHED = {"prune": "off", "exact": True, "clean": False, "long_window": 8.0}


class Problem:
    def __init__(self, head, seconds=12, seed=0):
        rng = np.random.default_rng(seed)
        self.info, self.noise_cov = head.info, head.covariance()
        self.forward = head.forward(cortical_dipoles(300, head.center, rng, (0.01, 0.078))[0])
        sfreq = head.info["sfreq"]
        fields = dipole_fields(head.info, *cortical_dipoles(2, head.center, rng), head.sphere)
        sources = 30e-9 * np.array([rhythm(frequency, seconds, sfreq, rng) for frequency in (9.5, 11.5)])
        self.samples = coloured_noise(self.noise_cov.data, seconds, sfreq, rng) + fields @ sources

    def run(self, **settings):
        """Our last frame, and the covariances that it should have come from."""
        settings = Settings(**{**MATCHED, **settings})
        frames = Imager(self.info, settings, forward=self.forward, noise_cov=self.noise_cov).push(self.samples)
        return frames[-1], *covariances(self.samples, self.info["sfreq"], settings)

    def mne(self, frame, long, short, **options):
        filters = mne_filters(self.info, self.forward, long, self.noise_cov, frame.quality, **options)
        return mne_map(filters, short, self.info)


@pytest.fixture(scope="module", params=["meg", "eeg"])
def problem(request, recordings):
    return Problem(Vectorview(picks=request.param))


@pytest.mark.parametrize("more", [{}, {"regularization": 0.05}, {"forgetting": "exponential"}, {"rate": 7}])
def test_pseudo_z_is_mnes_unit_noise_gain_power(problem, more):
    frame, long, short = problem.run(**more)
    assert frame.quality.rank == {306: 303, 60: 59}[len(long)]
    assert difference(frame.values, problem.mne(frame, long, short)) < 1e-3


def test_the_documented_settings_for_matching_mne_need_no_noise_covariance_and_no_others():
    info, samples = simulate("eeg64", 6)
    settings = Settings(grid=20, noise="sensor", exact=True, clean=False, prune="off")
    info["projs"].append(mne.io.RawArray(samples, info).set_eeg_reference(projection=True).info["projs"][0])
    positions = cortical_dipoles(100, HEAD_CENTER, np.random.default_rng(0), (0.01, 0.07))[0]
    forward = forward_at(info, positions, mne.make_sphere_model(HEAD_CENTER, HEAD_RADIUS))
    frame = Imager(info, settings, forward=forward).push(samples)[-1]
    long, short = covariances(samples, info["sfreq"], settings)
    filters = mne_filters(info, forward, long, mne.make_ad_hoc_cov(info), frame.quality)
    assert difference(frame.values, mne_map(filters, short, info)) < 1e-3


def test_lcmv_is_mnes_vector_power_in_physical_units(problem):
    frame, long, short = problem.run(method="lcmv")
    np.testing.assert_allclose(frame.values, problem.mne(frame, long, short, pick_ori=None, weight_norm=None), 1e-3)


def test_nai_is_mnes_vector_power_over_that_of_the_noise(problem):
    frame, long, short = problem.run(method="nai")
    noise = problem.noise_cov.data
    power, floor = (
        problem.mne(frame, *matrices, pick_ori=None, weight_norm=None) for matrices in ((long, short), (noise, noise))
    )
    assert difference(frame.values, power / floor) < 1e-3


def test_array_gain_is_mnes_unit_gain_power_for_an_orthonormal_lead_field(problem):
    frame, long, short = problem.run(method="array-gain")
    whitener, _ = mne.cov.compute_whitener(problem.noise_cov, problem.info, rank="info")
    gain = problem.forward["sol"]["data"].T.reshape(-1, 3, len(long)).astype(float)
    axes, strengths, _ = np.linalg.svd(gain @ whitener.T, full_matrices=False)
    strengths[:, 2 if len(long) == 306 else 3 :] = np.inf
    forward = problem.forward.copy()
    forward["sol"]["data"] = ((axes / strengths[:, None]).transpose(0, 2, 1) @ gain).reshape(-1, len(long)).T
    forward["_orig_sol"] = forward["sol"]["data"].copy()
    filters = mne_filters(problem.info, forward, long, problem.noise_cov, frame.quality, weight_norm=None)
    assert difference(frame.values, mne_map(filters, short, problem.info)) < 1e-3


def test_the_default_shortcuts_move_the_map_by_little(problem):
    exact, *_ = problem.run()
    quick, *_ = problem.run(exact=False)
    assert difference(quick.values, exact.values) < 0.05
    assert quick.peaks[0].position == exact.peaks[0].position


def run_through_artifact(seconds, **settings):
    """Ten seconds in comes an artifact 1,000 times the signal. Gives the frames and MNE's map for any of them."""
    problem = Problem(Vectorview(sfreq=100), seconds)
    artifact = np.random.default_rng(1).standard_normal((306, 1)) * problem.samples.std(axis=1, keepdims=True)
    problem.samples[:, 1000:1030] += 1000 * artifact * np.hanning(30)
    settings = Settings(**MATCHED, **settings)

    def from_scratch(frame, **options):
        long, short = covariances(problem.samples[:, : round(frame.timestamp * 100) + 1], 100, settings)
        return problem.mne(frame, long, short, **options)

    imager = Imager(problem.info, settings, forward=problem.forward, noise_cov=problem.noise_cov)
    return imager.push(problem.samples), from_scratch


@pytest.mark.long
def test_ten_thousand_hops_with_a_huge_artifact_end_where_a_fresh_computation_does(recordings):
    frames, from_scratch = run_through_artifact(102, rate=100)
    assert len(frames) > 10_000
    assert difference(frames[-1].values, from_scratch(frames[-1])) < 1e-3


@pytest.mark.parametrize("forgetting", ["sliding", "exponential"])
def test_the_filters_stay_exact_as_a_huge_artifact_enters_and_leaves(recordings, forgetting):
    # The vector method, since under the loading that such an artifact brings no orientation is best.
    frames, from_scratch = run_through_artifact(21, forgetting=forgetting, method="lcmv")
    for seconds in (10.15, 14, 18.15, 18.5, 21):
        frame = frames[round(20 * (seconds - 1))]
        np.testing.assert_allclose(frame.values, from_scratch(frame, pick_ori=None, weight_norm=None), rtol=1e-3)


def test_ctf_compensation_and_bad_channels_reach_the_lead_field(recordings):
    raw = mne.io.read_raw(recordings / "somMDYO-18av.ds").crop(0, 0.2495)
    settings = Settings(
        band=(10, 100),
        short_window=0.05,
        long_window=0.25,
        grid=20,
        prune="off",
        exact=True,
        method="lcmv",
        rate=78.125,
    )
    imager = Imager(raw.info, settings)
    frame = imager.push(raw.get_data())[-1]

    forward = forward_at(raw.info, imager.positions, mne.make_sphere_model((0, 0, 0.04), None))
    good = raw.pick("mag", exclude="bads")
    long, short = covariances(good.get_data(stop=round(frame.timestamp * 1250) + 1), 1250, settings)
    filters = mne_filters(good.info, forward, long, None, frame.quality, pick_ori=None, weight_norm=None)
    assert frame.quality.rank == 144
    np.testing.assert_allclose(frame.values, mne_map(filters, short, good.info), rtol=1e-3)
