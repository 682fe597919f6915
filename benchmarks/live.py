"""Simulator, service and broker as processes: from the newest sample's timestamp to a client's receipt."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pylsl

from benchmarks.load import grid_for
from benchmarks.report import figure, table
from harness.clients import decode, mqtt_messages, websocket_messages
from harness.processes import Processes, stay_on_loopback, unique

SECONDS = 32  # Longer than the time between scheduled refreshes.
LOADS = ((10_000, 20, ""), (10_000, 250, ""), (50_000, 20, ""), (10_000, 20, "rds-music"))


def delay_ms(payload):
    return 1e3 * (pylsl.local_clock() - decode(payload)["timestamp"])


def measure(processes, stream, points, rate, beside):
    config = processes.settings(f"analyses = {{ {beside} = 1 }}" if beside else "")
    service = processes.serve(stream, "--grid", grid_for(points), "--rate", rate, "--config", config)
    service.wait_for_state("running", seconds=300)
    with (
        websocket_messages(service.websocket_url("map"), delay_ms) as websocket,
        mqtt_messages(service.mqtt_port, "rtsource/+/map", lambda message: delay_ms(message.payload)) as mqtt,
    ):
        time.sleep(1)
        websocket.clear()
        mqtt.clear()
        time.sleep(SECONDS)
        delays = {"websocket": list(websocket), "MQTT": list(mqtt)}
    memory = service.megabytes()
    service.interrupt()
    return delays, memory


def main():
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        stay_on_loopback(Path(folder))
        processes.simulate(stream := unique("live"))
        results = [measure(processes, stream, *load) for load in LOADS]
    table(
        ["points", "maps a second asked", "client", "received", "p50 ms", "p99 ms", "worst ms", "MB"],
        [
            [f"{points:,}", f"{rate}, beside `{beside}`" if beside else rate, client, f"{len(ms) / SECONDS:.1f}"]
            + [f"{value:.1f}" for value in np.percentile(ms, [50, 99, 100])]
            + [f"{memory:.0f}"]
            for (points, rate, beside), (delays, memory) in zip(LOADS, results, strict=True)
            for client, ms in delays.items()
        ],
    )
    with figure("latency") as axes:
        for client, ms in results[0][0].items():
            axes.plot(np.linspace(0, SECONDS, len(ms)), ms, ".", markersize=3, label=client)
        axes.set(xlabel="seconds", ylabel="sample to client (ms)", ylim=(0, None))
        axes.legend(frameon=False)


if __name__ == "__main__":
    main()
