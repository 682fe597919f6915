"""Images many recordings, here or on Dask. Finished ones are skipped, and a bad one stops only itself."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from rtsource.errors import RtsourceError, some, writing
from rtsource.formats.maps_reader import made_from
from rtsource.offline.fingerprint import fingerprint
from rtsource.offline.image import imaged
from rtsource.offline.playback import Progress
from rtsource.run.planning import check_settings
from rtsource.settings import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    recording: Path
    out: Path
    settings: Settings
    overwrite: bool


class Outcome(NamedTuple):
    succeeded: bool
    text: str
    account: str = ""


def image_batch(
    recordings: list[Path],
    folder: Path,
    settings: Settings,
    progress: Progress,
    *,
    overwrite: bool = False,
    scheduler: str | None = None,
    workers: int | None = None,
) -> None:
    """Raises at the end if any failed."""
    check_settings(settings)
    paths = list(dict.fromkeys(path.absolute() for path in recordings))
    jobs = [Job(path, folder.absolute() / name, settings.absolute(), overwrite) for path, name in _named(paths).items()]
    with writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
    failed = []
    progress("Recordings", 0.0)
    for done, (job, outcome) in enumerate(_outcomes(jobs, scheduler, workers), start=1):
        log.info("[%d/%d] %s: %s%s", done, len(jobs), job.recording.name, outcome.text, outcome.account)
        progress("Recordings", done / len(jobs))
        failed += [] if outcome.succeeded else [job.recording.name]
    if failed:
        raise RtsourceError(
            f"{len(failed)} of {len(jobs)} recordings failed ({some(failed)}); mend them and run this again."
        )


def _named(paths: list[Path]) -> dict[Path, str]:
    """After the recording; with its folders too where two share a name."""
    counts = Counter(path.name.casefold() for path in paths)
    levels = zip(*(path.parent.parts for path in paths), strict=False)
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))  # None at all, across Windows' drives.
    parts = {path: path.parts[shared:] if counts[path.name.casefold()] > 1 else [path.name] for path in paths}
    names = {path: "_".join(re.sub(r"[:\\/]", "", part) for part in own) for path, own in parts.items()}
    if len({name.casefold() for name in names.values()}) < len(names):
        raise RtsourceError("Two recordings would get the same output name; rename one, or image them separately.")
    return {path: f"{name}.npz" for path, name in names.items()}


def run_job(job: Job) -> Outcome:
    try:
        again = ""
        if job.out.exists() and not job.overwrite:
            now, before = fingerprint(job.recording, job.settings), made_from(job.out)
            if now.is_up_to_date(before):
                return Outcome(True, "done before")
            if not now.differs_only_in_data(before):
                return Outcome(
                    False, f"{job.out} was made from other data or settings; remove it, or pass --overwrite."
                )
            again = ", redone since the recording has changed"
        account = imaged(job.recording, job.out, job.settings, lambda *_: None)
        return Outcome(True, f"{account.made} maps{again}", f" ({account.in_brief()})")
    except Exception as error:
        return Outcome(False, str(error) if isinstance(error, RtsourceError) else f"failed with {error!r}")


def _outcomes(jobs: list[Job], scheduler: str | None, workers: int | None) -> Iterator[tuple[Job, Outcome]]:
    if find_spec("distributed") is None and (scheduler or (workers or 1) > 1):
        raise RtsourceError('Dask is not installed; run `pip install ".[dask]"` in the checkout.')
    if not scheduler and (workers == 1 or len(jobs) == 1 or find_spec("distributed") is None):
        return ((job, run_job(job)) for job in jobs)
    return _on_dask(jobs, scheduler, min(len(jobs), workers or os.cpu_count() or 1))


def _on_dask(jobs: list[Job], scheduler: str | None, workers: int) -> Iterator[tuple[Job, Outcome]]:
    from distributed import Client, LocalCluster, as_completed

    with ExitStack() as stack:
        try:
            cluster = scheduler or stack.enter_context(
                LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
            )
            client = stack.enter_context(Client(cluster, timeout=10))
        except (OSError, ValueError):
            raise RtsourceError(f"No Dask scheduler answers at {scheduler}; check --scheduler.") from None
        futures = {client.submit(run_job, job, pure=False): job for job in jobs}
        for future in as_completed(futures):
            try:
                outcome = future.result()
            except Exception as error:  # Such as a file that has killed every worker that tried it.
                outcome = Outcome(False, f"failed with {error!r}")
            yield futures[future], outcome
