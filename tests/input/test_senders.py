"""What real senders write, each over real LSL."""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache

import mne
import numpy as np
import pylsl
import pytest

from harness.eeg import TEN_TWENTY
from harness.processes import rtsource, unique, wait_for
from harness.scoring import typical_error_mm
from rtsource import Imager, RtsourceError, Settings
from rtsource.head.model import head_model
from rtsource.input import lsl
from rtsource.input.clock import SenderClock
from rtsource.sensors.electrodes import read_layout
from simulators.synthetic import LEFT, on_geometry, simulate
from simulators.systems import HEAD_CENTER

CAP = mne.channels.make_standard_montage("biosemi64").ch_names
EMOTIV = ["AF3", "F7", "F3", "FC5", "T7", "P7", "O1", "O2", "P8", "T8", "FC6", "F4", "F8", "AF4"]


@cache
def eeg(names=tuple(CAP), montage=None):
    """Microvolts on the electrodes that these names stand for, and the source's position."""
    head = head_model(mne.create_info(list(names), 200, "eeg"), Settings(montage=montage))
    volts, truth = on_geometry(head.sensors.info, np.array(head.conductor.center), head.conductor.radius, 6, 80e-9)
    return 1e6 * volts[np.argsort(head.sensors.picks)], truth


@contextmanager
def outlet(count, channels=(), kind="EEG", sfreq=200, dtype="float32", name=None, source_id=""):
    """`channels` are dicts of description fields; a dict among the fields is nested."""

    def fill(node, fields):
        for key, value in fields.items():
            fill(node.append_child(key), value) if isinstance(value, dict) else node.append_child_value(key, str(value))

    info = pylsl.StreamInfo(name := name or unique("amp"), kind, count, sfreq, dtype, source_id)
    parent = info.desc().append_child("channels") if channels else None
    for fields in channels:
        fill(parent.append_child("channel"), fields)
    sender = [pylsl.StreamOutlet(info)]
    try:
        yield name, sender
    finally:
        sender.clear()


def connect(name, settings):
    return lsl.Inlet(wait_for(lambda: lsl.only_named(name, lsl.visible_streams(0.2))), settings)


def received(numbers, channels=(), settings=None, **stream):
    """Send the numbers, and image what arrives: the imager, its frames, and all the notes."""
    settings = Settings(grid=8, **settings or {})
    with outlet(len(numbers), channels, **stream) as (name, sender):
        inlet = connect(name, settings)
        imager, frames, count = Imager(inlet.channels.info, settings), [], 0
        with inlet:
            sender[0].push_chunk(np.ascontiguousarray(numbers.T, stream.get("dtype", "float32")))
            while count < numbers.shape[1]:
                chunk = inlet.pull(10)
                count += len(chunk.timestamps)
                frames += imager.push(*chunk)
    return imager, frames, " ".join([*inlet.channels.notes, *imager.notes])


def described(names, unit="microvolts", **more):
    return [{"label": name, "type": "EEG", "unit": unit, **more} for name in names]


def with_junk(numbers, count):
    return np.vstack([numbers, np.tile(np.arange(numbers.shape[1]) % 256.0, (count, 1))])


def test_xdf_convention_with_locations_in_millimetres_from_the_heads_centre():
    numbers, truth = eeg(montage="biosemi64")
    layout = read_layout("biosemi64")
    channels = [
        {"label": name, "location": dict(zip("XYZ", 1000 * at, strict=True))}
        for name, at in zip(layout.names, layout.positions, strict=True)
    ]
    imager, frames, notes = received(numbers, channels)
    assert "microvolts is assumed" in notes
    assert "not in the head frame" in notes
    assert typical_error_mm(imager, frames, truth) < 15  # The names only tell roughly where the ears are.


def test_openbci_gui_has_no_description_and_one_source_id_for_all():
    numbers, truth = eeg(TEN_TWENTY[:16])
    with outlet(8, source_id="openbcigui"):
        with pytest.raises(RtsourceError, match=r"'Ch1', .* have no position .* as labels"):
            received(numbers, source_id="openbcigui")
        imager, frames, notes = received(numbers, settings={"labels": TEN_TWENTY[:16]}, source_id="openbcigui")
    assert "With 16 channels" in notes
    assert typical_error_mm(imager, frames, truth) < 15


