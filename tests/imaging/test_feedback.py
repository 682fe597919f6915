"""Regions, baselines, contrasts, conditions, and changes while running."""

import io

import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans
from scipy import signal

from harness.feedback import HANDS, imagery, indices_by_trial, run_imagery
from harness.reference import filtered
from harness.scoring import difference, error_mm, image
from rtsource import Imager, Region, RtsourceError, Settings
from rtsource.bundled import fsaverage5
from rtsource.head.model import head_model
from rtsource.head.regions import RegionFinder
from rtsource.offline.image import image_recording
from rtsource.preprocessing.filters import band_pass
from simulators.synthetic import LEFT, RIGHT, at_rate, rhythm, simulate
from simulators.systems import dipole_fields, system_named


@pytest.fixture(scope="module")
def session():
    return imagery("axial160", trials=20)


@pytest.fixture(scope="module")
def run(session):
    smoothed = {**HANDS["regions"], "smooth": {"preset": "left-hand-motor", "smoothing": 2}}
    return run_imagery(*session, grid=8, regions=smoothed, bands={"beta": (18, 25)})


def during(frames, markers, label, start=1.5, stop=3.0):
    onsets = [onset for onset, name in markers if name == label]
    return [frame for frame in frames if any(start < frame.timestamp - onset < stop for onset in onsets)]


def test_the_laterality_index_alone_tells_left_from_right_while_pruning(session, run):
    _, frames = run
    assert frames[-1].quality.scanned < 0.6
    assert np.mean(indices_by_trial(frames, session[2])[:, 20:].mean(axis=1) > 0) >= 0.95


def test_half_the_amplitude_reads_as_a_fall_of_three_quarters_in_that_band_alone(session, run):
    fallen = [frame.regions["left motor"] for frame in during(run[1], session[2], "right hand")]
    steady = [frame.regions["left motor"] for frame in during(run[1], session[2], "left hand")]
    assert np.mean([region.percent for region in fallen]) == pytest.approx(-75, abs=10)
    assert np.mean([region.db for region in fallen]) == pytest.approx(-6, abs=1.5)
    assert np.mean([region.z for region in fallen]) < -4
    # The baseline itself is off by 7% or so, by the chance product of rhythm and background in 11 s.
    assert np.mean([region.percent for region in steady]) == pytest.approx(0, abs=15)
    assert np.mean([region.bands["beta"].percent for region in fallen]) == pytest.approx(0, abs=25)
    assert run[1][0].regions["left motor"].percent is None


def test_the_smoothed_value_is_an_exponential_average(run):
    before, after = (frame.regions["smooth"] for frame in run[1][-2:])
    expected = before.smoothed.power + (1 - np.exp(-0.05 / 2)) * (after.power - before.smoothed.power)
    assert after.smoothed.power == pytest.approx(expected, rel=1e-9, abs=0)
    assert run[1][-1].regions["left motor"].smoothed is None


def test_a_time_course_follows_its_source_and_never_flips():
    info, background = simulate(seconds=20, sources=[])
    moment = 30e-9 * rhythm(10.4, 20, 200, np.random.default_rng(0))
    samples = background + dipole_fields(info, np.array([LEFT]), np.array([[0.2, 0.98, -0.06]])) * moment
    samples[3, 2000:2200] = np.nan  # The lead field is swapped as this channel goes and returns.
    _, frames = image(info, samples, regions={"hand": Region(center=np.add(LEFT, 0.003), radius=0.012)})

    course = np.concatenate([frame.regions["hand"].course for frame in frames])
    truth = filtered(moment[None], 200, Settings())[1][0]
    course = signal.sosfilt(band_pass((8, 13), 100), course)  # Outside the band, it rightly holds the background.
    by_second = [
        np.corrcoef(ours, true)[0, 1] for ours, true in zip(*np.reshape([course, truth], (2, 20, -1)), strict=True)
    ]
    assert frames[0].course_rate == 100
    assert np.min(np.sign(by_second[0]) * np.array(by_second)) > 0.95
    assert course.std() == pytest.approx(truth.std(), rel=0.35, abs=0)


