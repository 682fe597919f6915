"""Names and units that a source lacks or has wrong."""

from itertools import pairwise

import mne
import numpy as np
import pytest

from harness.eeg import CAP, TEN_TWENTY, bare, eeg, error_of, image_file, write_edf
from harness.xdf import header
from rtsource import RtsourceError, Settings
from rtsource.head.model import head_model
from rtsource.input.channels import resolve
from rtsource.input.description import parse_description
from rtsource.input.files import Recording


def resolved(described, labels=None, count=None):
    xml = header("amp", count or len(described), rate=250, kind="EEG", labels=described)
    return resolve(parse_description(xml), Settings(labels=labels))


def imaged_names(channels):
    return set(head_model(channels.info, Settings(grid=30)).sensors.names)


def table(folder, names):
    (folder / "channels.tsv").write_text(
        "name\tstatus\n" + "".join(f"{name}\t{'bad' * (name == 'C3')}\n" for name in names)
    )
    return folder / "channels.tsv"


def test_a_table_never_renames_good_names(tmp_path):
    similar = [*CAP[:26][::-1], "F9", "F10", "TP9", "TP10", "PO9", "PO10"]
    channels = resolved(CAP, table(tmp_path, similar))
    assert (channels.info.ch_names, channels.info["bads"]) == (list(CAP), ["C3"])
    assert "may be another recording's" in channels.notes[0]
    with pytest.raises(RtsourceError, match="would rename 'Fp1'"):
        resolved(CAP, table(tmp_path, [f"E{number}" for number in range(32)]))


def test_a_table_names_pins_and_placeholders_in_order(tmp_path):
    for own in ([f"A{pin}" for pin in range(1, 33)], [f"Ch{number}" for number in range(32)], ["EEG"] * 32):
        assert resolved(own, table(tmp_path, CAP)).info.ch_names == list(CAP)


def test_a_list_may_correct_good_names_and_says_so():
    channels = resolved(CAP, [CAP[1], CAP[0], *CAP[2:]])
    assert channels.info.ch_names[:2] == [CAP[1], CAP[0]]
    assert "renames 'Fp1', 'AF3'" in channels.notes[0]


@pytest.mark.parametrize(
    ("described", "complaint"), [(["EEG"] * 32, "several channels named 'EEG'"), (CAP[:30], "describes 30")]
)
def test_labels_mend_a_faulty_description(described, complaint):
    with pytest.raises(RtsourceError, match=f"{complaint}.* as labels"):
        resolved(described, count=32)
    channels = resolved(described, CAP, count=32)
    assert (channels.info.ch_names, set(channels.scales), channels.notes) == (list(CAP), {1e-6}, ())


def test_repeated_names_of_other_inputs_need_no_mending():
    assert imaged_names(resolved([*CAP, "AUX", "AUX"])) == set(CAP)


def test_labels_may_name_just_the_first_channels_but_not_all_but_one():
    assert imaged_names(resolved((), CAP[:8], count=17)) == set(CAP[:8])
    assert imaged_names(resolved((), ["", *CAP[:8]], count=9)) == set(CAP[:8])
    with pytest.raises(RtsourceError, match="31 names for 32 channels"):
        resolved((), CAP[:31], count=32)


@pytest.mark.parametrize(
    ("preset", "count", "wiring"),
    [
        ("openbci-cyton", 8, "Fp1 Fp2 C3 C4 P7 P8 O1 O2"),
        ("OpenBCI-Cyton-Daisy", 16, "Fp1 Fp2 C3 C4 P7 P8 O1 O2 F7 F8 F3 F4 T7 T8 P3 P4"),
        ("unicorn", 17, "Fz C3 Cz C4 Pz PO7 Oz PO8"),
    ],
)
def test_a_preset_names_a_stream_without_labels(preset, count, wiring, tmp_path):
    """The wirings are those that BrainFlow lists for these boards."""
    with pytest.raises(RtsourceError, match=f'labels may be .*"{preset.lower()}"'):
        imaged_names(resolved((), count=count))
    Settings(labels=preset).save(tmp_path / "saved.toml")
    channels = resolved((), Settings.load(tmp_path / "saved.toml").labels, count=count)
    assert channels.info.ch_names[: len(wiring.split())] == wiring.split()
    assert imaged_names(channels) == set(wiring.split())
    assert resolved(CAP[:count], preset).info.ch_names == list(CAP[:count])
    with pytest.raises(RtsourceError, match="has 24"):
        resolved((), preset, count=24)


def test_a_clinical_or_an_emotiv_edf_is_imaged_from_its_electrodes(tmp_path):
    volts, truth = eeg((*TEN_TWENTY, "A1", "A2"))
    others = ["SaO2", "POL DC01", "POL X1", "POL $A1", "PULSE", *(f"CQ_{name}" for name in TEN_TWENTY)]
    names = [f"EEG {name}-Ref" for name in (*TEN_TWENTY, "A1", "A2")] + others
    junk = np.random.default_rng(0).normal(0, 100, (len(others), volts.shape[1]))
    path = write_edf(tmp_path / "a.edf", names, np.vstack([1e6 * volts, junk]))
    for montage in (None, "standard_1020"):
        assert error_of(image_file(path, montage=montage, grid=10, rate=2)[0], truth) < 15
    assert set(head_model(Recording(path, Settings()).info, Settings(grid=30)).sensors.left_out) == set(others)


def test_bipolar_channels_are_named_as_such_and_a_common_reference_is_not():
    chain = [f"EEG {first}-{second}" for first, second in pairwise(TEN_TWENTY)]
    with pytest.raises(RtsourceError, match="are bipolar"):
        head_model(bare(chain), Settings())
    assert set(head_model(bare([*TEN_TWENTY, *chain]), Settings(grid=30)).sensors.left_out.values()) == {"bipolar"}
    assert not head_model(bare(f"{name}-FCz" for name in TEN_TWENTY), Settings(grid=30)).sensors.left_out
    with pytest.raises(RtsourceError, match="different references"):
        head_model(bare(f"{name}-A{1 + index % 2}" for index, name in enumerate(TEN_TWENTY)), Settings())


@pytest.mark.parametrize(
    ("in_header", "scale", "units"),
    [
        ("uV", 1e6, {}),
        ("mV", 1e6, {"eeg": "uV"}),
        ("uV", 1e3, {"eeg": "mV"}),
        ("", 1e6, {}),
        ("nV", 1e9, {}),
        ("uV", 1e6, {"eeg": "uV"}),
    ],
)
def test_units_say_what_a_files_numbers_really_are(in_header, scale, units, tmp_path):
    volts = eeg()[0]
    path = write_edf(tmp_path / "a.edf", CAP, scale * volts, in_header)
    np.testing.assert_allclose(next(Recording(path, Settings(units=units)).chunks()).samples, volts, atol=2e-8)


def test_units_correct_a_fif_that_holds_microvolts(tmp_path):
    mne.io.RawArray(1e6 * eeg()[0], bare()).save(path := tmp_path / "a_raw.fif")
    np.testing.assert_allclose(
        next(Recording(path, Settings(units={"eeg": "uV"})).chunks()).samples, eeg()[0], rtol=1e-6
    )
