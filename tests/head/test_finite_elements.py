"""Finite elements against the series for spheres and against MNE's BEM; tissue files; and `rtsource forward`."""

import meshio
import mne
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans
from scipy.spatial.transform import Rotation

from harness import conductors
from harness.conductors import CENTRE, RADII, SIGMAS, at_eccentricity, differences, series, sphere_volume, write_trans
from harness.people import read_run
from harness.processes import rtsource
from harness.recordings import Vectorview, forward_at
from rtsource import RtsourceError, Settings
from rtsource.formats.named_files import pack, unpack
from rtsource.head.conductors.mne_gain import by_point
from rtsource.head.fem.mesh import TISSUES
from rtsource.head.model import head_model
from simulators.systems import system_named

CAP = mne.pick_info(system_named("eeg64"), range(0, 64, 8))
POINTS = np.vstack([at_eccentricity(share, 50) for share in (0.1, 0.5, 0.8, 0.95)])
THREE = dict(zip(("brain", "skull", "scalp"), SIGMAS, strict=True))


@pytest.fixture(scope="module")
def spheres(tmp_path_factory):
    return conductors.write_spheres(tmp_path_factory.mktemp("spheres"))


def assert_is_the_series(head, anisotropy=1.0, **layers):
    electrodes = head.sensors.in_head_frame()
    found = differences(head.conductor.potentials(electrodes, POINTS), series(electrodes, POINTS, anisotropy, **layers))
    shapes, sizes = (np.median(own.reshape(4, -1), axis=1) for own in found)
    assert shapes.max() < 0.02
    assert sizes == pytest.approx(1, abs=0.03)


def test_the_series_is_mnes_sphere():
    sphere = mne.make_sphere_model(CENTRE, RADII[-1], relative_radii=np.divide(RADII, RADII[-1]), sigmas=SIGMAS)
    electrodes = np.array([channel["loc"][:3] for channel in CAP["chs"]])
    shapes, sizes = differences(series(electrodes, POINTS[:150]), by_point(forward_at(CAP, POINTS[:150], sphere)))
    assert (np.median(shapes), np.median(sizes)) == pytest.approx((0, 1), abs=0.004)


@pytest.mark.parametrize("anisotropy", [1, 10])
def test_surfaces_give_the_series(spheres, anisotropy):
    assert_is_the_series(head_model(CAP, Settings(**spheres, solver="fem", skull_anisotropy=anisotropy)), anisotropy)


def test_csf_is_a_fourth_layer(spheres):
    head = head_model(
        CAP, Settings(**spheres, solver="fem", csf_thickness=2, conductivities={"csf": 1.5, "skull": 0.01})
    )
    assert_is_the_series(head, radii=(RADII[0] - 0.002, *RADII), sigmas=(0.33, 1.5, 0.01, 0.33))


def test_a_mirrored_volume_in_the_scanners_frame_gives_the_anisotropic_series(tmp_path):
    """MNE's trans leads to FreeSurfer's frame, which counts from the volume's middle."""
    image, middle = sphere_volume(labels=(7, 20, 4)), np.array([12.0, -31.0, 18.0])
    affine = np.diag([-1.0, 1, 1, 1])
    affine[:3, 3] = middle - affine[:3, :3] @ np.divide(image.shape, 2)
    nibabel.Nifti1Image(np.asarray(image.dataobj), affine).to_filename(path := tmp_path / "head.nii.gz")
    to_mri = np.eye(4)
    to_mri[:3, 3] = (apply_trans(affine, np.subtract(image.shape, 1) / 2) - middle) / 1000 - CENTRE
    labels = {7: "brain", 20: "skull", 4: "scalp"}
    settings = Settings(tissues=path, trans=write_trans(tmp_path, to_mri), conductivities=THREE, voxel_size=4)
    with pytest.raises(RtsourceError, match="from the outside in, its labels are 4, 20, 7"):
        head_model(CAP, settings)
    head = head_model(CAP, settings.changed(tissue_labels=labels, skull_anisotropy=10))
    assert_is_the_series(head, 10)
    assert np.linalg.norm(head.space.positions - CENTRE, axis=1).max() == pytest.approx(RADII[0] - 0.001, abs=0.001)


def test_a_mesh_as_simnibs_writes_it_gives_the_series(spheres, tmp_path):
    mesh = head_model(CAP, Settings(**spheres, solver="fem")).conductor.mesh()
    tags = np.select([mesh.labels == TISSUES.index(name) for name in THREE], [2, 4, 5])
    turn = np.eye(4)
    turn[:3, :3], turn[:3, 3] = Rotation.from_euler("x", 20, degrees=True).as_matrix(), [0, 0.02, -0.03]
    skin = np.full(len(mesh.boundary), 1005)
    meshio.Mesh(
        1e3 * apply_trans(turn, mesh.nodes),
        [("triangle", mesh.boundary), ("tetra", mesh.cells)],
        cell_data={"gmsh:physical": [skin, tags], "gmsh:geometrical": [skin, tags]},
    ).write(path := tmp_path / "head.msh", "gmsh22")
    conductivities = {"grey": SIGMAS[0], "skull": SIGMAS[1], "scalp": SIGMAS[2]}
    head = head_model(CAP, Settings(tissues=path, trans=write_trans(tmp_path, turn), conductivities=conductivities))
    assert any("as in SimNIBS" in note for note in head.notes)
    assert_is_the_series(head)

    # In the scanner's frame, whose origin only the MRI knows. A recording keeps that, and not the face.
    affine, to_mri = np.eye(4), turn.copy()
    affine[:3, 3], to_mri[2, 3] = [-5, -5, 35], turn[2, 3] - 0.04
    nibabel.Nifti1Image(np.ones((10, 10, 10), np.uint8), affine).to_filename(mri := tmp_path / "T1.nii")
    settings = Settings(tissues=path, trans=write_trans(tmp_path, to_mri), mri=mri)
    stored = unpack("mri", pack(settings)["mri"], tmp_path / "stored", [])
    assert not nibabel.load(stored).get_fdata().any()
    np.testing.assert_allclose(head_model(CAP, settings.changed(mri=stored)).space.to_scanner, turn, atol=1e-6)
    with pytest.raises(RtsourceError, match="mm off the scalp"):
        head_model(CAP, Settings(tissues=path, trans=settings.trans))


