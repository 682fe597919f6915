"""What a new user types first."""

from importlib import metadata

import mne
import pytest
from typer.testing import CliRunner

from rtsource import RtsourceError, Settings
from rtsource.cli.main import app
from rtsource.imaging.methods import METHODS
from rtsource.settings.values import METHOD_NAMES


def run(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False, env={"COLUMNS": "400"}).output


def test_version_and_short_help():
    assert run("--version") == f"rtsource {metadata.version('rtsource')}\n"
    assert "report" in run("-h")
    assert sorted(METHOD_NAMES) == sorted(METHODS)
    assert ", ".join(METHOD_NAMES[:-1]) in " ".join(run("image", "-h").replace("│", "").split())


@pytest.mark.parametrize(("name", "channels"), [("recording.edf", 64), ("session_raw.fif", 306)])
def test_a_simulated_file_opens_in_mne_with_its_markers(tmp_path, name, channels):
    run("simulate", "--out", path := tmp_path / name, "--seconds", 6)
    raw = mne.io.read_raw(path)
    assert (len(raw.ch_names), round(raw.duration), raw.annotations.onset.tolist()) == (channels, 6, [0, 5])
    with pytest.raises(RtsourceError, match="--overwrite"):
        run("simulate", "--out", path)


def test_the_option_head_chooses_the_template(tmp_path):
    run("simulate", "--out", path := tmp_path / "recording.edf", "--seconds", 2)
    assert "template" in run("check", path, "--head", "template", "--out", tmp_path / "sensors.png")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["a.txt"], "names no format"),
        (["a.edf", "--system", "opm"], "geometry"),
        (["a.fif", "--fault", "gap@1"], "gap"),
    ],
)
def test_a_file_that_cannot_be_simulated_is_refused(tmp_path, arguments, complaint):
    with pytest.raises(RtsourceError, match=complaint):
        run("simulate", "--out", tmp_path / arguments[0], *arguments[1:])
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("record = 1", "command line as --record"),
        ("colour = 1", "remove it"),
        ("projector = 1", "write 'projectors'"),
        ("regions.a.presett = 1", "write 'preset'"),
        ("[regions.a]\nrate = 1", "move it above"),
    ],
)
def test_an_unknown_key_gets_a_hint_only_if_it_is_a_good_one(tmp_path, line, hint):
    (path := tmp_path / "settings.toml").write_text(line)
    with pytest.raises(RtsourceError, match=hint):
        Settings.load(path)
