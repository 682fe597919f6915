"""Every source of electrode positions passes one gate."""

import json
from functools import cache

import mne
import numpy as np
import pytest
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from harness.digitisers import FORMATS, LANDMARKS, NEED_LANDMARKS, write_points
from harness.eeg import CAP, bare
from harness.xdf import header
from rtsource import Imager, RtsourceError, Settings
from rtsource.head.model import head_model
from rtsource.input.description import parse_description
from rtsource.input.files import Recording
from simulators.synthetic import on_geometry
from simulators.systems import system_named

GRID = 12
TO_THE_NOSE = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])  # From the right: head frame to x toward the nose.


def points_of(montage, names=None):
    found = mne.channels.transform_to_head(mne.channels.make_standard_montage(montage)).get_positions()
    electrodes = {name: found["ch_pos"][name] for name in names or found["ch_pos"]}
    return dict(zip(LANDMARKS, (found["nasion"], found["lpa"], found["rpa"]), strict=True)) | electrodes


@cache
def digitised():
    """Another head than the template, narrower and smaller, measured with errors of 2 mm."""
    rng = np.random.default_rng(0)
    points = points_of("colin27_1005", CAP)
    return {name: at * [0.9, 0.96, 0.94] + rng.normal(0, 0.002, 3) * (name in CAP) for name, at in points.items()}


def without_landmarks(points):
    return {name: at for name, at in points.items() if name not in LANDMARKS}


def placed(info, /, **settings):
    head = head_model(info, Settings(grid=30, **settings))
    return dict(zip(head.sensors.names, head.sensors.array.positions, strict=True)), " ".join(head.notes)


def furthest_mm(found, points):
    return 1e3 * max(np.linalg.norm(at - points[name]) for name, at in found.items())


@cache
def measured():
    montage = mne.channels.make_dig_montage(without_landmarks(digitised()), coord_frame="head")
    info = bare().set_montage(montage)
    sphere = head_model(info, Settings(grid=30)).conductor
    samples, _ = on_geometry(info, np.array(sphere.center), sphere.radius, 4, 80e-9)
    return samples, peak(info, samples)


def peak(info, samples, **settings):
    return np.array(Imager(info, Settings(grid=GRID, rate=1, **settings)).push(samples)[-1].peaks[0].position)


@pytest.mark.parametrize("seed", range(3 * len(FORMATS)))
def test_one_cap_in_any_unit_axes_origin_order_and_format_gives_one_peak_or_is_refused(seed, tmp_path):
    rng, suffix, (samples, expected) = np.random.default_rng(seed), FORMATS[seed % len(FORMATS)], measured()
    is_mirrored = seed >= 2 * len(FORMATS)
    axes = Rotation.from_quat(rng.normal(size=4)).as_matrix() if rng.random() < 0.7 else np.eye(3)
    axes = axes @ np.diag(rng.permutation([-1 if is_mirrored else 1, 1, 1]))
    origin, unit = rng.normal(0, rng.choice([0, 0.02, 0.2]), 3), rng.choice([1, 100, 1000, 1 / 0.0254])
    points = digitised() if suffix in NEED_LANDMARKS or rng.random() < 0.5 else without_landmarks(digitised())
    if suffix in ("hpts", "bvct"):  # Their readers divide by 1,000.
        unit = 1000
    saved = {name: unit * (axes @ points[name] + origin) for name in rng.permutation(list(points)).tolist()}
    path, order = str(write_points(tmp_path, suffix, saved)), rng.permutation(len(CAP))
    info = bare(np.array(CAP)[order].tolist())
    if is_mirrored:
        with pytest.raises(RtsourceError, match="mirror image"):
            peak(info, samples[order], montage=path)
    else:
        assert 1e3 * np.linalg.norm(peak(info, samples[order], montage=path) - expected) < GRID


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_childs_head_keeps_its_size_and_its_landmarks_frame(suffix, tmp_path):
    child = {name: 0.8 * at for name, at in digitised().items()}
    saved = {name: 1000 * (at @ TO_THE_NOSE + [0.1, 0.2, 0]) for name, at in child.items()}
    found, notes = placed(bare(), montage=str(write_points(tmp_path, suffix, saved)))
    assert (len(found), notes) == (len(CAP), "")
    assert furthest_mm(found, child) < 0.01


