"""Each stated limit at its edge, and an hour-long file, in processes with a cap on memory and time. Linux only.

Arguments pick parts: engine, service, hour.
"""

import io
import os
import resource
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import mne
import numpy as np
import paho.mqtt.publish
from scipy.spatial.transform import Rotation

from benchmarks.report import table
from harness.clients import deaf_mqtt_subscriber, deaf_websocket
from harness.processes import Processes, stay_on_loopback, unique, wait_for
from harness.xdf import write_xdf
from rtsource import Imager, Settings, limits
from simulators.synthetic import at_rate, cortical_dipoles, simulate
from simulators.systems import HEAD_CENTER, system_named

MOST_BYTES, MOST_SECONDS = 8_000_000_000, 1200


def magnetometers(count, sfreq, others=0):
    """The OPM helmet, turned a little again and again, and then `others` that are not imaged."""
    info, channels = system_named("opm"), []
    for index in range(count):
        channel, turn = info["chs"][index % 128], Rotation.from_euler("z", index // 128 * 1.5, degrees=True)
        channels.append({**channel, "ch_name": f"M{index}", "loc": turn.apply(channel["loc"].reshape(4, 3)).ravel()})
    channels += mne.create_info([f"other {index}" for index in range(others)], sfreq)["chs"]
    names = [channel["ch_name"] for channel in channels]
    return at_rate(mne.Info({**info, "chs": channels, "ch_names": names, "nchan": len(names)}), sfreq)


def spheres(radius):
    centers = cortical_dipoles(limits.REGIONS, HEAD_CENTER, np.random.default_rng(0), (0.04, 0.07))[0]
    return {str(index): {"center": tuple(center), "radius": radius} for index, center in enumerate(centers)}


def edges():
    """By name: channels, the sampling rate, seconds of data, and settings."""
    watched = {
        "regions": spheres(0.015),
        "pairs": {str(index): (str(index), str((index + 1) % limits.REGIONS)) for index in range(limits.REGIONS)},
        "nulls": {f"null {name}": sphere for name, sphere in spheres(0.001).items()},
        "bands": {str(index): (4 + 3 * index, 8 + 3 * index) for index in range(limits.BANDS)},
    }
    longest = {"long_window": 600, "baseline_seconds": 600, "method": "contrast", "rate": 0.2}
    return {
        "2,048 channels, 1,024 imaged": (1024, 1000, 5, {}),
        "50 kHz": (306, limits.SAMPLE_RATE, 4, {}),
        "500 maps a second": (306, 1000, 4, {"rate": 500}),
        "0.01 maps a second at 5 kHz": (306, 5000, 101, {"rate": 0.01, "regions": spheres(0.015)}),
        "250,000 points, times 520 channels": (520, 200, 5, {"grid": 2.03, "sphere": (0, 0, 0.04, 0.094), "rate": 2}),
        "a window and a baseline of 600 s and 100 million values": (1024, 162, 610, {**longest, "grid": 12}),
        "4,000 samples in the short window": (306, 100, 45, {"short_window": 40, "long_window": 40, "rate": 1}),
        "64 regions, pairs and nulls, and 8 further bands": (306, 1000, 6, watched),
    }


def run_edge(name):
    """In the capped process."""
    count, sfreq, seconds, settings = edges()[name]
    info = magnetometers(count, sfreq, limits.CHANNELS - count if "2,048" in name else 0)
    imager = Imager(info, Settings(**settings))
    if "baseline_seconds" in settings:
        imager.record_baseline()
    rng, maps = np.random.default_rng(0), 0
    for _ in range(2 * seconds):
        maps += len(imager.push(1e-13 * rng.standard_normal((len(info.ch_names), sfreq // 2))))
    assert maps, imager.pause


def capped(*arguments):
    """Seconds and peak megabytes of Python with these arguments."""
    began = time.monotonic()
    process = subprocess.Popen([sys.executable, *map(str, arguments)], stderr=subprocess.PIPE, text=True)
    resource.prlimit(process.pid, resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    (timer := threading.Timer(MOST_SECONDS, process.kill)).start()
    errors = process.stderr.read()
    _, status, usage = os.wait4(process.pid, 0)
    timer.cancel()
    assert status == 0, errors[-2000:]
    return f"{time.monotonic() - began:.0f}", f"{usage.ru_maxrss / 1000:,.0f}"


def engine(folder):
    rows = ([name, *capped("-m", "benchmarks.limits", "--edge", name)] for name in edges())
    table(["at the limit", "seconds", "peak MB"], rows)


def largest_baseline(info):
    count = (limits.BASELINE_BYTES - 20_000) // 4 // len(info.ch_names)
    samples = 1e-13 * np.random.default_rng(0).standard_normal((len(info.ch_names), count), dtype=np.float32)
    positions = [channel["loc"][:3] for channel in info["chs"]]
    arrays = {"samples": samples, "channels": info.ch_names, "positions": positions, "wide_band": (1, 40)}
    np.savez(file := io.BytesIO(), version=1, sfreq=100.0, **arrays)
    return file.getvalue()


def service(folder):
    def goes_on(what, began):
        seq = served.wait_for_maps()["seq"]
        wait_for(lambda: served.status()["seq"] > seq + 100)
        assert served.status()["errors"] == 0
        return [what, f"{time.monotonic() - began:.0f}", f"{served.megabytes():,.0f}"]

    with Processes(folder) as processes, ExitStack() as clients:
        processes.simulate(name := unique("limits"))
        served = processes.serve(name)
        resource.prlimit(served.popen.pid, resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
        rows = [goes_on("no client", time.monotonic())]

        began, padded = time.monotonic(), b'{"rate": 20}'.ljust(limits.REQUEST_BYTES)
        served.request(
            "PATCH", "/v1/settings", content=padded, headers={"content-type": "application/json"}
        ).raise_for_status()
        paho.mqtt.publish.single(
            "other", bytes(limits.MQTT_PACKET_BYTES - 100), 1, hostname="127.0.0.1", port=served.mqtt_port
        )
        rows.append(goes_on("a request of 1 MB and an MQTT packet of 16 MB", began))

        began = time.monotonic()
        for _ in range(limits.CLIENTS):
            clients.enter_context(deaf_websocket(served.port, "map?delivery=every"))
        for _ in range(limits.CLIENTS - 1):  # The service is the broker's other client.
            clients.enter_context(deaf_mqtt_subscriber(served.mqtt_port))
        wait_for(lambda: served.status()["drops"]["websocket"] > 100 * limits.CLIENTS, 200)
        rows.append(goes_on("256 websockets that want every frame and 255 subscribers, none reading", began))

        began = time.monotonic()
        served.request("PUT", "/v1/baseline", content=largest_baseline(system_named("vectorview"))).raise_for_status()
        rows.append(goes_on("a baseline of 200 MB", began))
    table(["the service goes on after", "seconds", "MB then, with its broker"], rows)


def hour(folder):
    (folder / "analyses.toml").write_text("grid = 8\nanalyses = { eigenspace = 1 }")
    commands = {
        "`image` a FIF, with `analyses`": (
            "image",
            folder / "long_raw.fif",
            "--config",
            folder / "analyses.toml",
            "maps.npz",
        ),
        "`image` an XDF, a map a second": ("image", folder / "long.xdf", "--grid", 8, "--rate", 1, "xdf.npz"),
        "`export` to NIfTI": ("export", folder / "maps.npz", "maps.nii"),
        "`export` to MNE": ("export", folder / "maps.npz", "maps.stc"),
        "`export --mean`": ("export", folder / "maps.npz", "--mean", "mean.nii"),
    }
    rows = {name: [name] for name in commands}
    for minutes in (6, 60):
        # In a process of their own, since a child's peak memory starts from its parent's.
        capped("-m", "benchmarks.limits", "--files", folder, minutes)
        for name, (*arguments, out) in commands.items():
            rows[name] += capped("-m", "rtsource", *arguments, "--out", folder / out, "--overwrite")
    table(["", "6 minutes: seconds", "peak MB", "an hour: seconds", "peak MB"], rows.values())


def write_files(folder, minutes):
    info, minute = simulate("eeg64", 60, 200)
    samples = np.tile(minute, int(minutes))
    mne.io.RawArray(samples, info).save(Path(folder, "long_raw.fif"), overwrite=True)
    write_xdf(Path(folder, "long.xdf"), info, samples, np.arange(samples.shape[1]) / 200)


def main(*arguments):
    mne.set_log_level("error")
    if arguments[:1] in (("--edge",), ("--files",)):
        return {"--edge": run_edge, "--files": write_files}[arguments[0]](*arguments[1:])
    parts = {part.__name__: part for part in (engine, service, hour)}
    for name in arguments or parts:
        with tempfile.TemporaryDirectory() as folder:
            stay_on_loopback(Path(folder))
            os.environ["RTSOURCE_CACHE"] = folder
            parts[name](Path(folder))


if __name__ == "__main__":
    main(*sys.argv[1:])