def test_openbci_lsl_has_the_old_names():
    modern = [{"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}.get(name, name) for name in TEN_TWENTY]
    numbers, truth = eeg(tuple(modern), "biosemi32")
    imager, frames, _ = received(numbers, described(list(TEN_TWENTY)), {"montage": "biosemi32"})
    assert imager.left_out == {}
    assert typical_error_mm(imager, frames, truth) < 15


def test_brainamp_sends_scaled_integers_and_a_trigger_typed_eeg():
    numbers, truth = eeg()
    channels = described([*CAP, "triggerStream"], scaling_factor=0.1)
    settings = {"regions": {"source": {"center": truth, "radius": 0.01}}}
    imager, frames, _ = received(with_junk(np.round(10 * numbers), 1), channels, settings, dtype="int16")
    _, floats, _ = received(numbers, described(CAP), settings)
    assert imager.left_out == {"triggerStream": "not a brain signal, by its name"}
    assert frames[-1].regions["source"].power == pytest.approx(floats[-1].regions["source"].power, rel=0.02, abs=0)


@pytest.mark.parametrize("unit", ["microvolts", "uV", "\N{MICRO SIGN}V"])
def test_actichamp_liveamp_and_gtec_add_counters_and_motion(unit):
    numbers, truth = eeg()
    extras = ["AUX1", "Markers", "SampleCounter", "Counter", "ACC_X", "Link Quality", "VEOG"]
    spelled = [
        (f"EEG {name}-REF", f" {name.upper()} ", name.ljust(4, "."))[index % 3] for index, name in enumerate(CAP)
    ]
    imager, frames, notes = received(with_junk(numbers, 7), described(spelled + extras, unit))
    assert list(imager.left_out) == extras
    assert "unit" not in notes
    assert typical_error_mm(imager, frames, truth) < 10


def test_biosemi_names_its_pins():
    numbers, truth = eeg(montage="biosemi64")
    pins = [f"{bank}{pin}" for bank in "AB" for pin in range(1, 33)]
    numbers, channels = with_junk(numbers, 3)[np.r_[64, :64, 65, 66]], described(["Trig1", *pins, "EX1", "AUX1"])
    with pytest.raises(RtsourceError, match="--montage"):
        received(numbers, channels)
    imager, frames, _ = received(numbers, channels, {"montage": "biosemi64"})
    assert list(imager.left_out) == ["Trig1", "EX1", "AUX1"]
    assert typical_error_mm(imager, frames, truth) < 10


def test_ant_eego_says_microvolts_and_sends_volts():
    numbers, truth = eeg()
    channels = described(f"Ch{number}" for number in range(1, 65))
    assert "declared unit is likely wrong" in received(1e-6 * numbers, channels, {"labels": CAP})[2]
    imager, frames, notes = received(1e-6 * numbers, channels, {"labels": CAP, "units": {"eeg": "V"}})
    assert "unit" not in notes
    assert typical_error_mm(imager, frames, truth) < 10


def test_muse_has_too_few_channels():
    with pytest.raises(RtsourceError, match=r"Only 4 MEG or EEG channels .*Right AUX.* at least 8"):
        received(np.zeros((5, 10)), described(["TP9", "AF7", "AF8", "TP10", "Right AUX"]))


def test_emotiv_has_an_offset_and_bookkeeping_typed_eeg():
    numbers, _ = eeg(tuple(EMOTIV))
    extras = ["Timestamp", "Counter", "Interpolate"]
    imager, frames, notes = received(with_junk(numbers + 4200, 3), described(EMOTIV + extras))
    _, without_offset, _ = received(numbers, described(EMOTIV))
    assert list(imager.left_out) == extras
    assert "unit" not in notes
    np.testing.assert_allclose(frames[0].values, without_offset[0].values, rtol=0.01)


@pytest.mark.parametrize("kind", ["MEG", "MAG"])
def test_fieldline_opms_need_a_table_and_a_head_position(tmp_path, kind):
    info, samples = simulate("opm")
    labels = [f"00:{index // 16 + 1:02d}:{50 + index % 16}" for index in range(128)]
    rows = [[label, *(100 * c["loc"][:3]), *c["loc"][9:]] for label, c in zip(labels, info["chs"], strict=True)]
    (tmp_path / "helmet.csv").write_text("\n".join(",".join(map(str, row)) for row in rows[::-1]))
    channels = [{"label": label, "type": "mag", "unit": "fT"} for label in labels]
    settings = {"montage": str(tmp_path / "helmet.csv"), "sphere": (*HEAD_CENTER, 0.09)}
    with pytest.raises(RtsourceError, match="where the head is"):
        received(1e15 * samples, channels, settings, kind=kind)
    settings["device_to_head"] = info["dev_head_t"]["trans"].tolist()
    imager, frames, notes = received(1e15 * samples, channels, settings, kind=kind)
    assert (notes, typical_error_mm(imager, frames, LEFT) < 10) == ("", True)


PLAYER = """
import sys, time, mne
from mne_lsl.player import PlayerLSL
with PlayerLSL(mne.io.read_raw(sys.argv[1]), chunk_size=10, name=sys.argv[2]):
    time.sleep(120)
"""


def test_mne_lsls_player_lacks_the_head_position_which_info_gives(processes, tmp_path):
    info, samples = simulate("axial160", 10)
    raw = mne.io.RawArray(samples, info)
    raw.add_channels(
        [mne.io.RawArray(0 * samples[:1], mne.create_info(["STI 014"], 200, "stim"))], force_update_info=True
    )
    raw.save(path := tmp_path / "session_raw.fif")
    processes.start(sys.executable, "-c", PLAYER, path, name := unique("player"))
    with pytest.raises(RtsourceError, match="where the head is"):
        Imager(connect(name, Settings()).channels.info)

    transform = info["dev_head_t"]["trans"].tolist()
    for settings in (Settings(grid=8, info=path), Settings(grid=8, device_to_head=transform)):
        inlet = connect(name, settings)
        imager, frames = Imager(inlet.channels.info, settings), []
        with inlet:
            while len(frames) < 30:
                frames += imager.push(*inlet.pull(10))
        assert (imager.left_out, imager.notes) == ({"STI 014": "not MEG or EEG"}, [])
        assert typical_error_mm(imager, frames, LEFT) < 10


def test_streams_gives_every_reason_before_a_run():
    twin = unique("twin")
    with (
        outlet(64, described(CAP), sfreq=0),
        outlet(64, described(CAP), sfreq=20),
        outlet(64, name=twin),
        outlet(64, name=twin),
        outlet(65, described([*CAP, "Counter"])),
        outlet(64, described(f"{name}-A{1 + index % 2}" for index, name in enumerate(CAP))),
    ):
        listing = rtsource("streams").stdout
    for reason in ("irregular rate", "Nyquist", "2 LSL streams are named", "different references", "sends no samples"):
        assert reason in listing
    assert "left out (not a brain signal, by its name): 'Counter'" in listing


def test_unix_timestamps_are_moved_to_the_lsl_clock_and_true_ones_left_alone():
    unix, true = SenderClock(10, 0.25), SenderClock(10, 0.25)
    unix.observe(np.array([1.8e9]), now=500.0)
    true.observe(np.array([499.9]), now=500.0)
    true.observe(np.array([500.0]), now=503.0)  # A delay is not to be explained away.
    assert (1.8e9 + unix.shift, bool(unix.notes), true.shift, true.notes) == (500.0, True, 0.0, [])


def test_a_clock_that_steps_within_a_backlog_is_anchored_again_at_the_first_fresh_sample():
    clock = SenderClock(10, 0.25)
    clock.observe(np.array([500.0]), now=500.0)
    clock.observe(np.array([500.1, 400.2]), now=None)
    clock.observe(np.array([400.3]), now=500.3)
    assert clock.shift == pytest.approx(100)


def test_on_loopback_a_sender_is_found_though_the_search_began_long_before_it():
    name = unique("late")
    with ThreadPoolExecutor() as pool:
        search = pool.submit(pylsl.resolve_byprop, "name", name, timeout=20)
        time.sleep(3)
        with outlet(4, name=name), outlet(1, kind="Markers"):
            assert [stream.name() for stream in search.result()] == [name]