def flipped(points):
    return {name: at * [-1, 1, 1] for name, at in points.items()}


@pytest.mark.parametrize("montage", ["colin27_1020", "GSN-HydroCel-129", "biosemi128", "easycap-M10"])
def test_a_mirrored_cap_or_swapped_ears_are_refused_whatever_the_names(montage, tmp_path):
    points = points_of(montage, CAP if montage == "colin27_1020" else None)
    info = bare(without_landmarks(points))
    faulty = [flipped(points), points | {"LPA": points["RPA"], "RPA": points["LPA"]}]
    if montage != "easycap-M10":  # Plain numbers say nothing of the sides.
        faulty.append(points | flipped(without_landmarks(points)))
    for saved in faulty:
        with pytest.raises(RtsourceError, match="mirror"):
            placed(info, montage=str(write_points(tmp_path, "tsv", saved)))
    assert furthest_mm(placed(info, montage=str(write_points(tmp_path, "tsv", points)))[0], points) < 0.01


def test_the_datas_own_positions_pass_the_same_gate():
    def with_positions(points):
        return bare().set_montage(mne.channels.make_dig_montage(without_landmarks(points), coord_frame="head"))

    with pytest.raises(RtsourceError, match="in the data are a mirror image"):
        placed(with_positions(flipped(digitised())))
    found, notes = placed(with_positions({name: 1000 * at @ TO_THE_NOSE for name, at in digitised().items()}))
    assert "turned by 9" in notes
    assert furthest_mm(found, digitised()) < 15
    assert placed(with_positions(digitised()))[1] == ""


@pytest.mark.parametrize("unit", [1, 100, 1000])
def test_a_streams_locations_may_have_any_unit(unit):
    channels = "".join(
        f"<channel><label>{name}</label><location><X>{x}</X><Y>{y}</Y><Z>{z}</Z></location></channel>"
        for name in CAP
        for x, y, z in [unit * digitised()[name]]
    )
    xml = header("amp", len(CAP), rate=200, kind="EEG").replace("<channels>", f"<channels>{channels}")
    assert furthest_mm(placed(parse_description(xml).info)[0], digitised()) < 15


def test_beside_a_lead_field_from_elsewhere_they_pass_it_too(tmp_path):
    np.savez(tmp_path / "gain.npz", gain=np.full((32, 1, 3), 90.0), positions=[[0, 0, 0.05]], channels=CAP)
    turned = {name: 1000 * at @ TO_THE_NOSE for name, at in without_landmarks(digitised()).items()}
    info = bare().set_montage(mne.channels.make_dig_montage(turned, coord_frame="head"))
    assert furthest_mm(placed(info, forward=tmp_path / "gain.npz")[0], digitised()) < 15


def test_two_swapped_electrodes_are_left_out_and_shifted_labels_refused(tmp_path):
    points = digitised()
    swapped = points | {"C3": points["C4"], "C4": points["C3"]}
    found, notes = placed(bare(), montage=str(write_points(tmp_path, "tsv", swapped)))
    assert set(CAP) - set(found) == {"C3", "C4"}
    assert "far from where their names say" in notes
    shuffled = dict(zip(sorted(CAP), without_landmarks(points).values(), strict=True))
    with pytest.raises(RtsourceError, match="do not fit their names"):
        placed(bare(), montage=str(write_points(tmp_path, "tsv", shuffled)))