def test_a_contrast_shows_the_decrease_where_it_is(session):
    info, samples, markers = session
    imager, frames = run_imagery(info, samples[:, :5400], markers, grid=8, method="contrast")
    assert frames[0].timestamp > 10.9
    for label, truth in (("left hand", RIGHT), ("right hand", LEFT)):
        peaks = [frame.peaks[0] for frame in during(frames, markers, label)]
        assert np.median([peak.value for peak in peaks]) < 0
        assert np.median([np.linalg.norm(np.subtract(peak.position, truth)) for peak in peaks]) < 0.01
    assert frames[-1].quality.scanned == 1
    _, afresh = run_imagery(info, samples[:, :2800], markers, grid=8, method="contrast", incremental=False)
    assert np.abs(afresh[-1].values - frames[len(afresh) - 1].values).max() < 1e-4
    with pytest.raises(RtsourceError, match="only increases"):
        imager.update(prune="on")


def test_markers_give_running_maps_for_each_condition(run):
    imager, _ = run
    assert imager.conditions == {"baseline": 1, "rest": 20, "left hand": 10, "right hand": 10}
    contrast = imager.condition_map("left hand", versus="right hand")
    assert error_mm(imager.positions, contrast, LEFT) < 10
    assert error_mm(imager.positions, -contrast, RIGHT) < 10
    assert error_mm(imager.positions, imager.condition_map("right hand"), RIGHT) < 10
    with pytest.raises(RtsourceError, match="No trial of 'feet'"):
        imager.condition_map("feet")


def test_a_recordings_annotations_give_condition_maps_and_a_baseline(recordings, tmp_path):
    settings = Settings(grid=20, rate=2, baseline_marker="T0", baseline_seconds=4.0, **HANDS)
    image_recording(recordings / "eeg64.edf", tmp_path / "maps.npz", settings, lambda *_: None)
    stored = np.load(tmp_path / "maps.npz")
    assert sorted(stored["conditions"]) == ["T0", "T1", "T2"]
    assert stored["condition_maps"].shape == (3, len(stored["positions"]))
    assert np.isfinite(stored["region_values"][-1, stored["region_labels"].tolist().index("left motor.db")])


def test_a_saved_baseline_gives_the_same_values_and_is_tied_to_its_sensors(session, tmp_path):
    info, samples, markers = session
    imager, recorded = run_imagery(info, samples[:, :3000], markers, grid=8)
    imager.save_baseline(path := tmp_path / "rest.npz")
    another = Imager(info, Settings(grid=8, **HANDS))
    another.push(samples[:, :2190])
    another.load_baseline(path)  # At the map at which the first had it.
    loaded = another.push(samples[:, 2190:3000])
    assert loaded[-1].regions["left motor"].z == pytest.approx(recorded[-1].regions["left motor"].z, rel=1e-3)

    _, fewer = image(info, samples[:, :3000], baseline=path, bad_channels=["AG001"], band=(9, 12), **HANDS)
    assert fewer[-1].regions["left motor"].z is not None
    with pytest.raises(RtsourceError, match="Cannot write"):
        imager.save_baseline(path)
    with pytest.raises(RtsourceError, match="other sensors"):
        Imager(at_rate(system_named("opm"), 200), Settings(baseline=path))
    with pytest.raises(RtsourceError, match="not a baseline"):
        imager.load_baseline(io.BytesIO(path.read_bytes()[:-100]))
    assert imager.baseline.seconds == 11


def test_a_channel_that_was_bad_in_the_baseline_stays_out_while_that_is_used(session):
    info, samples, markers = session
    samples = samples[:, :4000].copy()
    samples[7, 600:700] = np.nan
    imager, frames = run_imagery(info, samples, markers, grid=8)
    assert frames[-1].quality.bad_channels == {"AG008": "bad in the baseline"}
    imager.load_baseline(None)
    assert imager.push(session[1][:, 4000:4020])[-1].quality.bad_channels == {}


