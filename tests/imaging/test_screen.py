import mne
import numpy as np
import pytest

from harness.processes import rtsource
from harness.recordings import forward_at
from harness.reference import plain_lead_field
from harness.scoring import error_mm, image
from rtsource import Imager, RtsourceError, Settings
from rtsource.head.conductors.mne_gain import by_point
from rtsource.imaging.screen.screens import PAPERS_THRESHOLD, Evidence, PapersScreen, eigen_temporal
from simulators.synthetic import LEFT, RIGHT, cortical_dipoles, simulate
from simulators.systems import HEAD_CENTER, system_named


@pytest.mark.parametrize("snr", [0.1, 1, 4])
def test_the_papers_screen_is_the_papers_equations(snr):
    rng = np.random.default_rng(0)
    positions = cortical_dipoles(400, HEAD_CENTER, rng, (0.01, 0.078))[0]
    gain = by_point(forward_at(system_named("axial160"), positions, mne.make_sphere_model(HEAD_CENTER, None)))
    signal, noise = gain[:2, 0].T @ rng.standard_normal((2, 500)), rng.standard_normal((160, 500))
    window = signal * np.sqrt(snr) * np.linalg.norm(noise) / np.linalg.norm(signal) + noise
    estimate = eigen_temporal(window).snr

    _, values, temporal = np.linalg.svd(window, full_matrices=False)
    samples = window @ temporal[: np.argmax(np.cumsum(values**2) >= 0.7 * np.sum(values**2)) + 1].T
    planes = np.linalg.svd(gain, full_matrices=False)[2][:, :2]
    rms = np.sqrt(((planes @ (samples / np.linalg.norm(samples, axis=0))) ** 2).sum(axis=1).mean(axis=1))
    expected = rms < rms.mean() + rms.std() * max(0.214 * np.log(11.309 * estimate), 0)

    lead = plain_lead_field(gain, positions)
    _, hidden = PapersScreen(lead, PAPERS_THRESHOLD).select(Evidence(lead.whitener @ window, 0, np.empty(0), None))
    assert estimate == pytest.approx(snr, rel=0.2)
    assert hidden.tolist() == np.flatnonzero(expected).tolist()


def test_a_weak_source_beside_a_strong_one_survives_the_safe_screen_but_not_the_papers():
    sources = [{"name": "strong", "position": LEFT, "moment_nam": 150}]
    sources.append({"name": "weak", "position": RIGHT, "moment_nam": 30, "frequency": 11.6})
    data = simulate(sources=sources, seconds=8)

    def share_scanned(screen):
        imager, frames = image(*data, screen=screen)
        weak = np.linalg.norm(imager.positions - RIGHT, axis=1).argmin()
        return np.mean([not np.isnan(frame.values[weak]) for frame in frames[20:]])

    assert share_scanned("safe") == 1
    assert share_scanned("paper") < 0.1


@pytest.mark.parametrize("seed", [0, 11, 12])
def test_the_kept_set_does_not_churn_on_noise(seed):
    _, frames = image(*simulate(sources=[], seconds=10, seed=seed))
    scanned = ~np.isnan([frame.values for frame in frames[40:]])
    assert scanned.mean() < 0.45
    assert (scanned[1:] & ~scanned[:-1]).mean() < 0.015


@pytest.mark.parametrize(
    ("settings", "prunes"),
    [({}, True), ({"method": "lcmv"}, False), ({"grid": 15}, False), ({"band": (2, 40)}, False)],
)
def test_auto_prunes_where_it_pays_and_is_safe(settings, prunes):
    _, frames = image(*simulate(seconds=2), **settings)
    assert (frames[-1].quality.scanned < 1) == prunes


@pytest.mark.parametrize("screen", ["paper", "paper-spatiotemporal"])
def test_a_refitted_threshold_is_stored_used_and_tied_to_its_array(tmp_path, screen):
    info, samples = simulate(seconds=4)
    recording, fit, config = tmp_path / "array_raw.fif", tmp_path / "screen.toml", tmp_path / "lab.toml"
    mne.io.RawArray(samples, info).save(recording)
    config.write_text(f'screen = "{screen}"\ngrid = 8')
    assert rtsource("fit-screen", recording, "--out", fit, "--config", config).returncode == 0

    imager, refitted = image(info, samples, screen=screen, screen_fit=fit)
    _, published = image(info, samples, screen=screen)
    assert refitted[-1].quality.scanned != published[-1].quality.scanned
    assert error_mm(imager.positions, refitted[-1].values, LEFT) < 10
    with pytest.raises(RtsourceError, match="other sensors"):
        Imager(system_named("opm"), Settings(screen_fit=fit))
