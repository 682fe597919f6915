"""Lead fields come in, and maps go out, in their true units and frames."""

import shutil

import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans
from scipy.io import savemat

from harness.recordings import forward_at
from rtsource import RtsourceError, Settings
from rtsource.formats.maps import MapsWriter
from rtsource.frames import Frame, Quality, SourceSpace
from rtsource.head.model import head_model
from rtsource.offline.export import export_maps
from simulators.synthetic import cortical_dipoles
from simulators.systems import HEAD_CENTER, system_named

POINTS = cortical_dipoles(60, HEAD_CENTER, np.random.default_rng(0), (0.02, 0.075))[0]
TO_CTF = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])


def true_gain(system):
    info = system_named(system)
    sphere = mne.make_sphere_model(HEAD_CENTER, 0.09 if system == "eeg64" else None)
    return info, forward_at(info, POINTS, sphere)["sol"]["data"].reshape(len(info.ch_names), -1, 3)


def from_fieldtrip(folder, info, gain, positions, unit, coordsys="neuromag"):
    cells = np.empty(len(positions), dtype=object)
    cells[:] = list(gain.transpose(1, 0, 2))
    model = {"pos": positions, "leadfield": cells, "label": np.array(info.ch_names, object), "unit": unit}
    savemat(folder / "grid.mat", {"grid": model | {"coordsys": coordsys}})
    head = head_model(info, Settings(forward=folder / "grid.mat"))
    return head, head.gain()[:, :, np.argsort(head.sensors.picks)].transpose(2, 0, 1)


@pytest.mark.parametrize("system", ["vectorview", "ctf275", "opm", "eeg64"])
def test_a_fieldtrip_lead_field_is_the_same_in_any_unit_and_axes(system, tmp_path):
    info, gain = true_gain(system)
    is_planar = (np.array(info.get_channel_types()) == "grad")[:, None, None]
    for unit, metres in (("m", 1), ("cm", 0.01), ("mm", 0.001)):
        for per_length in (1, metres):
            theirs = gain * metres**2 * np.where(is_planar, per_length, 1) @ TO_CTF.T
            head, ours = from_fieldtrip(tmp_path, info, theirs, POINTS @ TO_CTF.T / metres, unit, "ctf")
            np.testing.assert_allclose(head.space.positions, POINTS)
            assert np.all(np.abs(ours - gain).max(axis=(1, 2)) < 1e-5 * np.abs(gain).max(axis=(1, 2)))
            assert not any("are off" in note for note in head.notes)


def test_a_normalised_lead_field_keeps_its_sensors_ratio_and_a_wrong_ratio_is_refused(tmp_path):
    info, gain = true_gain("vectorview")
    is_planar = (np.array(info.get_channel_types()) == "grad")[:, None, None]
    head, ours = from_fieldtrip(tmp_path, info, 1e4 * gain * np.where(is_planar, 0.01, 1), 100 * POINTS, "cm")
    np.testing.assert_allclose(ours / ours.max(), gain / gain.max(), atol=1e-6)
    assert "powers in (A m)^2 are off" in head.notes[-1]
    with pytest.raises(RtsourceError, match="gradiometers"):
        from_fieldtrip(tmp_path, info, gain * np.where(is_planar, 0.01, 1), POINTS, "m")


def stored(folder, space, highest=0):
    values = (np.arange(len(space.positions)) == highest).astype(np.float32)
    quality = Quality((), 1, 1.0, 0.1, {}, 1.0, 0.0, ())
    writer = MapsWriter(folder)
    writer.add(Frame(1, 1.0, space.id, "pseudo-z", "", (8, 13), values, (), (), {}, {}, 100.0, quality), space)
    writer.write(folder / "maps.npz")
    return folder / "maps.npz"


def exported_peak_mm(maps, frame, **more):
    export_maps(maps, out := maps.with_name("out.nii"), frame, False, True, **more)
    volume = nibabel.load(out)
    values = volume.get_fdata()[..., 0]
    return apply_trans(volume.affine, np.unravel_index(np.nanargmax(values), values.shape))


def test_an_export_overlays_the_subjects_mri(recordings, vectorview, tmp_path, caplog):
    for folder in ("bem", "mri"):
        (tmp_path / folder).mkdir()
    bem = shutil.copy(recordings / "vectorview-three-layer-bem.fif", tmp_path / "bem")
    voxels_to_scanner = np.array([[-1, 0, 0, 122.7], [0, 0, 1, -119.0], [0, -1, 0, 100.7], [0, 0, 0, 1]])
    t1 = nibabel.MGHImage(np.zeros((256, 256, 256), np.uint8), voxels_to_scanner)
    settings = Settings(bem=bem, trans=recordings / "vectorview-trans.fif", grid=15)
    alone = head_model(vectorview.info, settings).space
    on_surfaces = 1000 * apply_trans(mne.read_trans(settings.trans), alone.positions[0])
    expected = apply_trans(voxels_to_scanner @ np.linalg.inv(t1.header.get_vox2ras_tkr()), on_surfaces)

    np.testing.assert_allclose(exported_peak_mm(stored(tmp_path, alone), None), on_surfaces, atol=0.01)
    assert "give their mri/T1.mgz with --mri" in caplog.text
    t1.to_filename(path := tmp_path / "mri" / "T1.mgz")
    np.testing.assert_allclose(exported_peak_mm(stored(tmp_path, alone), None, mri=path), expected, atol=0.01)
    in_freesurfers_folders = stored(tmp_path, head_model(vectorview.info, settings).space)
    np.testing.assert_allclose(exported_peak_mm(in_freesurfers_folders, "mri"), expected, atol=0.01)


def test_an_export_that_says_mni152_is_in_it(tmp_path):
    """FreeSurfer's own example of a point in MNI305 and in MNI152."""
    grid = [0.010, -0.020, 0.035] + 0.005 * np.indices((3, 3, 3)).reshape(3, -1).T
    found = exported_peak_mm(stored(tmp_path, SourceSpace(grid, np.eye(4), anatomy="template")), "mni")
    np.testing.assert_allclose(found, [10.695, -18.409, 36.137], atol=0.01)


def test_a_volume_of_two_parts_is_not_written_as_hemispheres(tmp_path):
    info = system_named("axial160")
    left = [-0.05, 0, 0.06] + 0.005 * np.indices((3, 4, 4)).reshape(3, -1).T
    parts = [mne.setup_volume_source_space(pos={"rr": rr, "nn": rr}) for rr in (left, left * [-1, 1, 1])]
    forward = mne.make_forward_solution(info, None, parts[0] + parts[1], mne.make_sphere_model(HEAD_CENTER, None))
    space = head_model(info, Settings(), forward).space
    as_released = SourceSpace(space.positions, to_mri=space.to_mri, vertices=(np.arange(48), np.arange(48)))
    for each in (space, as_released):
        estimate, points = export_maps(stored(tmp_path, each, 50), tmp_path / "two.stc", None, False, True)
        highest = mne.read_source_estimate(estimate).data.argmax()
        np.testing.assert_allclose(mne.read_source_spaces(points)[0]["rr"][highest], space.positions[50], atol=1e-6)