def test_a_real_head_agrees_with_mnes_bem_and_its_meg_is_the_bems(recordings):
    info = Vectorview(picks=["meg", "eeg"]).info
    info = mne.pick_info(info, [*range(0, 306, 30), *range(306, 366, 5)])
    files = {"bem": recordings / "vectorview-three-layer-bem.fif", "trans": recordings / "vectorview-trans.fif"}
    fem, bem = (head_model(info, Settings(**files, sensors="meg+eeg", grid=20, solver=own)) for own in ("fem", "bem"))
    ours, theirs, is_eeg = fem.gain(), bem.gain(), np.array(fem.sensors.types) == "eeg"
    assert np.median(differences(ours[:, :, is_eeg], theirs[:, :, is_eeg])[0]) < 0.06
    np.testing.assert_array_equal(
        ours[:, :, ~is_eeg], head_model(info, Settings(**files, sensors="meg", grid=20)).gain()
    )


@pytest.mark.long
def test_colin27_finds_its_labels_and_its_place_and_is_much_like_the_template(recordings, tmp_path):
    """It is in MNI, and is saved tilted and shifted."""
    image, moved = conductors.colin27(), np.eye(4)
    moved[:3, :3], moved[:3, 3] = Rotation.from_euler("xz", [15, -8], degrees=True).as_matrix(), [9, -25, 40]
    nibabel.Nifti1Image(np.asarray(image.dataobj), moved @ image.affine).to_filename(path := tmp_path / "colin.nii")
    info = mne.pick_info(read_run(1, 1).info, range(0, 64, 8))
    head = head_model(info, Settings(tissues=path, voxel_size=5, grid=15))
    assert any("as in MCX" in note for note in head.notes)
    in_mni = apply_trans(np.linalg.inv(moved), 1e3 * apply_trans(head.space.to_scanner, head.space.positions))
    assert np.linalg.norm(in_mni - 1e3 * apply_trans(head.space.to_mni, head.space.positions), axis=1).max() < 9
    layers = head_model(info, Settings(head="template")).conductor
    is_inside = layers.depth(head.space.positions) > 0.005
    template = by_point(forward_at(head.sensors.info, head.space.positions[is_inside], layers.for_mne(layered=True)))
    assert np.median(differences(head.gain()[is_inside], template)[0]) < 0.25


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda volume, affine: (volume + np.random.default_rng(0).random(volume.shape), affine), "not an MRI"),
        (lambda volume, affine: (volume, np.diag([1e-3] * 3 + [1]) @ affine), "save it in millimetres"),
        (lambda volume, affine: (volume, None), "which side is left"),
        (lambda volume, affine: (np.array([0, 1, 3, 2], np.uint8)[volume], affine), "no known convention"),
        (lambda volume, affine: (volume, affine), "or give trans"),
    ],
)
def test_a_volume_that_is_no_head_is_refused(spoil, cause, tmp_path):
    image = sphere_volume(step=2.0)
    nibabel.Nifti1Image(*spoil(np.asarray(image.dataobj), image.affine)).to_filename(path := tmp_path / "head.nii")
    with pytest.raises(RtsourceError, match=cause):
        head_model(CAP, Settings(tissues=path, voxel_size=6))


def test_a_damaged_mesh_is_refused(tmp_path):
    (path := tmp_path / "head.msh").write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n5\n1 0")
    with pytest.raises(RtsourceError, match="Cannot read the tissues file"):
        head_model(CAP, Settings(tissues=path))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"solver": "fem"}, "needs anatomy"),
        ({"head": "template", "skull_anisotropy": 10}, 'set solver = "fem"'),
        ({"head": "template", "conductivities": {"csf": 1.7}}, "no csf that conducts"),
        ({"head": "template", "solver": "fem", "csf_thickness": 0.002}, "in millimetres"),
    ],
)
def test_a_setting_that_would_do_nothing_is_refused(settings, cause):
    with pytest.raises(RtsourceError, match=cause):
        Settings.load(**settings)


def test_forward_writes_what_forward_reads(spheres, tmp_path):
    mne.io.RawArray(np.ones((8, 500)), CAP).save(recording := tmp_path / "cap_raw.fif")
    (settings := Settings(**spheres, solver="fem", grid=15)).save(config := tmp_path / "head.toml")
    result = rtsource("forward", recording, "--config", config, "--out", out := tmp_path / "lead.npz")
    assert result.returncode == 0, result.stderr
    with np.load(out) as file:
        electrodes = np.array([CAP["chs"][CAP.ch_names.index(name)]["loc"][:3] for name in file["channels"]])
        assert np.median(differences(file["gain"].transpose(1, 2, 0), series(electrodes, file["positions"]))[0]) < 0.01
        later = dict(file) | {"rtsource_lead_field": 2}
    made, read = head_model(CAP, settings), head_model(CAP, Settings(forward=out))
    np.testing.assert_allclose(read.gain(), made.gain(), rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(read.space.to_mni, made.space.to_mni, atol=1e-5)
    assert read.space.anatomy == "subject"
    np.savez(out, **later)
    with pytest.raises(RtsourceError, match="from a later rtsource"):
        head_model(CAP, Settings(forward=out))
