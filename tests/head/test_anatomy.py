"""BEM and template heads, cortical surfaces, imported lead fields, and the exports that rest on them."""

import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans
from scipy.io import savemat

from harness.processes import rtsource
from harness.recordings import Vectorview, forward_at
from harness.scoring import difference, image, typical_error_mm
from rtsource import Imager, RtsourceError, Settings
from rtsource.formats.maps import MapsWriter
from rtsource.head.model import head_model
from rtsource.offline.export import export_maps
from simulators.synthetic import LEFT, on_geometry, rhythm, simulate
from simulators.systems import HEAD_CENTER, dipole_fields

LEFT_HAND_KNOB = np.array([-0.038, -0.022, 0.056])  # MNI


def subjects_anatomy(recordings):
    return {"bem": recordings / "vectorview-three-layer-bem.fif", "trans": recordings / "vectorview-trans.fif"}


def stored(folder, imager, frames):
    writer = MapsWriter(folder)
    for frame in frames:
        writer.add(frame, imager.source_space)
    writer.write(folder / "maps.npz")
    return folder / "maps.npz"


def nifti_peak(path):
    volume = nibabel.load(path)
    last = volume.get_fdata()[..., -1]
    return apply_trans(volume.affine, np.unravel_index(np.nanargmax(last), last.shape)) / 1000


def test_the_subjects_bem_gives_mnes_lead_field(recordings):
    info, files = Vectorview(picks=["meg", "eeg"]).info, subjects_anatomy(recordings)
    head = head_model(info, Settings(**files, grid=30, sensors="meg+eeg"))
    in_mri = apply_trans(mne.read_trans(files["trans"]), head.space.positions)
    space = mne.setup_volume_source_space(pos={"rr": in_mri, "nn": in_mri})
    bem = mne.make_bem_solution(mne.read_bem_surfaces(files["bem"]))
    forward = mne.pick_channels_forward(mne.make_forward_solution(info, files["trans"], space, bem), head.sensors.names)
    expected, ours = forward["sol"]["data"], head.gain().reshape(-1, 366).T
    for gain in (expected, ours):
        gain[:60] -= gain[:60].mean(axis=0)  # The EEG rows: each has a reference of its own choosing.
    assert np.all(np.abs(ours - expected).max(axis=1) < 1e-3 * np.abs(expected).max(axis=1))


def test_meg_and_eeg_together_in_the_subjects_bem_export_to_the_mri(recordings, tmp_path):
    head, files = Vectorview(picks=["meg", "eeg"]), subjects_anatomy(recordings)
    samples, truth = on_geometry(head.info, head.center, 0.08, conductor=head.bem)
    imager, frames = image(head.info, samples, **files, sensors="meg+eeg", grid=9)
    assert frames[-1].quality.rank == 303 + 59
    assert typical_error_mm(imager, frames, truth) < 10

    export_maps(stored(tmp_path, imager, frames), tmp_path / "maps.nii.gz", None, False, False)
    assert (
        np.linalg.norm(nifti_peak(tmp_path / "maps.nii.gz") - apply_trans(mne.read_trans(files["trans"]), truth)) < 0.01
    )


def test_another_subjects_coregistration_is_refused(recordings, vectorview, tmp_path):
    wrong = mne.read_trans(recordings / "vectorview-trans.fif")
    wrong["trans"][2, 3] -= 0.04
    wrong.save(tmp_path / "other-trans.fif")
    with pytest.raises(RtsourceError, match="off the BEM's scalp"):
        Imager(vectorview.info, Settings(**subjects_anatomy(recordings) | {"trans": tmp_path / "other-trans.fif"}))


def test_the_template_gives_mni_coordinates_that_agree_with_mnes_fsaverage(tmp_path):
    info = mne.create_info(mne.channels.make_standard_montage("biosemi64").ch_names, 200, "eeg")
    info.set_montage("fsaverage_1005")
    head = head_model(info, Settings(head="template", grid=9))
    in_head = apply_trans(
        np.linalg.inv(mne.transforms._get_trans("fsaverage", "head", "mri")[0]["trans"]), LEFT_HAND_KNOB
    )
    offset = 0.08 * np.array([-0.436, 0.126, 0.587])
    samples, _ = on_geometry(info, in_head - offset, 0.08, moment=100e-9, conductor=head.conductor.for_mne(True))

    imager, frames = image(info, samples, head="template", grid=9)

    assert np.linalg.norm(apply_trans(imager.source_space.to_mni, frames[-1].peaks[0].position) - LEFT_HAND_KNOB) < 0.01
    result = rtsource("export", stored(tmp_path, imager, frames), "--out", tmp_path / "mean.nii", "--mean")
    assert result.returncode == 0, result.stderr
    assert np.linalg.norm(nifti_peak(tmp_path / "mean.nii") - LEFT_HAND_KNOB) < 0.01
    assert nibabel.load(tmp_path / "mean.nii").header.get_sform(coded=True)[1] == 4


