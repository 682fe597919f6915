"""A run in which the sender fails in every way, one after another."""

import json
import time
from typing import NamedTuple

import pylsl

from harness.clients import websocket_messages
from harness.processes import unique

SCHEDULE = ("gap@8+0.6", "backward@12+5", "silent@16+2", "other-rate@22", "other-channels@29")


class Outage(NamedTuple):
    """What the service said as maps stopped, how soon, and the status once they were back."""

    detail: str
    noticed_after: float
    latest_map_code: int
    resumed: dict


def run_through_faults(processes):
    """The outages, and each summary with the time of its arrival."""
    service = processes.serve(name := unique("faulty"), "--grid", 20)
    service.wait_for_output("Waiting for")
    processes.simulate(name, "--system", "eeg64", *(f"--fault={fault}" for fault in SCHEDULE))
    service.wait_for_maps()
    outages = []
    with websocket_messages(
        service.websocket_url("summary"), lambda text: (pylsl.local_clock(), json.loads(text))
    ) as got:
        for _ in SCHEDULE:
            stalled = service.wait_for_state("stalled", seconds=30)
            delay, code = pylsl.local_clock() - got[-1][0], service.get("/v1/maps/latest").status_code
            outages.append(Outage(stalled["detail"], delay, code, service.wait_for_maps()))
        time.sleep(0.2)
    return outages, got
