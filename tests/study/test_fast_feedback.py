"""Envelopes and phases, ratios of bands, and bands that follow the alpha peak."""

import mne
import numpy as np
import pytest

from harness.people import EYES_CLOSED, read_run, template_imager
from harness.runs import HAND, Rig
from harness.scoring import image
from harness.study import following_real_alpha
from rtsource import Imager, RtsourceError, Settings
from rtsource.columns import columns, label, newest_of_courses, signal_names
from simulators.synthetic import LEFT, simulate
from simulators.systems import dipole_fields

BACK = (0.0113, -0.0431, 0.0872)


def with_a_sine(hertz, sfreq, seconds=8):
    info, noise = simulate("eeg64", seconds, sfreq, sources=[])
    field = dipole_fields(info, np.array([LEFT]), np.array([[0.0, 1.0, 0.0]]))
    return info, noise + 300e-9 * field * np.cos(2 * np.pi * hertz * np.arange(noise.shape[1]) / sfreq)


def joined(frames, key):
    return np.concatenate([getattr(frame.regions["hand"], key) for frame in frames])


@pytest.mark.parametrize(("band", "sfreq", "delay"), [((8, 13), 500, 0.07), ((8, 13), 128, 0.0), ((15, 25), 250, 0.12)])
def test_a_sine_has_its_amplitude_and_its_phase_of_the_delay_before(band, sfreq, delay):
    hertz = sum(band) / 2
    _, frames = image(*with_a_sine(hertz, sfreq), regions=HAND, band=band, envelope_delay=delay, grid=12)
    frames, rate = frames[-40:], frames[-1].course_rate
    assert all(len(r.envelope) == len(r.phase) == len(r.course) for r in (frame.regions["hand"] for frame in frames))
    envelope, phase, course = (joined(frames, key) for key in ("envelope", "phase", "course"))
    assert envelope == pytest.approx(np.sqrt(2) * course.std(), rel=0.1)
    times = frames[-1].timestamp - np.arange(len(phase))[::-1] / rate
    # Twice the angle, since a course's sign is arbitrary.
    assert np.abs(np.angle(np.exp(2j * (phase - 2 * np.pi * hertz * (times - delay))))).max() / 2 < np.radians(6)


@pytest.mark.parametrize("rate", [0.4, 50])
def test_the_envelope_has_no_seams_at_any_rate_or_when_its_region_is_new(rate):
    info, samples = with_a_sine(10.5, 200, seconds=14)
    imager = Imager(info, Settings(grid=12, rate=rate))
    imager.push(samples[:, :1000])
    imager.update(regions=HAND)
    frames = imager.push(samples[:, 1000:])
    envelope = joined(frames[rate < 1 :], "envelope")
    assert len(envelope) >= 500
    assert envelope == pytest.approx(np.median(envelope), rel=0.15)


@pytest.mark.parametrize("person", [1, 3])
def test_the_envelope_follows_real_alpha_within_100_ms(recordings, person):
    correlation, lag, _ = following_real_alpha(person, EYES_CLOSED)
    assert correlation >= 0.9
    assert lag <= 0.1


def test_a_ratio_is_of_the_two_sources_powers_and_every_signal_is_in_the_frames():
    sources = [
        {"name": f"{hertz}", "position": LEFT, "frequency": hertz, "moment_nam": size}
        for hertz, size in ((6, 160), (20, 80))
    ]
    settings = {"bands": {"theta": (4, 8)}, "band": (15, 25), "ratios": {"theta/beta": ("theta", "main")}, "grid": 12}
    regions = {**HAND, "back": {"center": BACK, "radius": 0.02, "smoothing": 1}}
    imager, frames = image(
        *simulate("eeg64", 10, sources=sources), regions=regions, pairs={"both": tuple(regions)}, **settings
    )
    assert np.median([frame.regions["hand"].ratios["theta/beta"] for frame in frames[-60:]]) == pytest.approx(
        4, rel=0.25
    )
    held = {label(path) for path in columns(frames[-1]) | newest_of_courses(frames[-1])}
    assert held - {"flagged"} == set(signal_names(imager.settings))
    with pytest.raises(RtsourceError, match="needs the band 'theta'"):
        imager.update(bands={})


@pytest.mark.parametrize(("system", "hertz"), [("eeg64", 8.6), ("axial160", 11.7)])
def test_relative_bands_follow_the_baselines_alpha_peak_whatever_the_chunks(system, hertz):
    info, samples = simulate(
        system, 16, 125, sources=[{"name": "alpha", "position": BACK, "frequency": hertz, "moment_nam": 60}]
    )
    runs = []
    for size in (2000, 37):
        imager = Imager(
            info, Settings(grid=14, rate=2, regions=HAND, relative_bands={"main": (-2, 2), "theta": (-6, -4)})
        )
        assert imager.settings.band == (8, 12)
        assert any("count from 10 Hz" in note for note in imager.notes)
        imager.record_baseline(12)
        runs.append([frame for at in range(0, 2000, size) for frame in imager.push(samples[:, at : at + size])])
    peak = imager.baseline.alpha_peak
    assert peak == pytest.approx(hertz, abs=0.2)
    assert runs[0][-1].band == pytest.approx((peak - 2, peak + 2))
    assert imager.settings.bands["theta"] == pytest.approx((peak - 6, peak - 4))
    assert runs[0][-1].regions["hand"].bands["theta"].percent is not None
    assert [frame.band for frame in runs[0]] == [frame.band for frame in runs[1]]
    imager.update(band=(15, 25))
    imager.load_baseline(None)
    assert (imager.settings.band, imager.settings.bands) == ((15, 25), {"theta": (4, 6)})


@pytest.mark.parametrize("seed", range(4))
def test_noise_has_no_alpha_peak(seed):
    info, samples = simulate("eeg64", 9, 100, sources=[], seed=seed, noise={"slope_spread": 0.6})
    imager = Imager(info, Settings(grid=14, rate=1, relative_bands={"main": (-2, 2)}))
    imager.record_baseline(5)
    imager.push(samples)
    assert (imager.baseline.seconds, imager.baseline.alpha_peak) == (5, None)
    assert any("shows no alpha peak" in note for note in imager.notes)


def test_a_new_participant_starts_from_10_hz():
    rig = Rig("eeg64", relative_bands={"main": (-1, 3)})
    rig.run.update(relative_bands={"main": (-3, 1)})
    rig.new_participant()
    assert rig.run.settings.band == (7, 11)


@pytest.mark.parametrize("person", [1, 2, 3])
def test_a_real_alpha_peak_is_that_of_mnes_spectrum_behind(recordings, person):
    run = read_run(person, EYES_CLOSED)
    imager = template_imager(run.info, grid=14, rate=1)
    imager.record_baseline(40)
    imager.push(run.samples)
    rows = [run.info.ch_names.index(name) for name in ("O1..", "Oz..", "O2..", "Poz.")]
    power, hertz = mne.time_frequency.psd_array_welch(run.samples[rows, :6400], 160, 7, 13, n_fft=1600, n_per_seg=320)
    assert imager.baseline.alpha_peak == pytest.approx(hertz[power.mean(axis=0).argmax()], abs=0.5)
