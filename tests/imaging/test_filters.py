import numpy as np
import pytest

from harness.reference import filtered
from rtsource import RtsourceError, Settings
from rtsource.preprocessing.filters import CausalFilter, Rates, wide_band


def gains(frequency, sfreq, **settings):
    sine = 1e3 + np.sin(2 * np.pi * frequency * np.arange(round(8 * sfreq)) / sfreq)
    *signals, rate = filtered(sine[None], sfreq, Settings(**settings))
    return [np.sqrt(2) * signal[0, -round(4 * rate) :].std() for signal in signals]


@pytest.mark.parametrize("sfreq", [128, 250, 600.615, 1000, 5000])
def test_the_band_passes_and_the_rest_does_not(sfreq):
    np.testing.assert_allclose(gains(10.2, sfreq), 1, atol=0.02)
    wide, in_band = gains(30, sfreq)
    assert wide == pytest.approx(1, abs=0.03)
    assert in_band < 0.01


@pytest.mark.parametrize("frequency", [61, 89.5, 110.2, 490])
def test_decimation_folds_nothing_into_the_wide_band(frequency):
    assert gains(frequency, 1000)[0] < 1e-3


@pytest.mark.parametrize("frequency", [50, 60, 100, 120])
def test_mains_and_its_harmonics_are_notched_inside_a_gamma_band(frequency):
    assert gains(frequency, 1000, band=(40, 130))[0] < 1e-3
    assert gains(frequency, 1000, band=(40, 130), mains=())[0] > 0.98


def test_a_band_above_nyquist_is_refused():
    with pytest.raises(RtsourceError, match=r"Nyquist frequency of 64 Hz; lower --band"):
        Rates.plan(128, Settings(band=(40, 70)))


@pytest.mark.parametrize("sfreq", [128, 1000, 20_000])
def test_block_matrices_do_what_the_recursion_does(sfreq):
    settings = Settings()
    rates = Rates.plan(sfreq, settings)
    samples = 1e3 + np.random.default_rng(0).standard_normal((3, 300 * rates.decimation))
    stage = CausalFilter(wide_band(rates, settings.mains), 3, rates.decimation, from_first_sample=True)
    blocks = np.split(samples, rates.decimation * np.array([1, 6, 11, 200]), axis=1)
    expected = filtered(samples, sfreq, settings)[0]
    np.testing.assert_allclose(np.hstack([stage(block) for block in blocks]), expected, atol=1e-7 * expected.std())
