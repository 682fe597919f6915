"""The `rtsource` command."""

import glob
import logging
import math
import os
import secrets
import signal
import sys
import threading
import webbrowser
from contextlib import closing
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from threadpoolctl import threadpool_limits

from rtsource.cli.options import (
    BrokerAuthority,
    broker_address,
    imaging_options,
    network_options,
    output_options,
    with_options,
)
from rtsource.cli.terminal import ProgressBar, start_logging
from rtsource.errors import RtsourceError, require_new
from rtsource.settings import Settings

if TYPE_CHECKING:
    from rtsource.formats.protocol_log import Entry
    from rtsource.service.network import Network
    from rtsource.service.outputs import Outputs

log = logging.getLogger(__name__)
app = typer.Typer(
    add_completion=False, pretty_exceptions_enable=False, context_settings={"help_option_names": ["-h", "--help"]}
)

System = Annotated[str | None, typer.Option(help="vectorview (default), ctf275, axial160, opm or eeg64.", metavar="S")]
Scenario = Annotated[str | None, typer.Option(help="A TOML file, or a built-in name (motor).", metavar="FILE")]
Geometry = Annotated[Path, typer.Argument(help="A recording from your array; only its geometry is used.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an existing --out.")]


def _print_version(is_asked: bool) -> None:
    if is_asked:
        print(f"rtsource {metadata.version('rtsource')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Real-time MEG/EEG source imaging. To try it without hardware, run `rtsource demo`."""


@app.command()
@with_options(settings=imaging_options, network=network_options, outputs=output_options)
def demo(
    settings: Settings,
    network: "Network",
    outputs: "Outputs",
    browser: Annotated[bool, typer.Option(help="Open the viewer.")] = True,
    system: System = None,
    scenario: Scenario = None,
) -> None:
    """Run a simulated headset, a broker, the service and its viewer on this machine.

    With --scenario neurofeedback or neurofeedback-sham, a simulated participant goes through a whole protocol.

    Only the simulated LSL stream listens on every interface, as LSL always does.
    """
    _start_compiling()
    import pylsl

    from rtsource.cli.demo import demonstration
    from rtsource.input.lsl import LOOPBACK_CONFIG
    from rtsource.service.serve import serve
    from simulators.headset import Headset
    from simulators.outlet import Sender

    def open_browser(url: str) -> None:
        if browser:
            threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()

    def reward_the_participant(entry: "Entry") -> None:
        if entry.kind == "reward":
            headset.rewarded.release()

    scenario, settings = demonstration(settings, scenario)
    pylsl.set_config_content(LOOPBACK_CONFIG)
    name = f"rtsource-demo-{secrets.token_hex(3)}"
    sender = Sender(name, headset := Headset.named(system, scenario))
    threading.Thread(target=sender.run, name="headset", daemon=True).start()
    with closing(ProgressBar()) as bar:
        serve(name, settings, network, outputs, partial(bar, "Lead field"), open_browser, [reward_the_participant])


@app.command()
def simulate(
    name: Annotated[str, typer.Option(help="The stream's name; markers go to NAME-markers.")] = "rtsource-sim",
    system: System = None,
    scenario: Scenario = None,
    replay: Annotated[Path | None, typer.Option(help="Loop this recording instead.", metavar="RECORDING")] = None,
    xdf_stream: Annotated[str | None, typer.Option(help="Which of an XDF file's streams.", metavar="NAME")] = None,
    fault: Annotated[
        list[str] | None,
        typer.Option(help="A fault or artifact, such as blink@10; may be repeated.", metavar="KIND@S[+S]"),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Write a .fif or .edf file instead.", metavar="FILE")] = None,
    seconds: Annotated[int, typer.Option(help="That file's length.", min=1)] = 60,
    overwrite: Overwrite = False,
) -> None:
    """Stream a simulated headset, or a recording, over LSL; or write it to a file."""
    from simulators.faults import Fault, Spoiled
    from simulators.files import write_signal
    from simulators.headset import Headset
    from simulators.learner import hear_rewards
    from simulators.outlet import Sender
    from simulators.replay import Replay

    if replay and (system or scenario):
        raise RtsourceError("--replay streams a recording as it is; leave out --system and --scenario.")
    faults = [Fault.parse(text) for text in fault or ()]
    if out:
        require_new(out, overwrite)
        system = system or ("eeg64" if out.suffix.lower() == ".edf" else None)
    source = Replay(replay, xdf_stream) if replay else Headset.named(system, scenario)
    if out:
        write_signal(source, faults, seconds, out)
        return log.info("Wrote %d s of %d channels to %s.", seconds, len(source.info.ch_names), out)
    if isinstance(source, Headset) and source.learner:
        log.info(
            "The participant learns from the rewards on %r; start the service with --lsl-out.",
            source.learner.listens_to,
        )
        arguments = source.learner.listens_to, source.rewarded
        threading.Thread(target=hear_rewards, args=arguments, name="headset", daemon=True).start()
    sender = Sender(name, Spoiled(source, faults), faults)
    log.info("Streaming %r: %d channels at %g Hz.", name, len(source.info.ch_names), source.info["sfreq"])
    with threadpool_limits(1):  # Idle BLAS threads would spin on a core that the service needs.
        sender.run()


@app.command()
@with_options(settings=imaging_options, network=network_options, outputs=output_options)
def serve(
    settings: Settings,
    network: "Network",
    outputs: "Outputs",
    stream: Annotated[str, typer.Option(help="The LSL stream to image.", metavar="NAME")],
) -> None:
    """Image an LSL stream, and publish the maps over MQTT and websockets."""
    _start_compiling()
    from rtsource.service.serve import serve

    with closing(ProgressBar()) as bar:
        serve(stream, settings, network, outputs, partial(bar, "Lead field"))


@app.command()
@with_options(settings=imaging_options)
def image(
    settings: Settings,
    recordings: Annotated[list[Path], typer.Argument(help="XDF, or any recording that MNE reads.")],
    out: Annotated[Path, typer.Option(help="A .npz file for one recording, or a folder.", metavar="maps.npz")],
    overwrite: Overwrite = False,
    scheduler: Annotated[str | None, typer.Option(help="A Dask scheduler to run on.", metavar="ADDRESS")] = None,
    workers: Annotated[int | None, typer.Option(help="Local processes, with Dask (all cores).", min=1)] = None,
) -> None:
    """Image recordings with the same engine. A run's recording gives that run's values again."""
    if not scheduler:
        _start_compiling()
    from rtsource.offline.batch import image_batch
    from rtsource.offline.image import imaged

    recordings = [found for pattern in recordings for found in _expanded(pattern)]
    with closing(ProgressBar()) as bar:
        if out.suffix != ".npz":
            return image_batch(
                recordings, out, settings, bar, overwrite=overwrite, scheduler=scheduler, workers=workers
            )
        if len(recordings) > 1 or scheduler:
            raise RtsourceError("A batch writes a file for each recording; give --out a folder.")
        require_new(out, overwrite)
        account = imaged(recordings[0], out, settings, bar)
    for line in (f"Wrote {account.made} maps to {out}.", *account.lines()):
        log.info("%s", line)


@app.command()
@with_options(settings=imaging_options)
def evoked(
    settings: Settings,
    recording: Annotated[Path, typer.Argument(help="XDF, or any recording that MNE reads.")],
    label: Annotated[str, typer.Option("--label", help="The marker whose trials are averaged.", metavar="NAME")],
    out: Annotated[Path, typer.Option(help="The average, its maps and its components.", metavar="FILE.npz")],
    latency: Annotated[
        list[float] | None, typer.Option(help="Seconds after the marker (every 0.01); may be repeated.", metavar="S")
    ] = None,
    width: Annotated[float, typer.Option(help="Seconds around a latency that its map covers.", metavar="S", min=0)] = 0,
    components: Annotated[
        int | None, typer.Option(help="Separate so many sources by MUCA; 0 counts them.", metavar="N", min=0, max=12)
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Average one marker's trials, and image the average (by dspm, unless --method says otherwise)."""
    _start_compiling()
    from rtsource.offline.evoked import write_evoked

    require_new(out, overwrite)
    with closing(ProgressBar()) as bar:
        lines = write_evoked(recording, out, settings, label, latency or [], width, components, bar)
    for line in lines:
        log.info("%s", line)


def _start_compiling() -> None:
    """Before the slow imports."""
    from rtsource.run.compiler import start_compiling

    start_compiling()


def _expanded(pattern: Path) -> list[Path]:
    """Windows' shells leave `*.edf` to the program."""
    found = [] if os.path.lexists(pattern) else sorted(glob.glob(str(pattern)))  # noqa: PTH207
    return [Path(name) for name in found] or [pattern]


@app.command()
@with_options(settings=imaging_options)
def check(
    settings: Settings,
    recording: Annotated[Path | None, typer.Argument(help="XDF, or any recording that MNE reads.")] = None,
    stream: Annotated[str | None, typer.Option(help="An LSL stream, in place of a recording.", metavar="NAME")] = None,
    out: Annotated[
        Path | None, typer.Option(help="The picture (sensors.png); or .svg or .pdf.", metavar="FILE")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Say what would be used and assumed, and draw the sensors on the head."""
    from rtsource.cli.check import check_recording, check_stream, picture_path

    if (recording is None) == (stream is None):
        raise RtsourceError("There is one thing to check; give either a recording or --stream NAME.")
    picture = picture_path(out, overwrite)
    for line in (
        check_recording(recording, settings, picture) if recording else check_stream(stream or "", settings, picture)
    ):
        print(line)


@app.command()
@with_options(settings=imaging_options)
def forward(
    settings: Settings,
    recording: Geometry,
    out: Annotated[Path, typer.Option(help="The file, for --forward or another program.", metavar="FILE.npz")],
    overwrite: Overwrite = False,
) -> None:
    """Write the lead field of any head."""
    from rtsource.formats.lead_field import require_room, write_lead_field
    from rtsource.input.files import Recording
    from rtsource.run.planning import plan

    require_room(out, overwrite)
    head = plan(Recording(recording, settings).info, settings)
    for line in (*head.sensors.left_out_lines, *head.notes):
        log.info("%s", line)
    with closing(ProgressBar()) as bar:
        write_lead_field(out, head, head.gain(partial(bar, "Lead field")))
    log.info("Wrote %d channels and %d points to %s.", len(head.sensors.names), len(head.space.positions), out)


@app.command()
def stations(
    mqtt: Annotated[str, typer.Option(help="The broker.", metavar="URL")] = "mqtt://127.0.0.1:1883",
    mqtt_ca: BrokerAuthority = None,
    wait: Annotated[float, typer.Option(help="Seconds to listen for.", min=0.1, max=60)] = 1.0,
) -> None:
    """List the stations on a broker, from their retained status."""
    from rtsource.cli.stations import report

    print("\n".join(report(broker_address(mqtt, mqtt_ca), wait)))


@app.command()
@with_options(settings=imaging_options)
def streams(
    settings: Settings,
    wait: Annotated[float, typer.Option(help="Seconds to look for.", min=0.1, max=60)] = 1.0,
) -> None:
    """List the LSL streams, and whether each is usable with these settings."""
    from rtsource.cli.streams import report

    for line in report(settings, wait):
        print(line)


@app.command()
@with_options(settings=imaging_options)
def fit_screen(
    settings: Settings,
    recording: Geometry,
    out: Annotated[Path, typer.Option(help="Where the fit goes.", metavar="screen.toml")],
    overwrite: Overwrite = False,
) -> None:
    """Refit the screen's threshold for your array by Monte Carlo."""
    from rtsource.input.files import Recording
    from rtsource.offline.screen_fit import fit_screen
    from rtsource.run.planning import plan

    require_new(out, overwrite)
    info = Recording(recording, settings).info
    with closing(ProgressBar()) as bar:
        fit = fit_screen(plan(info, settings), info["sfreq"], settings, out, bar)
    log.info("a(SNR) = max(%.3f ln(%.3g SNR), 0). To use it, set screen_fit to %s.", fit.alpha, fit.beta, out)


@app.command()
@with_options(settings=imaging_options)
def fit_cleaning(
    settings: Settings,
    recording: Annotated[Path, typer.Argument(help="Calibration data: an empty room, or a minute with blinks.")],
    out: Annotated[Path, typer.Option(help="NAME-proj.fif fits SSP, and NAME-ica.fif fits ICA.", metavar="FILE")],
    components: Annotated[int, typer.Option(help="SSP: the strongest to remove, a sensor type.", min=1)] = 2,
    overwrite: Overwrite = False,
) -> None:
    """Fit SSP projectors or an ICA solution from calibration data."""
    from rtsource.offline.cleaning_fit import write_cleaning

    require_new(out, overwrite)
    log.info(write_cleaning(recording, settings, out, components))


@app.command()
def export(
    maps: Annotated[Path, typer.Argument(help="What `rtsource image` wrote, or a run's recording.")],
    out: Annotated[Path, typer.Option(help="NAME.nii or .nii.gz for NIfTI, NAME.stc for MNE.", metavar="FILE")],
    space: Annotated[str | None, typer.Option(help="NIfTI's frame: head, mri or mni.", metavar="NAME")] = None,
    mri: Annotated[Path | None, typer.Option(help="The subject's T1.mgz, to overlay.", metavar="FILE")] = None,
    mean: Annotated[bool, typer.Option("--mean", help="One map: the mean of the unflagged ones.")] = False,
    start: Annotated[float, typer.Option(help="From this second on.", metavar="S", show_default=False)] = -math.inf,
    stop: Annotated[float, typer.Option(help="Up to this second.", metavar="S", show_default=False)] = math.inf,
    overwrite: Overwrite = False,
) -> None:
    """Convert maps to NIfTI or to an MNE source estimate."""
    from rtsource.offline.export import export_maps

    written = export_maps(maps, out, space, mean, overwrite, (start, stop), mri)
    log.info("Wrote %s.", " and ".join(map(str, written)))


@app.command()
def report(
    run: Annotated[Path, typer.Argument(help="A run's recording.", metavar="RUN.xdf")],
    out: Annotated[Path, typer.Option(help="The page; the tables go beside it.", metavar="FILE.html")],
    overwrite: Overwrite = False,
) -> None:
    """Write one self-contained page on a run: learning curves, maps, rewards, quality and settings."""
    from rtsource.offline.report.write import write_report

    with closing(ProgressBar()) as bar:
        written = write_report(run, out, overwrite, bar)
    log.info("Wrote %s.", ", ".join(map(str, written)))


def main() -> None:
    # With numba about, MNE would compile for longer than it then saves, and fail where it can cache nothing.
    os.environ.setdefault("MNE_USE_NUMBA", "false")
    start_logging()
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        status = app(sys.argv[1:] or ["--help"], prog_name="rtsource", standalone_mode=False) or 0
    except RtsourceError as error:
        log.error("%s", error)
        status = 1
    except typer.TyperException as error:
        log.error("%s; see `rtsource --help`.", " ".join(error.format_message().split()).rstrip("."))
        status = 2
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    if any(thread.name in ("rtsource", "headset") for thread in threading.enumerate()):
        # Unloading liblsl under a thread that is still inside it can crash or hang.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)