def test_ideal_positions_in_brainvision_and_eeglab_files_are_as_none(tmp_path):
    ideal = {
        name: at / 0.095
        for name, at in mne.channels.make_standard_montage("biosemi32").get_positions()["ch_pos"].items()
    }
    angles = [np.degrees([np.arccos(z), np.arctan2(y, x)]).round() for x, y, z in ideal.values()]
    (tmp_path / "a.eeg").write_bytes(bytes(4 * 32 * 10))
    (tmp_path / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\nDataFormat=BINARY\n"
        "DataOrientation=MULTIPLEXED\nNumberOfChannels=32\nSamplingInterval=5000\n[Binary Infos]\n"
        "BinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
        + "".join(f"Ch{number}={name},,1,uV\n" for number, name in enumerate(CAP, 1))
        + "[Coordinates]\n"
        + "".join(f"Ch{number}=1,{theta},{phi}\n" for number, (theta, phi) in enumerate(angles, 1))
    )
    fields = [("labels", "O"), ("X", "f8"), ("Y", "f8"), ("Z", "f8")]
    places = np.array([(name, *(85 * at @ TO_THE_NOSE)) for name, at in ideal.items()], fields)
    eeglab = {"data": np.zeros((32, 10)), "nbchan": 32, "pnts": 10, "trials": 1, "srate": 200.0, "xmin": 0.0}
    savemat(tmp_path / "a.set", {"EEG": eeglab | {"chanlocs": places, "event": []}}, appendmat=False)
    for name in ("a.vhdr", "a.set"):
        found, notes = placed(Recording(tmp_path / name, Settings()).info)
        assert "ideal" in notes
        assert furthest_mm(found, placed(bare())[0]) == 0


def test_an_ideal_cap_in_a_file_of_angles_sits_as_mnes_own(tmp_path):
    for cap in ("biosemi32", "biosemi128"):
        points = points_of(cap)
        about_centre = {name: at - [0, 0, 0.04015] for name, at in without_landmarks(points).items()}
        rows = [
            f"{name} {np.degrees(np.arccos(z / 0.095)):.0f} {np.degrees(np.arctan2(y, x)):.0f}"
            for name, (x, y, z) in about_centre.items()
        ]
        (tmp_path / "cap.txt").write_text("\n".join(["Site Theta Phi", *rows]).replace("nan", "0"))
        assert furthest_mm(placed(bare(about_centre), montage=str(tmp_path / "cap.txt"))[0], points) < 4


@pytest.mark.parametrize("montage", ["GSN-HydroCel-129", "easycap-M10"])
def test_the_bids_coordinate_system_is_honoured_for_electrodes_and_landmarks(montage, tmp_path):
    points = points_of(montage)
    electrodes = {name: 1000 * at @ TO_THE_NOSE for name, at in without_landmarks(points).items()}
    table = write_points(tmp_path, "tsv", electrodes).rename(tmp_path / "sub-1_electrodes.tsv")
    system = {"EEGCoordinateSystem": "EEGLAB", "EEGCoordinateUnits": "mm"}
    for landmarks_system, unit, turn in (("EEGLAB", "cm", 100 * TO_THE_NOSE), ("CapTrak", "mm", 1000 * np.eye(3))):
        landmarks = {
            "AnatomicalLandmarkCoordinates": {name: (points[name] @ turn).tolist() for name in LANDMARKS},
            "AnatomicalLandmarkCoordinateSystem": landmarks_system,
            "AnatomicalLandmarkCoordinateUnits": unit,
        }
        for sidecar in (system, system | landmarks):
            (tmp_path / "sub-1_coordsystem.json").write_text(json.dumps(sidecar))
            assert furthest_mm(placed(bare(electrodes), montage=str(table))[0], points) < 0.01


def test_without_names_or_landmarks_only_what_looks_like_the_head_frame_passes(tmp_path):
    points = {f"x{name}": at for name, at in without_landmarks(points_of("easycap-M10")).items()}

    def saved(move):
        return str(write_points(tmp_path, "tsv", {name: move(at) for name, at in points.items()}))

    found, notes = placed(bare(points), montage=saved(lambda at: at - [0, 0, 0.04]))
    assert "origin is not between the ears" in notes
    assert furthest_mm(found, points) < 1
    for move in (lambda at: at @ TO_THE_NOSE, lambda at: at + 0.2, lambda at: at * [1, -1, -1]):
        with pytest.raises(RtsourceError, match="add the landmarks"):
            placed(bare(points), montage=saved(move))


