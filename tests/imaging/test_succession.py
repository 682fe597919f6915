"""What is carried over or corrected, in place of being built anew, gives what building anew would."""

import io

import numpy as np
import pytest

from harness.scoring import difference, image
from rtsource import Imager, Settings
from rtsource.feedback.regions import WatchedRegion
from rtsource.imaging import leadfield
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.narrowing import Narrowing
from rtsource.imaging.tiles import Stored, Tiles
from rtsource.kernels.kernel import KERNELS
from simulators.synthetic import LEFT, RIGHT, simulate

SOURCE = {"name": "left", "position": LEFT, "moment_nam": 40}
REGIONS = {"left": {"center": LEFT, "radius": 0.015}, "right": {"center": RIGHT, "radius": 0.015, "frozen": True}}


@pytest.fixture(scope="module")
def load():
    return simulate("axial160", 24, sources=[SOURCE])


def lead_of(info, **settings):
    return Imager(info, Settings(**settings))._run._session.lead


@pytest.mark.parametrize(("n_dims", "count"), [(8, 3), (19, 4), (20, 5), (8, 0)])
def test_a_narrowing_is_orthonormal_blind_to_its_directions_and_keeps_the_leading_rows(n_dims, count):
    directions = np.random.default_rng(count).standard_normal((20, count))
    repeated = np.hstack([directions, 3 * directions[:, :1], np.zeros((20, 1))])
    rows = (narrowing := Narrowing(repeated, n_dims))(np.eye(20))
    np.testing.assert_allclose(rows @ rows.T, np.eye(20 - count), atol=1e-12)
    np.testing.assert_allclose(rows @ directions, 0, atol=1e-12)
    np.testing.assert_allclose(rows[narrowing.n_dims :, :n_dims], 0, atol=1e-12)
    np.testing.assert_allclose(narrowing.undone(np.eye(len(rows))), rows.T, atol=1e-12)
    np.testing.assert_allclose(narrowing.lost @ narrowing.lost.T + rows.T @ rows, np.eye(20), atol=1e-12)


@pytest.mark.parametrize("system", ["axial160", "eeg64"])
@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("n_out", [2, 12, 45])
def test_a_lead_field_without_channels_holds_the_gain_of_the_others(system, exact, n_out):
    whole = lead_of(simulate(system, 1)[0], grid=12, exact=exact)
    usable = np.random.default_rng(n_out).permutation(len(whole.usable)) >= n_out
    lead, points = whole.with_only(usable), np.setdiff1d(np.arange(0, len(whole.geometry.positions), 7), whole.silent)
    assert not lead.whitener[:, ~usable].any()
    assert lead.rank == whole.rank - n_out

    fields = np.pad(lead.at(points) * lead.strengths[:, None, points], [(0, 0), (0, lead.rank - lead.n_dims), (0, 0)])
    true = lead.model.gain[points] @ lead.whitener.T
    found, expected = np.einsum("kap,kbp->pab", fields, fields), true.mT @ true
    errors = np.linalg.norm(found - expected, axis=(1, 2)) / np.linalg.norm(expected, axis=(1, 2))
    assert errors.max() < (1e-3 if exact else 0.2)  # A loss of 1% of the energy is 14% here.
    np.testing.assert_allclose(
        lead.overlaps[:, :, points], np.einsum("iap,jap->ijp", *[lead.at(points)] * 2), atol=0.011
    )


def test_no_junk_in_a_channel_that_is_out_reaches_the_others():
    whole = lead_of(simulate("eeg64", 1)[0], grid=20)
    lead, samples = whole.with_only(np.arange(64) % 20 > 0), 1e-6 * np.random.default_rng(0).standard_normal((64, 9))
    expected = lead.whitener @ samples
    samples[~lead.usable] = 9e11
    np.testing.assert_allclose(lead.whiten(samples), expected, atol=1e-5 * np.abs(expected).max())


def test_compression_takes_next_to_nothing_from_any_column(load, monkeypatch):
    compressed = lead_of(load[0], grid=6)
    monkeypatch.setattr(Stored, "compressed", Stored.whole)
    plain = lead_of(load[0], grid=6)
    assert compressed.tiles.stored.shapes[:, 1].mean() > 0.3
    assert np.sum((compressed.columns - plain.columns) ** 2, axis=1).max() < 2.1e-4

    factors = np.random.default_rng(0).standard_normal((plain.n_dims, 2, 7))
    written_out = Tiles(Stored.whole(compressed.tiles.stored.tiles))
    np.testing.assert_allclose(compressed.tiles.powers(factors), written_out.powers(factors), atol=1e-4)


