import pytest

from rtsource import RtsourceError, Settings

TEXT = """Band = [15, 25]
method = "NAI"
noise-cov = "room-cov.fif"
[regions."Händ"]
center = [0, 0, 0.09]
radius = 0.01
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "lab.toml").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    settings = Settings.load(tmp_path / "lab.toml", rate=5)
    assert (settings.band, settings.method, settings.rate) == ((15, 25), "nai", 5)
    assert settings.noise_cov == tmp_path / "room-cov.fif"
    assert list(settings.regions) == ["Händ"]


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"long_window = 1,000", "decimal point"),
        (b'bem = "bem.fif"', "needs the coregistration"),
        (b"long_windw = 5", "write 'long_window'"),
        (b"short_window = 40", "longer than long_window"),
        (b"rate = nan", "finite"),
        (b"regularization = 0", 'regularization cannot be 0; give "auto", or a number'),
    ],
)
def test_a_bad_file_is_explained(tmp_path, data, complaint):
    (tmp_path / "lab.toml").write_bytes(data)
    with pytest.raises(RtsourceError, match=complaint):
        Settings.load(tmp_path / "lab.toml")


def test_a_code_page_is_read_aloud_and_a_decimal_comma_understood(tmp_path, caplog):
    (tmp_path / "lab.toml").write_bytes(f"rate = 2,5 # slow\n{TEXT}".encode("cp1252"))
    settings = Settings.load(tmp_path / "lab.toml")
    assert (settings.rate, list(settings.regions)) == (2.5, ["Händ"])
    assert "Line 5" in caplog.text
