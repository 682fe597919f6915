"""Option groups that several commands share."""

import functools
import inspect
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rtsource.settings import Settings
from rtsource.settings.values import METHOD_NAMES

if TYPE_CHECKING:
    from rtsource.output.mqtt import BrokerAddress
    from rtsource.service.network import Network
    from rtsource.service.outputs import Outputs

_METHODS = f"{', '.join(METHOD_NAMES)}. The first is the default; docs/methods.md says which to choose."

Command = Callable[..., None]


def _imaging(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, rich_help_panel="Imaging", show_default=False)


def _network(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Network", **more)


def _output(text: str, *names: str, **more: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Outputs", **more)


BrokerAuthority = Annotated[Path | None, _network("The authority of an mqtts:// broker's certificate.", metavar="FILE")]


def imaging_options(
    band: Annotated[tuple[float, float] | None, _imaging("Band in Hz (8 13).", "LO HI")] = None,
    rate: Annotated[float | None, _imaging("Maps a second (20).", "MAPS_PER_SECOND")] = None,
    method: Annotated[str | None, _imaging(_METHODS, "NAME")] = None,
    prune: Annotated[str | None, _imaging("Scan only likely points (auto).", "auto|on|off")] = None,
    grid: Annotated[float | None, _imaging("Spacing of the source grid (5.5).", "MM")] = None,
    head: Annotated[str | None, _imaging("The head's shape (sphere).", "sphere|template")] = None,
    forward: Annotated[Path | None, _imaging("A forward solution, in place of the sphere.", "FILE")] = None,
    info: Annotated[Path | None, _imaging("A recording that has the sensors' geometry.", "FILE")] = None,
    montage: Annotated[str | None, _imaging("Electrode positions.", "NAME_OR_FILE")] = None,
    labels: Annotated[str | None, _imaging("A channel table, or a preset such as unicorn.", "PRESET_OR_FILE")] = None,
    noise_cov: Annotated[Path | None, _imaging("An MNE noise covariance.", "FILE")] = None,
    protocol: Annotated[Path | None, _imaging("Blocks and rewards; see docs/protocols.md.", "FILE.toml")] = None,
    config: Annotated[Path | None, _imaging("More settings; the options above win.", "FILE.toml")] = None,
) -> Settings:
    given = {name: value for name, value in locals().items() if value is not None and name != "config"}
    return Settings.load(config, **given)


def network_options(
    host: Annotated[str, _network("Address to listen on.")] = "127.0.0.1",
    port: Annotated[int, _network("HTTP and websockets; 0 picks a free port.", min=0, max=65535)] = 8000,
    mqtt_port: Annotated[int, _network("The embedded broker; 0 picks a free port.", min=0, max=65535)] = 1883,
    mqtt: Annotated[str | None, _network("An outside broker, in place of the embedded one.", metavar="URL")] = None,
    station: Annotated[str, _network("This service's name in MQTT topics.", metavar="NAME")] = "default",
    mqtt_ca: BrokerAuthority = None,
    tls_cert: Annotated[
        Path | None, _network("A PEM certificate for HTTPS and the embedded broker.", metavar="FILE")
    ] = None,
    tls_key: Annotated[Path | None, _network("Its key.", metavar="FILE")] = None,
    allow_origin: Annotated[list[str] | None, _network("Another web page that may connect.", metavar="ORIGIN")] = None,
    allow_host: Annotated[list[str] | None, _network("Another name for this machine.", metavar="NAME")] = None,
    allow_anonymous: Annotated[bool, _network("Serve a network without a token.", "--allow-anonymous")] = False,
) -> "Network":
    from rtsource.output.policy import Policy
    from rtsource.service.network import Network

    tokens = (os.environ.get(name) or None for name in ("RTSOURCE_TOKEN", "RTSOURCE_READ_TOKEN"))
    origins = tuple(origin.rstrip("/") for origin in allow_origin or ())
    policy = Policy(next(tokens), next(tokens), origins, (host, *(allow_host or ())))
    broker = broker_address(mqtt, mqtt_ca) if mqtt else None
    return Network(host, port, mqtt_port, broker, station, policy, allow_anonymous, tls_cert, tls_key)


def broker_address(url: str, authority_file: Path | None) -> "BrokerAddress":
    from rtsource.output.mqtt import BrokerAddress

    return BrokerAddress.parse(url, os.environ.get("RTSOURCE_MQTT_PASSWORD"), authority_file)


def output_options(
    record: Annotated[Path | None, _output("Record maps, regions, markers and settings.", metavar="FILE.xdf")] = None,
    record_samples: Annotated[bool, _output("Record the raw samples too.", "--record-samples")] = False,
    record_folder: Annotated[
        Path | None, _output("Where recordings started over REST go (beside --record, or here).", metavar="FOLDER")
    ] = None,
    lsl_out: Annotated[bool, _output("Stream region values, time courses and events over LSL.", "--lsl-out")] = False,
    osc: Annotated[str | None, _output("Send region values as OSC.", metavar="HOST:PORT")] = None,
) -> "Outputs":
    from rtsource.service.outputs import Outputs

    return Outputs(record, record_samples, lsl_out, osc, record_folder)


def with_options(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Replace each named parameter of a command by the options of the function that builds it."""
    options = {name: inspect.signature(build).parameters for name, build in groups.items()}

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            built = {name: groups[name](**{key: given.pop(key) for key in keys}) for name, keys in options.items()}
            command(**given, **built)

        own = [value for name, value in inspect.signature(command).parameters.items() if name not in groups]
        every = [*own, *(option for group in options.values() for option in group.values())]
        run.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in every}
        return run

    return decorate
