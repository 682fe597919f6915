"""Images a recording into a `maps.npz`."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from rtsource.errors import NotReady, RtsourceError, writing
from rtsource.formats.maps import Events, MapsWriter
from rtsource.formats.recording_reader import RunReader, is_run
from rtsource.offline.account import Account
from rtsource.offline.fingerprint import fingerprint
from rtsource.offline.playback import Listener, Progress, Pushed, play
from rtsource.offline.replay import Replay
from rtsource.settings import Settings

log = logging.getLogger(__name__)


def image_recording(path: Path, out: Path, settings: Settings, progress: Progress) -> int:
    """Returns the number of maps."""
    return imaged(path, out, settings, progress).made


def imaged(path: Path, out: Path, settings: Settings, progress: Progress) -> Account:
    """`out` appears whole or not at all."""
    made_from, account = fingerprint(path, settings), Account()
    # One thread throughout, so that every machine of a batch gives the same bytes.
    with writing(out), workshop(out) as folder, threadpool_limits(1):
        events = Events()
        writer, last = _collect(pushes_of(path, settings, folder, progress, events.add), folder, account)
        run = last.run
        for line in run.setup.head.sensors.left_out_lines:
            log.info("%s%s.", line[0].upper(), line[1:])
        if run.missing_markers:
            log.warning(run.missing_markers)
        if not writer.count:
            raise _no_map(path, last)
        with suppress(NotReady):  # A stream that ended just as it came back has no long window.
            writer.add_conditions(
                run.conditions, [run.condition_map(label) for label in run.conditions], run.source_space
            )
        writer.write(folder / "maps.npz", str(made_from), events.arrays(last.origin))
        (folder / "maps.npz").replace(out)
    if len(writer.kinds) > 1:
        log.warning("The method or band changed during the run; the arrays methods and bands have each map's.")
    if writer.n_parts > 1:
        log.warning("The source space changed during the run; later ones' maps are in the arrays part2.maps and so on.")
    account.close(run)
    return account


def pushes_of(path: Path, settings: Settings, folder: Path, progress: Progress, listener: Listener) -> Iterator[Pushed]:
    if is_run(path):
        if not RunReader(path).has_samples():
            raise RtsourceError(
                f"{path} holds no samples, so it cannot be imaged again; `rtsource export` takes its maps as they "
                "are, and --record-samples keeps the next run's samples."
            )
        if not RunReader(path).is_steered():
            log.warning("%s is from an earlier rtsource, so it is imaged with these settings, not the run's.", path)
        elif settings.xdf_stream:
            log.warning("With xdf_stream, that stream alone is imaged, and with these settings, not the run's.")
        else:
            return Replay(path, settings, folder / "files", progress, [listener]).pushes()
    return play(path, settings, progress, [listener])


def _collect(pushes: Iterator[Pushed], folder: Path, account: Account) -> tuple[MapsWriter, Pushed]:
    """Runs the analyses on the way, and says each note once."""
    writer, seconds_before, said = None, 0.0, set()
    for pushed in pushes:
        run, frames, seconds, origin = pushed
        account.add(run, frames, seconds - seconds_before)
        rates = run.settings.analyses
        writer = writer or MapsWriter(folder, rates)
        for frame in frames:
            writer.add(replace(frame, timestamp=frame.timestamp - origin), run.source_space)
        for name, rate in rates.items():
            if int(seconds * rate + 1e-6) > int(seconds_before * rate + 1e-6):
                with suppress(NotReady):
                    result = run.analyse(name)
                    writer.add_analysis(replace(result, timestamp=result.timestamp - origin))
        for note in run.lasting_notes:
            if note not in said:
                log.warning(note)
                said.add(note)
        seconds_before = seconds
    assert writer
    return writer, pushed


def _no_map(path: Path, last: Pushed) -> RtsourceError:
    run, window = last.run, last.run.settings.short_window
    if last.seconds < window:
        cause = f"It lasts {last.seconds:.3g} s, too short for one map; set short_window (now {window:g} s) to less."
    elif run.tally.breaks and last.seconds < 2 * window * (run.tally.breaks + 1):
        cause = (
            f"Its samples break off {run.tally.breaks} times, and never go on for a whole short_window ({window:g} s); "
            "shorten that, or raise max_gap."
        )
    elif run.pause:
        cause = run.pause
    elif last.seconds < window + 1 / run.rate:
        cause = f"It lasts {last.seconds:.3g} s, too short for one map; raise --rate (now {run.rate:g})."
    else:
        cause = "None of its samples are clean: all are marked as bad, or hold artifacts."
    return RtsourceError(f"{path} gives no map. {cause}")


@contextmanager
def workshop(out: Path) -> Iterator[Path]:
    """Its name is fixed, so that a second try clears away what a killed one left."""
    folder = out.with_name(f".{out.name}.partial")
    folder.mkdir(exist_ok=True)
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
