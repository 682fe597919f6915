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


def test_spaces_from_a_word_processor_count_as_spaces_except_inside_quotes(tmp_path):
    text = '\u00a0rate\u00a0=\u202f5\u200b\nmarkers = "a\u00a0b"\n'
    (tmp_path / "s.toml").write_text(text, encoding="utf-8")
    settings = Settings.load(tmp_path / "s.toml")
    assert (settings.rate, settings.markers) == (5, "a\N{NO-BREAK SPACE}b")


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("method = nai", "quote text"),
        ("method = \N{LEFT DOUBLE QUOTATION MARK}nai\N{RIGHT DOUBLE QUOTATION MARK}", "straight quotes"),
        ('info = "C:\\Users\\a.fif"', "single quotes"),
        ("rate: 5", "key = value"),
        ("band = [8, 13", "close each bracket"),
        ("grid = 9", "once"),
    ],
)
def test_a_settings_file_that_does_not_parse_gets_the_remedy_for_its_fault(tmp_path, line, remedy):
    (tmp_path / "s.toml").write_text(f"grid = 8\n{line}\n", encoding="utf-8")
    with pytest.raises(RtsourceError, match=remedy):
        Settings.load(tmp_path / "s.toml")
