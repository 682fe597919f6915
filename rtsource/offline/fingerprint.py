"""What a maps file was made from, so that a batch knows what is done."""

import hashlib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from rtsource.errors import reading
from rtsource.input.mne_files import MneReader
from rtsource.input.xdf_chunks import is_xdf
from rtsource.settings import Settings


class Fingerprint(NamedTuple):
    """Hashes of the settings with their files, of the recording's path, and of the recording as it is now."""

    settings: str
    path: str
    data: str

    def __str__(self) -> str:
        return ":".join(self)

    def is_up_to_date(self, stored: str) -> bool:
        return stored.split(":")[::2] == [self.settings, self.data]

    def differs_only_in_data(self, stored: str) -> bool:
        return stored.split(":")[:2] == [self.settings, self.path]


def fingerprint(path: Path, settings: Settings) -> Fingerprint:
    with reading(path, "recording"):
        if is_xdf(path):
            # For a run's recording, a default that is given differs from one that is not.
            given, data = sorted(settings.model_fields_set), _hash(_stamps([path]))
        else:
            # BrainVision, EEGLAB and split FIF files keep samples and markers in other files than the one named.
            reader = MneReader(path)
            given, data = [], _hash(_stamps([path, *reader.files]), reader.markers)
        chosen = _hash(settings.absolute().model_dump_json(), given, _stamps(settings.files().values()))
    return Fingerprint(chosen, _hash(path.absolute()), data)


def _stamps(paths: Iterable[Path]) -> list[tuple[int, int]]:
    parts = [part for path in paths for part in (sorted(path.rglob("*")) if path.is_dir() else [path])]
    return [(part.stat().st_size, part.stat().st_mtime_ns) for part in parts if part.is_file()]


def _hash(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:24]
