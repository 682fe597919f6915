"""Twenty minutes of the reference load, with 50 websocket clients, 50 subscribers on Mosquitto, and faults."""

import asyncio
import signal
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import aiomqtt
import msgpack
import numpy as np
import psutil
import pylsl
import websockets

from benchmarks.load import SFREQ, grid_for
from benchmarks.report import figure, table
from harness.clients import deaf_mqtt_subscriber, deaf_websocket
from harness.mosquitto import PASSWORD, Mosquitto
from harness.processes import Processes, stay_on_loopback, unique

CLIENTS, HOP = 50, 0.05
# By the share of the run at which they come. The first three stop the samples; the others only spoil them.
OUTAGES = {"gap": 0.15, "silent": 0.45, "backward": 0.8}
DIRT = {"blink": 0.1, "noisy": 0.25, "jump": 0.35, "nan": 0.6, "muscle": 0.7}


class Soak:
    def __init__(self, processes, seconds):
        self.seconds, self.broker = seconds, Mosquitto(processes).start()
        faults = [f"--fault={kind}@{share * seconds:.0f}" for kind, share in (OUTAGES | DIRT).items()]
        processes.simulate(name := unique("soak"), *faults)
        self.service = processes.serve(name, "--grid", grid_for(10_000), "--mqtt", self.broker.url())
        self.service.wait_for_state("running", seconds=300)
        self.delays, self.maps, self.memory = defaultdict(list), [], []

    def note(self, transport, index, payload):
        now, fields = pylsl.local_clock(), msgpack.unpackb(payload)
        self.delays[transport].append(1e3 * (now - fields["timestamp"]))
        if (transport, index) == ("websocket", 0):
            self.maps.append((fields["seq"], fields["timestamp"]))

    async def websocket_client(self, index):
        async with websockets.connect(self.service.websocket_url("map"), proxy=None) as connection:
            async for payload in connection:
                self.note("websocket", index, payload)

    async def mqtt_client(self, index):
        while True:
            with suppress(aiomqtt.MqttError):
                async with aiomqtt.Client(
                    "127.0.0.1", self.broker.port, username="reader", password=PASSWORD
                ) as client:
                    await client.subscribe("rtsource/default/map")
                    async for message in client.messages:
                        self.note("MQTT", index, message.payload)
            await asyncio.sleep(1)

    async def break_the_broker(self):
        await asyncio.sleep(0.3 * self.seconds)
        self.broker.process.kill()
        await asyncio.sleep(5)
        await asyncio.to_thread(self.broker.start)
        with deaf_mqtt_subscriber(self.broker.port, PASSWORD), deaf_websocket(self.service.port):
            await asyncio.sleep(0.25 * self.seconds)
            self.broker.process.popen.send_signal(signal.SIGSTOP)
            await asyncio.sleep(5)
            self.broker.process.popen.send_signal(signal.SIGCONT)
            await asyncio.sleep(self.seconds)

    async def run(self):
        clients = [client(index) for client in (self.websocket_client, self.mqtt_client) for index in range(CLIENTS)]
        tasks = [asyncio.create_task(work) for work in (*clients, self.break_the_broker())]
        start = time.monotonic()
        while (elapsed := time.monotonic() - start) < self.seconds:
            broker = 0.0
            with suppress(psutil.Error):
                broker = self.broker.process.megabytes()
            self.memory.append((elapsed / 60, self.service.megabytes(), broker))
            await asyncio.sleep(5)
        assert not any(task.done() for task in tasks), "a client was dropped"
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks, timeout=10)

    def report(self):
        table(
            ["clients", "maps received", "p50 ms", "p99 ms", "p99.9 ms"],
            [
                [
                    f"{CLIENTS} {transport}",
                    f"{len(ms):,}",
                    *(f"{value:.0f}" for value in np.percentile(ms, [50, 99, 99.9])),
                ]
                for transport, ms in self.delays.items()
            ],
        )
        # A map falls due every 50 samples, so a single lost sample would shift all later timestamps.
        seq, timestamps = np.transpose(self.maps)
        shifts = np.diff(timestamps) - HOP * np.diff(seq)
        status, (minutes, service, broker) = self.service.status(), np.transpose(self.memory)
        quarters = ", ".join(f"{np.median(quarter):.0f}" for quarter in np.array_split(service, 4))
        rows = [
            ["service memory, median of each quarter (MB)", quarters],
            ["Mosquitto's memory at most (MB)", f"{broker.max():.0f}"],
            ["sender outages injected", len(OUTAGES)],
            [
                "breaks in the samples, in seconds",
                ", ".join(f"{shift:.3f}" for shift in shifts[np.abs(shifts) > 0.5 / SFREQ]),
            ],
            ["maps skipped to catch up", f"{status['drops']['maps']} of {status['seq']:,}"],
            ["engine errors", status["errors"]],
        ]
        table(["measure", "value"], rows)
        with figure("soak") as axes:
            axes.plot(minutes, service, label="service")
            axes.plot(minutes, broker, label="Mosquitto")
            axes.set(xlabel="minutes", ylabel="resident MB", ylim=(0, None))
            axes.legend(frameon=False)


def main(minutes=20):
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        stay_on_loopback(Path(folder))
        soak = Soak(processes, 60 * float(minutes))
        asyncio.run(soak.run())
        soak.report()


if __name__ == "__main__":
    main(*sys.argv[1:])