def test_mnes_own_caps_pass_as_they_are():
    for cap in mne.channels.get_builtin_montages():
        if not cap.startswith(("artinis", "spherical", "colin27")):
            points = points_of(cap)
            found, notes = placed(bare(without_landmarks(points)), montage=cap)
            assert (furthest_mm(found, points) < 0.001, "no position" in notes) == (True, False), cap


def test_pins_and_other_sizes_of_a_cap_do_not_pass_for_standard_names():
    pins = bare(without_landmarks(points_of("biosemi256")))
    for settings in ({}, {"montage": "standard_1005"}, {"montage": "biosemi64"}):
        with pytest.raises(RtsourceError, match=r"no position .* --montage biosemi256"):
            placed(pins, **settings)
    with pytest.raises(RtsourceError, match="choose --montage GSN-HydroCel-129"):
        placed(bare(f"E{number}" for number in range(1, 129)), montage="GSN-HydroCel-257")


def test_ears_and_mastoids_are_placed_and_unknown_channels_left_out_with_a_note():
    found, notes = placed(
        bare([*CAP[:12], "EEG A1-Ref", "A2", "M1", "M2", *(f"Input {letter}" for letter in "ABCDEFGHIJKLMNOPQ")])
    )
    assert len(found) == 16
    assert furthest_mm({name: found[name] for name in ("A2", "M1", "M2")}, points_of("colin27_1020")) < 0.01
    assert "'Input A', 'Input B'" in notes


def test_real_digitisers_files_give_mnes_positions(recordings):
    folder = recordings / "formats"
    for recording, montage, reader, unit in (
        ("bv_dig_test.vhdr", "captrak_coords.bvct", mne.channels.read_dig_captrak, 1),
        ("test_egi.raw", "coordinates.xml", mne.channels.read_dig_egi, 0.01),
    ):
        found, notes = placed(Recording(folder / recording, Settings()).info, montage=str(folder / montage))
        theirs = mne.channels.transform_to_head(reader(folder / montage)).get_positions()["ch_pos"]
        expected = {f"E{int(name[4:])}" if name[:4] == "EEG " else name: unit * at for name, at in theirs.items()}
        assert (len(found) >= 64, notes) == (True, "")
        assert furthest_mm(found, expected) < 0.01
    paused = folder / "test_egi_multiepoch_paused.mff"
    assert len(placed(Recording(folder / "test_egi.raw", Settings()).info, montage=str(paused))[0]) == 256
    with pytest.raises(RtsourceError, match="names no electrodes"):
        placed(bare(), montage=str(recordings / "head-motion" / "test_move_anon_raw.pos"))


def test_opm_names_with_a_suffix_find_their_rows_and_a_mirrored_helmet_is_refused(tmp_path):
    array = system_named("opm")
    places = mne.transforms.apply_trans(array["dev_head_t"], [channel["loc"][:3] for channel in array["chs"]])
    names = [f"{'LR'[int(x > 0)]}{100 + number}" for number, (x, _, _) in enumerate(places)]
    info = mne.create_info([f"{name}_bz-s{number}" for number, name in enumerate(names)], 200, "mag")

    def head(suffix, side):
        rows = [
            f"{name}{suffix},{side * x},{y},{z},{side * x},{y},{z}"
            for name, (x, y, z) in zip(names, places, strict=True)
        ]
        (tmp_path / "helmet.csv").write_text("\n".join(rows))
        return placed(info, montage=str(tmp_path / "helmet.csv"), device_to_head="identity")[0]

    assert len(head("", 1)) == len(head("_bz", 1)) == len(names)
    with pytest.raises(RtsourceError, match="do not lie left and right"):
        head("", -1)


def test_an_info_file_of_another_compensation_grade_is_refused(recordings, tmp_path):
    raw = mne.io.read_raw(recordings / "somMDYO-18av.ds", preload=True)
    assert len(placed(raw.info, info=recordings / "somMDYO-18av.ds")[0]) == 144
    raw.copy().apply_gradient_compensation(0).save(tmp_path / "plain_raw.fif")
    with pytest.raises(RtsourceError, match="grade 3 and the --info file grade 0"):
        placed(raw.info, info=tmp_path / "plain_raw.fif")
