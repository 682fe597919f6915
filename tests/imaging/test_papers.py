"""The papers' own simulations and closed forms."""

import numpy as np
import pytest

from harness.papers import Cheng, Sekihara
from harness.reference import filtered
from harness.scoring import image
from rtsource import Settings
from rtsource.covariance.bands import MAIN
from rtsource.imaging.steps import Interests
from rtsource.kernels import forms
from simulators.synthetic import LEFT, RIGHT, simulate
from simulators.systems import HEAD_CENTER, dipole_fields

CHENG = {"method": "max-contrast", "regularization": 0.01, "peaks": 3}


@pytest.fixture(scope="module")
def cheng():
    return Cheng()


def tangential(position, angle):
    outward = (position - HEAD_CENTER) / np.linalg.norm(position - HEAD_CENTER)
    first = np.cross(outward, [0, 0, 1]) / np.linalg.norm(np.cross(outward, [0, 0, 1]))
    return np.cos(angle) * first + np.sin(angle) * np.cross(outward, first)


def run_cheng(cheng, orientations, points, rng, background_nam=10):
    imager = cheng.imager(orientations, rng, points, background_nam, **CHENG)
    imager.record_baseline(cheng.SECONDS)
    return imager, imager.push(cheng.samples, newest_only=True)[-1]


def nearest_mm(peaks, positions):
    return 1e3 * np.linalg.norm(np.array([peak.position for peak in peaks])[:, None] - positions, axis=2).min(axis=0)


@pytest.mark.long
def test_chengs_f_peaks_at_all_three_sources_and_coherence_at_the_two_coherent_ones(cheng):
    axis = np.arange(-0.0705, 0.072, 0.005)
    offsets = np.stack(np.meshgrid(axis, axis[6:-8], axis[-9:]), axis=-1).reshape(-1, 3)
    points = HEAD_CENTER + offsets[np.linalg.norm(offsets, axis=1) < 0.078]
    orientations = np.array(
        [tangential(position, angle) for position, angle in zip(cheng.POSITIONS, (0.3, 1.7, 1.0), strict=True)]
    )
    # Under the thesis's 10 nAm of background, the weak source's F is no higher than chance on this array.
    _, quieter = run_cheng(cheng, orientations, points, np.random.default_rng(1), background_nam=3)
    assert nearest_mm(quieter.peaks, cheng.POSITIONS).max() < 8
    imager, frame = run_cheng(cheng, orientations, points, np.random.default_rng(1))
    assert nearest_mm(frame.peaks[:2], cheng.POSITIONS[[0, 2]]).max() < 8

    for method in ("max-correlation", "dics-coherence"):
        result = imager.analyse(method)
        assert nearest_mm(result.peaks[:2], cheng.POSITIONS[:2]).max() < 8
        assert (
            result.values[np.linalg.norm(points - cheng.POSITIONS[2], axis=1).argmin()]
            < 0.2
            < result.peaks[0].value
            <= 1
        )


def test_chengs_orientation_is_right_to_about_two_degrees_and_is_what_a_search_finds(cheng):
    rng, errors = np.random.default_rng(2), []
    for angle in rng.uniform(0, np.pi, 6):
        truth = tangential(cheng.POSITIONS[0], angle)
        imager, frame = run_cheng(cheng, truth[None], cheng.POSITIONS, rng)
        engine = imager._run._session._connection.engine
        snapshot = engine.snapshot(Interests())
        active = snapshot.lead.whitener @ snapshot.short
        study = engine.basis.studies[MAIN]
        control = snapshot.whitened(study.of_windows.matrix) / len(study.windows)
        scan = snapshot.scan(active @ active.T, control)
        field = forms.best_direction(scan.power, scan.control)[:, 0] @ snapshot.lead.columns[:, :, 0]
        gain = snapshot.lead.whitener @ snapshot.lead.model.gain[0].T
        found = np.linalg.lstsq(gain, field, rcond=1e-4)[0]
        errors.append(np.degrees(np.arccos(min(1, abs(found @ truth) / np.linalg.norm(found)))))

        weights = (
            snapshot.inverse
            @ gain
            @ np.transpose([tangential(cheng.POSITIONS[0], a) for a in np.radians(np.arange(0, 180, 0.05))])
        )
        searched = ((active.T @ weights) ** 2).sum(axis=0) / np.einsum("ca,ca->a", weights, control @ weights)
        assert frame.values[0] == pytest.approx(searched.max(), rel=1e-3)
    assert np.mean(errors) < 2.5