@pytest.mark.long
def test_a_cortex_is_scanned_with_fixed_or_free_orientations_and_exports_by_hemisphere(tmp_path):
    info, _ = simulate("axial160", 0.1)
    anatomy = {"head": "template", "source_space": "cortex"}
    head = head_model(info, Settings(**anatomy, orientation="fixed"))
    radial = np.abs(np.einsum("px,px->p", head.normals, head.space.positions - HEAD_CENTER))
    vertex = np.argmin(np.linalg.norm(head.space.positions - LEFT, axis=1) + radial)
    truth = head.space.positions[vertex] + 0.001
    field = dipole_fields(info, truth[None], head.normals[vertex, None], head.conductor.for_mne(False))
    samples = simulate("axial160", 6, sources=[])[1] + 40e-9 * field * rhythm(10, 6, 200, np.random.default_rng(0))

    for orientation in ("free", "fixed"):
        imager, frames = image(info, samples, **anatomy, orientation=orientation, rate=5)
        assert typical_error_mm(imager, frames, truth) < 8

    export_maps(stored(tmp_path, imager, frames), tmp_path / "cortex.stc", None, False, False)
    estimate = mne.read_source_estimate(tmp_path / "cortex-lh.stc")
    np.testing.assert_array_equal(estimate.data[:, -1], frames[-1].values)
    assert np.nanargmax(estimate.data[:, -1]) < len(estimate.lh_vertno)
    np.testing.assert_allclose(estimate.times, [frame.timestamp for frame in frames], atol=1e-4)


def test_a_grid_exports_voxel_for_point_and_never_overwrites(tmp_path):
    imager, frames = image(*simulate(seconds=2))
    maps = stored(tmp_path, imager, frames)
    export_maps(maps, tmp_path / "grid.nii", None, False, False)
    volume = nibabel.load(tmp_path / "grid.nii")
    voxels = apply_trans(np.linalg.inv(volume.affine), 1000 * imager.positions).round().astype(int)
    np.testing.assert_array_equal(volume.get_fdata()[tuple(voxels.T)].T, [frame.values for frame in frames])

    export_maps(maps, tmp_path / "grid.stc", None, False, False)
    peak = np.nanargmax(mne.read_source_estimate(tmp_path / "grid-vl.stc").data[:, -1])
    highest = imager.positions[np.nanargmax(frames[-1].values)]
    np.testing.assert_allclose(mne.read_source_spaces(tmp_path / "grid-src.fif")[0]["rr"][peak], highest, atol=1e-6)
    with pytest.raises(RtsourceError, match="exists"):
        export_maps(maps, tmp_path / "grid.stc", None, False, False)


@pytest.fixture(scope="module")
def elsewhere():
    """Data, points, their (channels, points, 3) gain, and the map that MNE's own object gives."""
    info, samples = simulate(seconds=3)
    points = LEFT + np.random.default_rng(0).uniform(-0.03, 0.003, (150, 3))
    forward = forward_at(info, points, mne.make_sphere_model(HEAD_CENTER, None))
    expected = Imager(info, forward=forward).push(samples)[-1].values
    return info, samples, points, forward["sol"]["data"].reshape(160, -1, 3), expected


def test_plain_arrays_from_another_solver(elsewhere, tmp_path):
    info, samples, points, gain, expected = elsewhere
    np.savez(tmp_path / "fem.npz", gain=gain[::-1], positions=points, channels=info.ch_names[::-1])
    assert difference(image(info, samples, forward=tmp_path / "fem.npz")[1][-1].values, expected) < 1e-4
    np.savez(tmp_path / "mm.npz", gain=gain, positions=1000 * points, channels=info.ch_names)
    with pytest.raises(RtsourceError, match="in metres"):
        image(info, samples, forward=tmp_path / "mm.npz")


def test_a_fieldtrip_lead_field_in_centimetres_and_ctf_axes(elsewhere, tmp_path):
    info, samples, points, gain, expected = elsewhere
    cells = np.empty(151, dtype=object)
    cells[:] = [np.empty((0, 0)), *gain.transpose(1, 0, 2)]
    x_to_the_nose = np.vstack([[0, 0, 0], points])[:, [1, 0, 2]] * [100, -100, 100]
    model = {"pos": x_to_the_nose, "leadfield": cells, "label": np.array(info.ch_names, dtype=object), "unit": "cm"}
    savemat(tmp_path / "grid.mat", {"sourcemodel": model})
    with pytest.raises(RtsourceError, match="set forward_frame"):
        image(info, samples, forward=tmp_path / "grid.mat")

    savemat(tmp_path / "grid.mat", {"sourcemodel": {**model, "coordsys": "ctf"}})
    imager, frames = image(info, samples, forward=tmp_path / "grid.mat")
    np.testing.assert_allclose(imager.positions, points)
    assert difference(frames[-1].values, expected) < 1e-4
    assert "computed in cm" in imager.notes[0]
