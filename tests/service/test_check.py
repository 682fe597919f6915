"""What `check` says before a run, and `image` after one."""

import matplotlib.image
import mne
import numpy as np
import pytest

from harness.eeg import CAP, RATE, eeg
from harness.marker_streams import trigger_channel
from harness.processes import rtsource, unique
from rtsource import RtsourceError, Settings
from rtsource.cli.check import check_recording, check_stream, picture_path
from rtsource.offline.image import image_recording


@pytest.fixture
def recording(tmp_path):
    samples = np.vstack([eeg()[0], eeg()[0][:1], trigger_channel()])
    samples[3] = 0
    info = mne.create_info([*CAP, r"$\oops$", "STI 014"], RATE, ["eeg"] * 33 + ["stim"])
    raw = mne.io.RawArray(samples, info).set_annotations(mne.Annotations([6.5], [1.0], ["BAD_cough"]))
    raw.save(tmp_path / "a_raw.fif")
    return tmp_path / "a_raw.fif"


def test_check_says_what_is_used_and_assumed_and_draws_the_sensors(recording, tmp_path):
    result = rtsource("check", recording, "--out", tmp_path / "cap.png")
    assert result.returncode == 0, result.stderr
    for words in (
        "usable: 32 eeg",
        "left out (no position)",
        "'3' 2, '1234567' 1",
        "1 spans of 1.0 s",
        "fsaverage_1005",
    ):
        assert words in result.stdout
    assert "Flat or NaN at first: 'F3'" in result.stdout
    red, green, blue = np.moveaxis(matplotlib.image.imread(tmp_path / "cap.png")[..., :3], -1, 0)
    assert np.sum((red > 0.7) & (green < 0.3) & (blue < 0.1)) > 32 * 20
    with pytest.raises(RtsourceError, match="exists"):
        picture_path(tmp_path / "cap.png", overwrite=False)


def test_check_refuses_what_a_run_would(recording, tmp_path):
    with pytest.raises(RtsourceError, match="holds no source point"):
        list(
            check_recording(
                recording, Settings(regions={"far": {"center": (1, 0, 0), "radius": 0.01}}), tmp_path / "a.png"
            )
        )


def test_check_listens_to_a_stream(processes, tmp_path):
    processes.simulate(name := unique("checked"), "--system", "axial160").wait_for_output("Streaming")
    lines = list(check_stream(name, Settings(head="template", grid=20), tmp_path / "helmet.svg"))
    assert {"usable: 160 mag", f"marker stream: '{name}-markers'"} <= set(lines)
    assert "<svg" in (tmp_path / "helmet.svg").read_text()


def test_image_ends_with_an_account_and_expands_a_pattern_itself(recording, tmp_path):
    result = rtsource("image", tmp_path / "*_raw.fif", "--out", tmp_path / "maps.npz", "--grid", 14)
    flags = np.load(tmp_path / "maps.npz")["flags"]
    maps, flagged, *rest = result.stderr.splitlines()[-5:]
    assert maps == f"Maps: {len(flags)} made of 221 due."
    assert flagged.startswith(f"Flagged: {np.mean(flags != ''):.0%} (")
    assert rest == [
        "Bad channels, with their share of the maps: 'F3' (flat or railed) 100%.",
        "Breaks: none.",
        "Trials: '3' 2.",
    ]


def test_a_file_that_is_all_marked_bad_is_not_called_too_short(recording, tmp_path):
    mne.io.read_raw(recording).set_annotations(mne.Annotations([0], [12], ["BAD_all"])).save(tmp_path / "b_raw.fif")
    with pytest.raises(RtsourceError, match="marked as bad"):
        image_recording(tmp_path / "b_raw.fif", tmp_path / "maps.npz", Settings(grid=20), lambda *_: None)
