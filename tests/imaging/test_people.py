"""Real people, with the template head and the defaults. `benchmarks.people` has all of them, and the rivals."""

import mne
import numpy as np
import pytest

from harness import people
from harness.people import EXECUTED, Session
from rtsource.bundled import mni152

BETA = (15, 25)
QUICK = {"grid": 8, "rate": 4}

pytestmark = pytest.mark.usefixtures("recordings")


@pytest.fixture(scope="module")
def sessions():
    return [Session(person, EXECUTED, BETA, **QUICK) for person in (2, 4, 9)]


def test_a_fist_lowers_beta_at_a_hand_area(sessions):
    assert max(people.mm_from_a_hand_area(session.strongest_decrease()) for session in sessions) < 30


def test_the_hand_presets_tell_trials_apart_better_than_two_electrodes(sessions):
    ours = [people.untrained_aucs(session.hand_levels(), session.labels) for session in sessions]
    theirs = [people.untrained_aucs(session.laplacian_levels(), session.labels) for session in sessions]
    assert np.all(np.mean(ours, axis=0) - np.mean(theirs, axis=0) > (0.07, 0.06))


def test_people_who_blink_all_the_time_keep_their_frames_and_their_frontal_channels(sessions):
    assert np.mean([session.flagged.mean() for session in sessions]) < 0.1
    out = set().union(*(channels for session in sessions for channels in session.bad_channels))
    assert not out & {"Fp1.", "Fpz.", "Fp2."}


@pytest.mark.parametrize("band", [BETA, (8, 13)])
@pytest.mark.long
def test_an_artifact_that_moves_a_region_is_flagged(band):
    moved = [one for person in (1, 5, 10) for one in people.moved_by_artifacts(person, band, 2, 60, grid=13, rate=4)]
    assert {kind for kind, _ in moved} >= {kind for kind in people.ARTIFACTS if kind.startswith("in band")}
    assert np.mean([flagged for _, flagged in moved]) >= 0.95


def test_closed_eyes_peak_at_the_back():
    assert np.mean([people.behind_with_closed_eyes(person, **QUICK) for person in (1, 4, 38)]) >= 0.85


def test_a_weak_source_in_real_rest_is_found_by_the_contrast():
    errors = [
        np.linalg.norm(frame.peaks[0].position - people.cortical_sources()[0][source])
        for source, person in enumerate(people.people_with(people.EYES_OPEN), start=100)
        for frame in people.rest_against_baseline(person, BETA, source, 30, **QUICK)
    ]
    assert np.mean(np.array(errors) < 0.015) >= 0.6


def test_every_peak_of_a_muscular_recording_lies_in_the_brain():
    run, brain = people.read_run(9, EXECUTED[0]), mni152()
    imager = people.template_imager(run.info, band=(25, 40), **QUICK)
    peaks = [peak.position for frame in imager.push(run.samples[:, :4000]) for peak in frame.peaks]
    voxels = mne.transforms.apply_trans(np.linalg.inv(brain.affine), 1000 * people.in_mni(imager, peaks))
    inside = np.asarray(brain.dataobj)[tuple(voxels.round().astype(int).T)] > 0
    assert inside.mean() > 0.97  # The rest lie in the outermost millimetre.
