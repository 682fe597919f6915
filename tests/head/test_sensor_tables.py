import json

import mne
import numpy as np
import pytest

from rtsource import RtsourceError, Settings
from rtsource.head.model import head_model
from simulators.systems import system_named

INFO = system_named("eeg64")
TRUE = np.array([channel["loc"][:3] for channel in INFO["chs"]])
LANDMARKS = dict(zip(("LPA", "NAS", "RPA"), (point["r"] for point in INFO["dig"]), strict=False))
X_TO_THE_NOSE = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])


def table(positions=TRUE, names=INFO.ch_names, header="name,x,y,z"):
    rows = [f"{name},{x:.5f},{y:.5f},{z:.5f}" for name, (x, y, z) in zip(names, positions, strict=True)]
    return "\n".join([header, *rows]) + "\n"


def placed(path, data, names=INFO.ch_names):
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    head = head_model(mne.create_info(list(names), 200, "eeg"), Settings(montage=str(path), grid=30))
    return head.sensors.scalp_points()[np.argsort(head.sensors.picks)], " ".join(head.notes)


@pytest.mark.parametrize(
    "data",
    [
        table(),
        table(header=""),
        table(100 * TRUE, header="Label,X (cm),Y (cm),Z (cm)"),
        table(1000 * TRUE).replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        table(1000 * TRUE).replace(",", ";").replace(".", ",").upper(),
        table().replace(",", "   "),
        ("Électrodes, séance 1\n\n" + table().replace("\n", "\n,,,\n")).encode("cp1252"),
        table().replace("\nCz,", '\n"Cz" , ').encode("utf-8-sig") + b"EOG,n/a,n/a,n/a\n",
    ],
    ids=["plain", "headless", "cm", "utf-16 tabs mm", "decimal commas", "spaces", "title and blanks", "bids"],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, data):
    positions, notes = placed(tmp_path / "cap.csv", data)
    np.testing.assert_allclose(positions, TRUE, atol=1e-5)
    assert not notes


def test_landmarks_in_the_table_or_in_the_bids_sidecar_give_the_head_frame(tmp_path):
    names = [f"E{number}" for number in range(64)]
    elsewhere = np.vstack([TRUE, *LANDMARKS.values()]) @ X_TO_THE_NOSE + 0.3
    inline, _ = placed(tmp_path / "cap.csv", table(elsewhere, [*names, *LANDMARKS]), names)
    sidecar = {"AnatomicalLandmarkCoordinates": dict(zip(LANDMARKS, elsewhere[64:].tolist(), strict=True))}
    (tmp_path / "sub-01_coordsystem.json").write_text(json.dumps(sidecar))
    beside, _ = placed(tmp_path / "sub-01_electrodes.tsv", table(elsewhere[:64], names), names)
    np.testing.assert_allclose([inline, beside], [TRUE, TRUE], atol=1e-4)
    assert "taken to be in the head frame" in placed(tmp_path / "bare.csv", table(TRUE, names), names)[1]


def test_standard_names_reveal_turned_axes(tmp_path):
    positions, notes = placed(tmp_path / "cap.csv", table(TRUE @ X_TO_THE_NOSE))
    assert "turned by 9" in notes
    assert np.linalg.norm(positions - TRUE, axis=1).mean() < 0.02


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (table(TRUE * [-1, 1, 1]), "mirrored axis"),
        (table().replace(".", ","), "Line 2 .* decimal commas"),
        (table() + "Cz,0,0,0.1\n", "Line 66 .* repeats 'Cz'"),
        (table() + "Iz2,0,zero,0\n", "'zero' is not a number"),
        (table() + "Iz2,0,-90,0\n", "'Iz2' lie far"),
        (table(40 * TRUE * 1000), "m, cm or mm"),
        ("", "no header"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_table_that_would_mislead_is_refused(tmp_path, data, complaint):
    with pytest.raises(RtsourceError, match=complaint):
        placed(tmp_path / "cap.csv", data)
