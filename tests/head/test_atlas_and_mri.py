"""The shipped atlas, and the subject's MRI in the viewer."""

import mne
import msgpack
import nibabel
import numpy as np
import pytest
from mne.transforms import apply_trans

from rtsource import Region, RtsourceError, Settings
from rtsource.head.model import head_model
from rtsource.head.regions import RegionFinder
from rtsource.head.subject_mri import SubjectMri
from rtsource.output.web.anatomy import anatomy_message
from simulators.systems import system_named


def test_the_shipped_atlas_puts_its_labels_where_they_belong():
    settings = Settings(head="template", grid=7)
    space = head_model(system_named("axial160"), settings).space
    finder, millimetres = RegionFinder(space, 0.007, settings), 1000 * apply_trans(space.to_mni, space.positions)
    landmarks = {
        "precentral-lh": (-38, -10, 42),
        "pericalcarine-rh": (11, -80, 7),
        "transversetemporal-lh": (-44, -22, 8),
    }
    for label, place in landmarks.items():
        np.testing.assert_allclose(millimetres[finder.points("a", Region(label=label))].mean(axis=0), place, atol=8)
    atlas = finder.atlas()
    assert (
        atlas.labels[atlas.points[np.linalg.norm(millimetres - (20, -98, 0), axis=1).argmin()]] == "lateraloccipital-rh"
    )
    with pytest.raises(RtsourceError, match="precentral-lh"):
        finder.points("a", Region(label="precentral"))


def test_a_spot_in_the_subjects_mri_is_shown_under_its_source_point(recordings, vectorview, tmp_path):
    settings = Settings(bem=recordings / "vectorview-three-layer-bem.fif", trans=recordings / "vectorview-trans.fif")
    space = head_model(vectorview.info, settings.changed(grid=15)).space
    point = space.positions[np.linalg.norm(space.positions - (-0.04, 0.02, 0.08), axis=1).argmin()]
    volume = np.full((128, 128, 128), 10, np.uint8)
    t1 = nibabel.MGHImage(volume, np.array([[-2, 0, 0, 122.7], [0, 0, 2, -119.0], [0, -2, 0, 100.7], [0, 0, 0, 1]]))
    on_surfaces = 1000 * apply_trans(mne.read_trans(settings.trans), point)
    places = apply_trans(t1.header.get_vox2ras_tkr(), np.indices(volume.shape).reshape(3, -1).T)
    volume[np.linalg.norm(places - on_surfaces, axis=1).reshape(volume.shape) < 8] = 1
    t1.to_filename(path := tmp_path / "T1.mgz")

    shown = msgpack.unpackb(anatomy_message(SubjectMri(path, space, 0.015).resampled))
    voxels = np.frombuffer(shown["voxels"], np.uint8).reshape(shown["shape"], order="F")
    spot = shown["origin"] + shown["step"] * np.argwhere((voxels > 0) & (voxels < 128)).mean(axis=0)
    np.testing.assert_allclose(spot, 1000 * apply_trans(space.to_mni, point), atol=1)
    with pytest.raises(RtsourceError, match="needs that subject's head"):
        SubjectMri(path, head_model(vectorview.info, Settings(grid=20)).space, 0.02)
