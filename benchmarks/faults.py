"""How soon the state changes after each of the sender's faults."""

import tempfile
from pathlib import Path

from benchmarks.report import table
from harness.faults import SCHEDULE, run_through_faults
from harness.processes import Processes, stay_on_loopback


def main():
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        stay_on_loopback(Path(folder))
        outages, _ = run_through_faults(processes)
    rows = [
        [f"`{fault.split('@')[0]}`", f"{outage.noticed_after:.2f}"]
        for fault, outage in zip(SCHEDULE, outages, strict=True)
    ]
    table(["fault", "seconds from the last map to `stalled`"], rows)


if __name__ == "__main__":
    main()