@pytest.fixture(scope="module")
def sekihara():
    return Sekihara()


def test_sekiharas_amplitude_falls_as_the_root_of_one_minus_mu_squared(sekihara):
    def amplitudes(correlation):
        frames, _ = sekihara.run(correlation)
        return np.sqrt(
            np.mean([(frame.regions["a"].power, frame.pairs["ab"].corrected_power[0]) for frame in frames], axis=0)
        )

    independent = amplitudes(0.0)
    for correlation in (0.5, 0.7, 0.8, 0.95):
        assert amplitudes(correlation) / independent == pytest.approx([np.sqrt(1 - correlation**2), 1], abs=0.05)


@pytest.mark.parametrize("correlation", [0.5, 0.8, -0.8])
def test_sekiharas_correlation_and_time_courses_are_retrieved_with_their_sign(sekihara, correlation):
    frames, courses = sekihara.run(correlation)
    retrieved = np.hstack([frame.pairs["ab"].courses for frame in frames])
    outputs = np.hstack([[frame.regions[name].course for name in "ab"] for frame in frames])
    truth = filtered(courses, 1000, sekihara.settings)[0][:, -retrieved.shape[1] :]
    agreement = np.corrcoef(retrieved, truth).diagonal(2)
    pair = frames[-1].pairs["ab"]

    assert np.abs(agreement).min() > 0.98
    # A course's own sign is arbitrary, and the correlation's goes with them.
    assert pair.correlation * np.sign(agreement).prod() == pytest.approx(correlation, rel=0.05)
    assert abs(np.corrcoef(outputs)[0, 1]) == pytest.approx(abs(correlation), rel=0.05)  # Equation 27.
    assert any("cancel" in warning for warning in frames[-1].quality.warnings) == (abs(correlation) > 0.7)


def test_coherence_sees_a_phase_lag_that_correlation_does_not():
    info, background = simulate(seconds=12, sources=[])
    phase = 2 * np.pi * 10 * np.arange(2400) / 200
    fields = dipole_fields(info, np.array([LEFT, RIGHT]), np.array([[0.2, 0.98, -0.06], [0.2, -0.98, 0]]))
    regions = {"a": {"center": LEFT, "radius": 0.01}, "b": {"center": RIGHT, "radius": 0.01}}
    samples = background + 40e-9 * fields @ [np.sin(phase), np.cos(phase)]
    pair = image(info, samples, regions=regions, pairs={"ab": ("a", "b")})[1][-1].pairs["ab"]
    assert abs(pair.correlation) < 0.1
    assert pair.coherence > 0.85


@pytest.mark.parametrize("snr", [0, 2])
def test_sillekens_expected_covariance_error_is_the_measured_one(snr):
    info, source = simulate(seconds=14, sfreq=100, noise={"dipole_nam": 0, "sensors": 0, "mains": 0})
    source *= np.sqrt(snr * 0.8) / source.std()  # The wide band holds four fifths of the white noise.
    noise = np.random.default_rng(0).standard_normal(source.shape)
    settings = {"long_window": 12, "clean": False, "grid": 25}
    quality = image(info, 1e-13 * (source + noise), **settings)[1][-1].quality

    source, noise = (filtered(part, 100, Settings(**settings))[0][:, -1200:] for part in (source, noise))
    true_noise = noise.var() * np.eye(160)
    error = np.cov(source + noise) - np.cov(source) - true_noise
    assert quality.independent_samples == pytest.approx(2 * 39 * 12)
    assert quality.covariance_error == pytest.approx(np.linalg.norm(error) / np.linalg.norm(true_noise), rel=0.15)
    assert quality.warnings == ()


def test_windows_that_are_too_short_are_named():
    warnings = image(*simulate(seconds=2), long_window=1, short_window=0.2, grid=25)[1][-1].quality.warnings
    assert ["lengthen long_window" in warnings[0], "lengthen short_window" in warnings[1]] == [True, True]
