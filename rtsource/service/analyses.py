"""Runs the slow methods beside the main map, each at its own rate, on one thread of their own."""

import threading
import time
from collections.abc import Callable


def run_analyses(rates: dict[str, float], stopping: threading.Event, run: Callable[[str], None]) -> None:
    """Until `stopping` is set. One that cannot keep its rate just comes less often."""
    due = dict.fromkeys(rates, time.monotonic())
    while not stopping.wait(max(0.0, min(due.values()) - time.monotonic()) if due else None):
        name = min(due, key=due.__getitem__)
        due[name] = max(due[name] + 1 / rates[name], time.monotonic())
        run(name)