def test_band_method_and_rate_change_without_losing_a_map(session):
    info, samples = session[0], session[1][:, :1400]
    wanted = {"band": (9, 12.5), "method": "nai", "rate": 10}
    imager = Imager(info, Settings(grid=8, prune="off"))
    before = imager.push(samples[:, :1203])
    imager.update(**wanted)
    after = imager.push(samples[:, 1203:])
    _, from_the_start = image(info, samples, prune="off", **wanted)
    assert (after[0].seq, after[0].timestamp) == (before[-1].seq + 1, pytest.approx(before[-1].timestamp + 0.1))
    assert (after[-1].band, after[-1].method, after[-1].timestamp) == ((9, 12.5), "nai", from_the_start[-1].timestamp)
    assert difference(after[-1].values, from_the_start[-1].values) < 0.1

    imager.update(band=(40, 60))
    assert "another wide band" in imager.pause
    assert imager.push(samples, 7 + np.arange(1400) / 200)[-1].band == (40, 60)


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"rate": 5, "band": (90, 120)}, "Nyquist"),
        ({"band": (9, 12), "method": "magic"}, "no method"),
        ({"method": "contrast"}, "needs a baseline"),
        ({"band": (9, 12), "regions": {**HANDS["regions"], "far": {"center": (1, 1, 1), "radius": 0.01}}}, "no source"),
        ({"regions": {}}, "needs the region 'left motor'"),
        ({"grid": 5}, "cannot change while running"),
    ],
)
def test_a_rejected_change_changes_nothing(session, changes, complaint):
    info, samples = session[0], session[1][:, :500]
    imager = Imager(info, settings := Settings(grid=20, noise="window", **HANDS))
    imager.push(samples[:, :300])
    with pytest.raises(RtsourceError, match=complaint):
        imager.update(**changes)
    last, undisturbed = imager.push(samples[:, 300:])[-1], Imager(info, settings).push(samples)[-1]
    np.testing.assert_array_equal(last.values, undisturbed.values)
    assert (imager.settings, last.regions) == (settings, undisturbed.regions)


def points_of(label, **settings):
    """In MNI millimetres."""
    settings = Settings(**settings)
    space = head_model(system_named("axial160"), settings).space
    found = RegionFinder(space, 0.0055, settings).points("test", Region(label=label))
    return 1000 * apply_trans(space.to_mni, space.positions[found])


def test_labels_of_a_nifti_atlas_whose_x_axis_is_flipped(tmp_path):
    affine = np.array([[-2, 0, 0, 90], [0, 2, 0, -126], [0, 0, 2, -72], [0, 0, 0, 1.0]])
    volume = np.zeros((91, 109, 91), np.int16)
    volume[59:70, 47:58, 59:70] = 7  # Around (-38, -22, 56).
    nibabel.Nifti1Image(volume, affine).to_filename(tmp_path / "atlas.nii.gz")
    (tmp_path / "atlas.tsv").write_text("index\tname\n7\tLeft hand knob\n")
    atlas = {"atlas": tmp_path / "atlas.nii.gz", "atlas_labels": tmp_path / "atlas.tsv"}
    np.testing.assert_allclose(points_of(7, **atlas).mean(axis=0), [-38, -22, 56], atol=3)
    np.testing.assert_array_equal(points_of("left HAND knob", **atlas), points_of(7, **atlas))
    with pytest.raises(RtsourceError, match="no label 'foot'"):
        points_of("foot", **atlas)

    code = mne.read_freesurfer_lut()[0]["ctx-lh-precentral"]
    nibabel.MGHImage(volume // 7 * np.int32(code), affine).to_filename(tmp_path / "aparc+aseg.mgz")
    np.testing.assert_array_equal(
        points_of("ctx-lh-precentral", atlas=tmp_path / "aparc+aseg.mgz"), points_of(7, **atlas)
    )


@pytest.mark.parametrize("anatomy", [{}, {"head": "template", "source_space": "cortex"}], ids=["grid", "cortex"])
def test_labels_of_a_freesurfer_annotation(tmp_path, anatomy):
    for side, (vertices, _) in zip(("lh", "rh"), fsaverage5("white"), strict=True):
        colours = np.array([[1, 1, 1, 0], [9, 9, 9, 0]])
        nibabel.freesurfer.write_annot(
            tmp_path / f"{side}.top.annot", 1 * (vertices[:, 2] > 0.05), colours, ["rest", "top"]
        )
    points = points_of("top-rh", atlas=tmp_path / "lh.top.annot", **anatomy)
    assert len(points) > 100
    assert np.all(points.min(axis=0)[[0, 2]] > [-5, 44])
