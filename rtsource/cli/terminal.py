"""Messages and progress, on standard error."""

import json
import logging
import os
import sys
from datetime import UTC, datetime

from rich.console import Console
from rich.progress import Progress


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, because a progress bar redirects it.
        print(self.format(record), file=sys.stderr, flush=True)


class _AsJson(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower(), "logger": record.name, "message": record.getMessage()}
        return json.dumps(entry | ({"exception": self.formatException(record.exc_info)} if record.exc_info else {}))


def start_logging() -> None:
    handler = _ToStandardError()
    handler.setFormatter(_AsJson() if os.environ.get("RTSOURCE_LOG", "").lower() == "json" else logging.Formatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler])
    logging.captureWarnings(True)
    logging.getLogger("rtsource").setLevel(logging.INFO)
    logging.getLogger("mqtt").setLevel(logging.CRITICAL)  # Its failures come back as exceptions.


class ProgressBar:
    """A bar on a terminal; in a log, a line for each quarter."""

    def __init__(self) -> None:
        self._console = Console(stderr=True)
        self._bar: Progress | None = None
        self._last_line = ""

    def __call__(self, what: str, share: float) -> None:
        if not self._console.is_terminal:
            line = f"{what}: {25 * int(4 * share)}%"
            if line != self._last_line:
                logging.getLogger(__name__).info(line)
            self._last_line = line
            return
        if self._bar is None:
            self._bar = Progress(console=self._console)
            self._bar.add_task(what, total=1.0)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=share)
        if share >= 1:
            self.close()

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None
