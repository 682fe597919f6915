"""A real Mosquitto, on loopback, from the configuration in deploy/."""

import os
import shutil
import socket
import subprocess
from pathlib import Path

from harness.processes import free_port, wait_for

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin:/usr/local/sbin")
PASSWORD = "hunter-two"
_DEPLOYED = Path(__file__).parents[1] / "deploy" / "mosquitto"


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Mosquitto:
    """Its users are `reader` and the `stations`. `more` are further lines of configuration."""

    def __init__(self, processes, stations=("default",), more=""):
        self._processes, self.port = processes, free_port()
        folder = processes.folder / f"mosquitto-{self.port}"
        shutil.copytree(_DEPLOYED, folder)
        (folder / "passwords").write_text("".join(f"{user}:{PASSWORD}\n" for user in ("reader", *stations)))
        subprocess.run(["mosquitto_passwd", "-U", folder / "passwords"], check=True, capture_output=True)
        self._config = folder / "mosquitto.conf"
        text = self._config.read_text().replace("/mosquitto/config", str(folder))
        # As root, Mosquitto would become a user who cannot read the test's folder.
        self._config.write_text(
            f"{text.replace('listener 1883', f'listener {self.port} 127.0.0.1')}user root\n{more}\n"
        )

    def start(self):
        self.process = self._processes.start(MOSQUITTO, "-c", self._config)
        wait_for(lambda: is_listening(self.port), what=lambda: self.process.output)
        return self

    def url(self, user="default"):
        return f"mqtt://{user}:{PASSWORD}@127.0.0.1:{self.port}"
