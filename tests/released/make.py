"""Stores what a release wrote and offered, in a new folder. It uses only public names, so any release can run it.

From that release's checkout: `PYTHONPATH=. python PATH/TO/make.py FOLDER`.
"""

import dataclasses
import inspect
import json
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import httpx
import mne
import numpy as np
import typer
from websockets.sync.client import connect

import rtsource
import rtsource.client
from rtsource.cli.main import app
from rtsource.input.lsl import LOOPBACK_CONFIG

NAMES = "F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 Oz".split()  # noqa: SIM905
SETTINGS = """\
version = 1
band = [8, 13]
bands = { beta = [15, 25] }
rate = 2
grid = 25
regularization = 0.7
baseline_seconds = 4
condition_window = [0.5, 1.5]
analyses = { music = 0.5 }
pairs.motor = ["left", "right"]
regions.left = { preset = "left-hand-motor", smoothing = 0.5 }
regions.right = { center = [0.04, 0.01, 0.09], radius = 0.02 }
"""


def recording():
    """Noise, with a rhythm around C3."""
    info, rng = mne.create_info(NAMES, 100, "eeg"), np.random.default_rng(0)
    samples = 2e-6 * rng.standard_normal((len(NAMES), 1000))
    field = [{"C3": 1.0, "F3": 0.4, "P3": 0.4, "T7": 0.3, "Cz": 0.3}.get(name, -0.2) for name in NAMES]
    raw = mne.io.RawArray(samples + 1e-5 * np.outer(field, np.sin(2 * np.pi * np.arange(1000) / 10)), info)
    return raw.set_annotations(mne.Annotations([0.5, 6, 8], 0, ["baseline", "left", "right"]))


def parameters(function):
    return [
        [name, parameter.kind.name, parameter.default is not parameter.empty]
        for name, parameter in inspect.signature(function).parameters.items()
    ]


def members(kind):
    """Those that rtsource defines, each with its parameters if it is a method."""
    own = {name for base in kind.__mro__ if base.__module__.startswith("rtsource") for name in vars(base)}
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    fields += list(getattr(kind, "model_fields", ()))
    public = sorted(name for name in own if name == "__init__" or not name.startswith(("_", "model_")))
    methods = {name: parameters(getattr(kind, name)) for name in public if inspect.isroutine(getattr(kind, name, 0))}
    return dict.fromkeys([*public, *fields]) | methods


def python_surface():
    modules = (rtsource, rtsource.client)
    return {
        f"{module.__name__}:{name}": members(getattr(module, name)) for module in modules for name in module.__all__
    }


def options():
    commands = typer.main.get_command(app).commands
    return {
        name: sorted(flag for option in command.params for flag in (*option.opts, *option.secondary_opts))
        for name, command in commands.items()
    }


def store_a_run(command, folder, scratch):
    options = ("--config", folder / "settings.toml", "--port", 0, "--mqtt-port", 0)
    outputs = ("--record", "run.xdf", "--record-samples")
    with (scratch / "log").open("w") as log:
        sender = command(subprocess.Popen, "simulate", "--name", "cap", "--replay", "cap_raw.fif")
        service = command(subprocess.Popen, "serve", "--stream", "cap", *options, *outputs, stderr=log)
    try:
        store_messages(wait_for(lambda: re.search(r"API: (http\S+)/", (scratch / "log").read_text()))[1], folder)
    finally:
        for process in (service, sender):
            process.send_signal(signal.SIGINT)
            process.wait(10)
    # Stream headers name the machine. The same length keeps the chunks whole.
    data = (scratch / "run.xdf").read_bytes()
    (folder / "run.xdf").write_bytes(re.sub(rb"(?<=<hostname>)[^<]*", lambda name: b"x" * len(name[0]), data))


def store_messages(url, folder):
    with httpx.Client(base_url=url, trust_env=False) as web:
        wait_for(lambda: web.get("/v1/summary").is_success)
        web.post("/v1/baseline")
        wait_for(lambda: web.get("/v1/baseline").is_success)
        (folder / "baseline.npz").write_bytes(web.get("/v1/baseline").content)
        time.sleep(1)
        paths = ["status", "source-space", "maps/latest", "summary", "analysis/music", "settings", "regions", "pairs"]
        answers = {path: web.get(f"/v1/{path}").raise_for_status().json() for path in paths}
        routes = {path: sorted(methods) for path, methods in web.get("/openapi.json").json()["paths"].items()}
    for name, path in (("map", "map"), ("analysis", "analysis/music")):
        with connect(f"{url.replace('http', 'ws', 1)}/v1/ws/{path}", proxy=None) as socket:
            (folder / f"{name}.msgpack").write_bytes(socket.recv(20))
    surface = {"python": python_surface(), "options": options(), "routes": routes, "answers": answers}
    (folder / "surface.json").write_text(json.dumps(surface) + "\n")


def wait_for(condition):
    for _ in range(600):
        if result := condition():
            return result
        time.sleep(0.1)
    raise TimeoutError


def main(folder, scratch):
    def command(run, *arguments, **more):
        return run([sys.executable, "-m", "rtsource", *map(str, arguments)], cwd=scratch, env=environment, **more)

    checkout = Path(rtsource.__file__).parents[1]
    (scratch / "lsl.cfg").write_text(LOOPBACK_CONFIG.replace("[lab]\n", f"[lab]\nSessionID = {secrets.token_hex(4)}\n"))
    environment = os.environ | {"LSLAPICFG": str(scratch / "lsl.cfg"), "PYTHONPATH": str(checkout)}
    folder.mkdir()
    (folder / "settings.toml").write_text(SETTINGS)
    shutil.copy(checkout / "simulators" / "scenarios" / "motor-imagery.toml", folder / "scenario.toml")
    recording().save(scratch / "cap_raw.fif")
    for name, out in (("image", "maps.npz"), ("fit-screen", "screen.toml")):
        command(subprocess.check_call, name, "cap_raw.fif", "--config", folder / "settings.toml", "--out", folder / out)
    store_a_run(command, folder, scratch)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(sys.argv[1]).absolute(), Path(temporary))
