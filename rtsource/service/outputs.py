"""Where the options say that every frame goes, beside the websockets and MQTT."""

from dataclasses import dataclass
from pathlib import Path

from rtsource.output.outlets import LslOutlets, OscOutlet

Outlet = LslOutlets | OscOutlet


@dataclass(frozen=True)
class Outputs:
    record: Path | None = None
    record_samples: bool = False
    lsl: bool = False
    osc: str | None = None
    record_folder: Path | None = None

    def outlets(self, station: str) -> list[Outlet]:
        outlets: list[Outlet] = [LslOutlets(station)] if self.lsl else []
        return [*outlets, OscOutlet(self.osc, station)] if self.osc else outlets
