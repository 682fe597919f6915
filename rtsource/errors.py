"""The one exception that users are meant to see."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class RtsourceError(ValueError):
    """Input that rtsource cannot use. The message names the cause and the remedy."""


class NotReady(RtsourceError):
    """A good request that the service cannot serve in its present state."""


class NotFound(RtsourceError):
    """A request for something that does not exist."""


class NotWritten(RtsourceError):
    """Data that was to be stored, and is not."""


def some(names: Iterable[str], most: int = 5) -> str:
    """Quote the first few names, for a message."""
    names = list(names)
    shown = ", ".join(repr(name) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever another library's reader raises on a user's file into one sentence."""
    if not path.exists():
        raise RtsourceError(f"The {kind} {path} does not exist; check the path.")
    try:
        yield
    except RtsourceError:
        raise
    except Exception as error:
        reason = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise RtsourceError(
            f"Cannot read the {kind} {path} ({reason}); check that it is complete and of the right kind."
        ) from error


@contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RtsourceError(f"Cannot write {path} ({error.strerror}); choose another place.") from None


def require_new(path: Path, overwrite: bool) -> None:
    if path.exists() and not overwrite:
        raise RtsourceError(f"{path} exists; choose another name, or pass --overwrite.")
