"""Seconds from `rtsource demo` to its first map, and from Ctrl-C to its end, for each way of installing."""

import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks.report import table
from harness.clients import websocket_messages
from harness.processes import Processes, Service, wait_for

CHECKOUT = Path(__file__).parents[1]


def uv(*arguments):
    subprocess.run(["uv", "--quiet", *map(str, arguments)], check=True, timeout=600)


def demo_seconds(processes, command, cache):
    start = time.monotonic()
    options = ("--no-browser", "--port", 0, "--mqtt-port", 0)
    demo = processes.start(command, "demo", *options, kind=Service, RTSOURCE_CACHE=str(cache))
    with websocket_messages(demo.websocket_url("map")) as maps:
        wait_for(lambda: maps)
        first_map = time.monotonic()
        assert demo.interrupt() == 0
        return first_map - start, time.monotonic() - first_map


def main():
    rows = []
    with tempfile.TemporaryDirectory() as name, Processes(folder := Path(name)) as processes:
        uv("build", "--wheel", "--out-dir", folder, CHECKOUT)
        ways = {"checkout": CHECKOUT, "wheel": next(folder.glob("*.whl")), "git": f"git+{CHECKOUT.as_uri()}"}
        for way, package in ways.items():
            uv("venv", folder / way)
            editable = ["--editable"] if way == "checkout" else []
            uv("pip", "install", "--compile-bytecode", "--python", folder / way, *editable, package)
            command, cache = folder / way / "bin" / "rtsource", folder / f"{way}-cache"
            (cold, _), (warm, ending) = (demo_seconds(processes, command, cache) for _ in range(2))
            rows.append([way, f"{cold:.1f}", f"{warm:.1f}", f"{ending:.2f}"])
    table(["installed from", "first map, cold (s)", "first map, warm (s)", "Ctrl-C (s)"], rows)


if __name__ == "__main__":
    main()
