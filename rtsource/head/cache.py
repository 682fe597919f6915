"""Arrays on disk, under a hash of everything that they were computed from."""

import hashlib
import logging
import os
import tempfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from platformdirs import user_cache_path

from rtsource.arrays import Floats

_FORMAT = 1
_MOST_BYTES = 2e9
log = logging.getLogger(__name__)


def cache_folder() -> Path:
    return Path(os.environ.get("RTSOURCE_CACHE") or user_cache_path("rtsource"))


def cached(kind: str, content: Iterable[Any], compute: Callable[[], Floats]) -> Floats:
    """A damaged file is computed again, and a cache that cannot be written costs only time."""
    digest = hashlib.sha256()
    for part in content:
        array = np.asarray(part)
        digest.update(f"{array.dtype}{array.shape}".encode() + array.tobytes())
    path = cache_folder() / f"{kind}-v{_FORMAT}-{digest.hexdigest()[:32]}.npz"
    try:
        with path.open("rb") as file:
            result = np.load(file)["array"]  # The archive's checksum catches a flipped bit too.
    except Exception:
        result = compute()
    else:
        with suppress(OSError):
            path.touch()
        return result
    try:
        _write_whole(path, result)
        _forget_oldest(path.parent, kind)
    except OSError as error:
        log.warning("Cannot cache in %s (%s); set RTSOURCE_CACHE to a writable folder.", path.parent, error.strerror)
    return result


def _write_whole(path: Path, array: Floats) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        partial = Path(folder, path.name)
        np.savez(partial, array=array)
        partial.replace(path)


def _forget_oldest(folder: Path, kind: str) -> None:
    """Every head position has a lead field of its own."""
    total = 0
    for path in sorted(folder.glob(f"{kind}-v*.npz"), key=lambda path: -path.stat().st_mtime):
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)
        else:
            total += path.stat().st_size
