"""The head model and the engine, joined: the Python API, and the core of `serve` and `image`."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

import mne
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from rtsource.arrays import Floats, Indices
from rtsource.errors import NotReady, RtsourceError
from rtsource.experiment.condition_maps import condition_map
from rtsource.formats.baseline import read_baseline, write_baseline
from rtsource.formats.screen_fit import read_threshold
from rtsource.frames import Analysis, BaselineState, Frame, SourceSpace
from rtsource.head.regions import RegionFinder
from rtsource.imaging.engine import Engine
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods import method_for
from rtsource.imaging.methods.base import Method
from rtsource.imaging.patches import Geometry
from rtsource.run.planning import engine_model, plan, reference_rows
from rtsource.sensors.amplitudes import unit_warnings
from rtsource.sensors.readers import read_noise_cov
from rtsource.sensors.whitening import Whitening
from rtsource.settings import Settings
from rtsource.settings.flat import require_changeable
from rtsource.settings.values import Transform

_RANK_SAMPLES_PER_CHANNEL = 1.5  # Fewer samples than channels cannot show that a dimension is empty.


class Imager:
    """Images the channels that `info` describes, chunk by chunk. Its methods may be called from any thread.

    `forward` and `noise_cov` take MNE's objects in place of the files named in `settings`. `progress` is
    told the share of the lead field that is done.
    """

    def __init__(
        self,
        info: mne.Info,
        settings: Settings | None = None,
        *,
        forward: mne.Forward | None = None,
        noise_cov: mne.Covariance | None = None,
        progress: Callable[[float], None] | None = None,
    ) -> None:
        settings = settings or Settings()
        if noise_cov is None and settings.noise_cov:
            noise_cov = read_noise_cov(settings.noise_cov)
        settings = _with_noise(settings, noise_cov, info.ch_names)
        self._sfreq = float(info["sfreq"])
        self._n_channels = len(info.ch_names)
        self._lock = threading.Lock()
        self._blas = ThreadpoolController()

        self._head = plan(info, settings, forward)
        self._whitening = Whitening(self._head.sensors, settings, noise_cov)
        threshold = read_threshold(settings.screen_fit, self._head.sensors.names)
        geometry = Geometry(self._head.space)
        self._finder = RegionFinder(self._head.space, geometry.spacing, settings)
        regions = self._region_points(settings)
        baseline = read_baseline(settings.baseline, self._head.sensors) if settings.baseline else None
        nulls = tuple(self._finder.points(name, region) for name, region in settings.nulls.items())
        self._rows = np.append(self._head.sensors.picks, reference_rows(info, settings)).astype(int)

        gain = self._head.gain(progress or (lambda share: None))
        model = engine_model(self._head, gain, self._whitening.matrix(), nulls)
        with self._working():
            self._engine = Engine(LeadField(model, geometry, settings.exact), self._sfreq, settings, threshold)
            self._engine.configure(settings, regions)
            self._engine.set_baseline(baseline)
        self._notes = list(self._head.notes)
        self._held: list[tuple[Floats, Floats]] | None = []  # Until the rank has been measured.
        self._n_samples = 0

    @property
    def settings(self) -> Settings:
        return self._engine.settings

    @property
    def source_space(self) -> SourceSpace:
        return self._head.space

    @property
    def positions(self) -> Floats:
        """(points, 3), in metres in the head frame, in the order of `Frame.values`."""
        return self._head.space.positions

    @property
    def left_out(self) -> dict[str, str]:
        """The channels that are never imaged, each with the reason."""
        return dict(self._head.sensors.left_out)

    @property
    def notes(self) -> list[str]:
        """What had to be assumed, or looks wrong, as sentences."""
        rate_note = self._engine.continuity.rate_note
        return [*self._notes, rate_note] if rate_note else list(self._notes)

    @property
    def pause(self) -> str | None:
        """Why maps have stopped, as after a gap in the samples; None while they come."""
        return self._engine.pause

    def push(
        self, samples: ArrayLike, timestamps: ArrayLike | None = None, *, newest_only: bool = False
    ) -> list[Frame]:
        """Take in (channels, samples) in SI units, and return the frames that fall due.

        `timestamps` default to seconds since the first sample. With `newest_only` every sample still counts,
        but only the last due map is computed: the way to catch up.
        """
        with self._working():
            block, times = self._checked(samples, timestamps)
            if self._held is None:
                return self._engine.push(block, times, newest_only)
            self._held.append((block, times))
            return self._start(newest_only) if self._n_samples >= self._calibration_length() else []

    def finish(self) -> list[Frame]:
        """The frames still held back, if the data ended within the first second or so."""
        with self._working():
            return self._start(newest_only=False) if self._held and self._n_samples > 1 else []

    def update(self, **changes: Any) -> None:
        """Change band, bands, method, change, rate, prune, regions or pairs. A refused change changes nothing."""
        require_changeable(changes)
        with self._working():
            settings = self.settings.changed(**changes)
            method = method_for(settings)
            lacks = isinstance(method, Method) and method.control == "baseline" and not self._engine.feedback.baseline
            if lacks and "method" in changes:
                raise RtsourceError(f"The method {settings.method} needs a baseline; record or load one first.")
            if (settings.reference in settings.regions) != (settings.reference in self.settings.regions):
                raise RtsourceError(f"{settings.reference!r} is the reference; leave that name as it is.")
            self._engine.configure(settings, self._region_points(settings))

    def move_head(self, device_to_head: ArrayLike) -> None:
        """Swap in the lead field for a new 4 x 4 head position. That takes seconds, in which `push` goes on."""
        rows: Transform = np.asarray(device_to_head, dtype=float).tolist()
        head = self._head.moved(rows)
        gain = head.gain()
        while True:
            old = self._engine.lead
            lead = old.with_model(replace(old.model, gain=gain))
            with self._working():
                if self._engine.lead.model is old.model:  # Else the rank was measured meanwhile.
                    self._head = head
                    return self._engine.use(lead)

    def mark(self, timestamp: float, label: str) -> None:
        """An event, on the samples' clock and in order of time. It may start a trial or a baseline."""
        with self._lock:
            self._engine.events.waiting.append((timestamp, label))

    def record_baseline(self, seconds: float | None = None) -> None:
        """The next clean seconds become the baseline. Any present one holds until then."""
        with self._lock:
            self._engine.events.record_baseline(seconds)

    @property
    def baseline(self) -> BaselineState:
        baseline, recorder = self._engine.feedback.baseline, self._engine.events.recorder
        return BaselineState(baseline.seconds if baseline else None, recorder.progress if recorder else None)

    def save_baseline(self, file: str | Path | BinaryIO) -> None:
        """A path must not exist yet."""
        if (baseline := self._engine.feedback.baseline) is None:
            raise NotReady("There is no baseline; record one first.")
        write_baseline(file, baseline, self._head.sensors)

    def load_baseline(self, file: str | Path | BinaryIO | None) -> None:
        """None drops the baseline, and any that is being recorded."""
        baseline = None if file is None else read_baseline(file, self._head.sensors)
        with self._working():
            self._engine.set_baseline(baseline)
            self._engine.events.recorder = None

    @property
    def conditions(self) -> dict[str, int]:
        """The number of trials so far, by marker label."""
        with self._lock:
            return self._engine.events.conditions.trials

    def condition_map(self, label: str, versus: str | None = None) -> Floats:
        """The map of all trials so far; with `versus`, their change from another label's, as `change` says."""
        with self._lock:
            compute = condition_map(self._engine, label, versus)
        return compute()

    def analyse(self, method: str) -> Analysis:
        """Run a slow method on the present windows. `push` goes on meanwhile."""
        with self._lock:
            compute = self._engine.analysis(method.strip().lower())
        return compute()

    def forget_conditions(self) -> None:
        with self._lock:
            self._engine.events.forget_conditions()

    def _region_points(self, settings: Settings) -> dict[str, Indices]:
        return {name: self._finder.points(name, region) for name, region in settings.regions.items()}

    @contextmanager
    def _working(self) -> Iterator[None]:
        # The matrices are small: a second BLAS thread costs more than it gives.
        with self._lock, self._blas.limit(limits=1, user_api="blas"):
            yield

    def _checked(self, samples: ArrayLike, timestamps: ArrayLike | None) -> tuple[Floats, Floats]:
        block = np.asarray(samples)
        if block.ndim != 2 or len(block) != self._n_channels:
            raise RtsourceError(
                f"The samples have shape {block.shape}; give (channels, samples) with {self._n_channels} channels."
            )
        count = block.shape[1]
        if timestamps is None:
            timestamps = (self._n_samples + np.arange(count)) / self._sfreq
        times = np.array(timestamps, dtype=float)
        if times.shape != (count,) or not np.isfinite(times).all():
            raise RtsourceError(f"The timestamps do not fit {count} samples; give one finite number for each.")
        block = block[self._rows].astype(float, copy=False)
        if not self.settings.clean and not np.isfinite(imaged := block[: len(self._head.sensors.picks)]).all():
            name = self._head.sensors.names[np.isfinite(imaged).all(axis=1).argmin()]
            raise RtsourceError(f"The channel {name!r} holds NaN or infinity; set clean = true to leave it out.")
        self._n_samples += count
        return block, times

    def _calibration_length(self) -> int:
        for_rank = _RANK_SAMPLES_PER_CHANNEL * len(self._head.sensors.picks) if self.settings.detect_rank else 0
        return int(max(self.settings.short_window * self._sfreq / 2, for_rank, 2))

    def _start(self, newest_only: bool) -> list[Frame]:
        """Learn the data's true rank from its first samples, then run the engine from the very first."""
        held, self._held = self._held or [], None
        block, times = (np.hstack(parts) for parts in zip(*held, strict=True))
        first, lead = block[: len(self._head.sensors.picks), : self._calibration_length()], self._engine.lead
        self._notes += unit_warnings(first, self._head.sensors.types)
        if self.settings.detect_rank and len(whitener := self._whitening.matrix(first)) < len(lead.model.whitener):
            self._engine.use(lead.with_model(engine_model(self._head, lead.model.gain, whitener, lead.model.nulls)))
        return self._engine.push(block, times, newest_only)


def _with_noise(settings: Settings, noise_cov: mne.Covariance | None, names: list[str]) -> Settings:
    """Decide `noise = "auto"`, and leave out the channels that the covariance calls bad."""
    bad = [name for name in noise_cov["bads"] if name in names] if noise_cov else []
    noise = {"auto": "sensor" if noise_cov else "window"}.get(settings.noise, settings.noise)
    return settings.model_copy(update={"noise": noise, "bad_channels": (*settings.bad_channels, *bad)})