@pytest.mark.parametrize("method", ["pseudo-z", "nai", "array-gain", "lcmv", "max-contrast", "contrast"])
def test_maps_and_regions_through_a_channels_absence_are_those_of_lead_fields_built_anew(load, method, monkeypatch):
    info, samples = load[0], load[1].copy()
    samples[[5, 70], 9 * 200 : 11 * 200] = 0

    def frames():
        imager = Imager(info, Settings(grid=12, method=method, prune="off", regions=REGIONS, rate=10))
        imager.record_baseline(6)
        monkeypatch.setattr(LeadField, "__init__", counted)
        return {round(frame.timestamp, 1): frame for frame in imager.push(samples)}

    built, build = [], LeadField.__init__

    def counted(*arguments):
        built.append(build(*arguments))

    corrected = frames()
    assert not built
    monkeypatch.setattr(leadfield, "_MOST_NARROWED", 0)
    anew = frames()
    assert len(built) > 1
    for time, n_bad in ((9.3, 2), (12.0, 2), (23.0, 0)):
        one, other = corrected[time], anew[time]
        assert len(one.quality.bad_channels) == n_bad
        if method == "contrast":  # Its steady part is found with all of the baseline's channels, or with those left.
            assert np.nanmedian(np.abs(one.values - other.values)) < 0.1
        else:
            assert difference(one.values, other.values) < 0.05
        for name in REGIONS:
            assert one.regions[name].power / other.regions[name].power == pytest.approx(1, abs=0.03)
            assert one.regions[name].z == pytest.approx(other.regions[name].z, abs=0.1)


def test_a_returning_channel_reaches_the_regions_within_two_seconds(load):
    info, samples = load[0], load[1].copy()
    samples[5, 5 * 200 : 6 * 200] = 0
    imager, lagging = Imager(info, Settings(grid=12, regions=REGIONS)), 0
    for start in range(0, 16 * 200, 10):
        if imager.push(samples[:, start : start + 10]):
            session = imager._run._session
            lagging += session.experiment._feedback._splits.basis.lead is not session.lead
    assert 0 < lagging < 40
    assert session.lead.usable.all()


def test_a_baseline_that_was_studied_while_it_was_recorded_is_the_one_that_is_loaded(load):
    info, samples = load
    settings = Settings(grid=12, method="contrast", regions=REGIONS, bands={"beta": (15, 25)})
    recording, loading = Imager(info, settings), Imager(info, settings)
    recording.record_baseline(6.33)
    for imager in (recording, loading):
        imager.push(samples[:, : 8 * 200])
    recording.save_baseline(saved := io.BytesIO())
    loading.load_baseline(io.BytesIO(saved.getvalue()))
    one, other = (imager._run._session._connection.engine.basis.studies for imager in (recording, loading))
    assert one.keys() == other.keys() == {"", "beta"}
    for key, study in one.items():
        np.testing.assert_array_equal(study.windows, other[key].windows)
        np.testing.assert_array_equal(study.outside.matrix, other[key].outside.matrix)


def test_frames_do_not_depend_on_when_the_chores_are_done(load):
    info, samples = load
    settings = {"grid": 12, "regions": REGIONS}
    _, expected = image(info, samples, **settings)
    imager, frames = Imager(info, Settings(**settings)), []
    for start in range(0, samples.shape[1], 7):
        frames += imager.push(samples[:, start : start + 7])
        imager._run.tidy_up()
    for frame, other in zip(frames, expected, strict=True):
        np.testing.assert_array_equal(frame.values, other.values)
        assert (frame.peaks, frame.regions, frame.quality) == (other.peaks, other.regions, other.quality)


@pytest.mark.parametrize("method", ["pseudo-z", "contrast"])
def test_the_plain_forms_give_the_same_maps(load, method, monkeypatch):
    def last_frame():
        imager = Imager(load[0], Settings(grid=12, method=method, regions=REGIONS))
        imager.record_baseline(5)
        return imager.push(load[1][:, : 9 * 200])[-1]

    compiled = last_frame()
    for kernel in KERNELS:
        monkeypatch.setattr(kernel, "in_use", kernel.plain)
    plain = last_frame()
    assert difference(compiled.values, plain.values) < 1e-3
    assert compiled.peaks[0].position == pytest.approx(plain.peaks[0].position, abs=1e-5)
    assert compiled.regions["left"].percent == pytest.approx(plain.regions["left"].percent, abs=0.1)


def test_a_region_renews_its_filters_sooner_once_its_source_has_grown(monkeypatch):
    info, quiet = simulate("axial160", 44, sources=[SOURCE])
    loud = simulate("axial160", 44, sources=[{**SOURCE, "moment_nam": 120}])[1]
    imager, renewals, renew = (
        Imager(info, Settings(grid=15, regions={"left": REGIONS["left"]})),
        [],
        WatchedRegion.renew,
    )
    imager.push(quiet[:, : 35 * 200], newest_only=True)
    imager.push(quiet[:, 35 * 200 : 37 * 200])
    monkeypatch.setattr(WatchedRegion, "renew", lambda *arguments: renewals.append(renew(*arguments)))
    imager.push(quiet[:, 37 * 200 : 40 * 200])
    steady = len(renewals)
    imager.push(loud[:, 40 * 200 : 43 * 200])
    assert 3 <= steady <= 7
    assert len(renewals) - steady >= 10
