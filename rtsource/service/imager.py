"""The head model and the engine, joined: the Python API, and the core of `serve` and `image`."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import mne
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.frames import Frame, SourceSpace
from rtsource.head.amplitudes import unit_warnings
from rtsource.head.readers import read_noise_cov
from rtsource.head.whitening import Whitening
from rtsource.imaging.engine import Engine
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.patches import Geometry
from rtsource.imaging.regions import points_in
from rtsource.service.planning import engine_model, plan
from rtsource.service.screen_fit import read_threshold
from rtsource.settings import Region, Settings, Transform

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
        self._settings = settings = _with_noise(settings, noise_cov, info.ch_names)
        self._sfreq = float(info["sfreq"])
        self._n_channels = len(info.ch_names)
        self._lock = threading.Lock()
        self._blas = ThreadpoolController()

        self._head = plan(info, settings, forward)
        self._whitening = Whitening(self._head.sensors, settings, noise_cov)
        self._threshold = read_threshold(settings.screen_fit, self._head.sensors.names)
        self._geometry = Geometry(self._head.space)
        self._engine: Engine | None = None
        self.watch(settings.regions)
        self._gain = self._head.gain(progress or (lambda share: None))
        self._notes = list(self._head.notes)
        self._held: list[tuple[Floats, Floats]] = []
        self._n_samples = 0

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
        rate_note = self._engine.continuity.rate_note if self._engine else None
        return [*self._notes, rate_note] if rate_note else list(self._notes)

    @property
    def pause(self) -> str | None:
        """Why maps have stopped, as after a gap in the samples; None while they come."""
        return self._engine.intake.pause if self._engine else None

    def push(
        self, samples: ArrayLike, timestamps: ArrayLike | None = None, *, newest_only: bool = False
    ) -> list[Frame]:
        """Take in (channels, samples) in SI units, and return the frames that fall due.

        `timestamps` default to seconds since the first sample. With `newest_only` every sample still counts,
        but only the last due map is computed: the way to catch up.
        """
        with self._working():
            block, times = self._checked(samples, timestamps)
            if self._engine:
                return self._engine.push(block, times, newest_only)
            self._held.append((block, times))
            return self._start(newest_only) if self._n_samples >= self._calibration_length() else []

    def finish(self) -> list[Frame]:
        """The frames still held back, if the data ended within the first second or so."""
        with self._working():
            return self._start(newest_only=False) if self._held and self._n_samples > 1 else []

    def watch(self, regions: dict[str, Region]) -> None:
        """Replace the watched regions. If one is refused, nothing changes."""
        points = {name: points_in(name, region, self._geometry) for name, region in regions.items()}
        with self._lock:
            self._regions = points
            if self._engine:
                self._engine.regions = points

    def move_head(self, device_to_head: ArrayLike) -> None:
        """Swap in the lead field for a new 4 x 4 head position. That takes seconds, in which `push` goes on."""
        rows: Transform = np.asarray(device_to_head, dtype=float).tolist()
        head = self._head.moved(rows)
        gain = head.gain()
        lead = None
        if self._engine:
            old = self._engine.lead
            lead = LeadField(replace(old.model, gain=gain), self._geometry, old.exact, old.usable)
        with self._working():
            self._head, self._gain = head, gain
            if self._engine:
                old = self._engine.lead
                self._engine.use(lead or LeadField(replace(old.model, gain=gain), self._geometry, old.exact))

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
        block = block[self._head.sensors.picks].astype(float, copy=False)
        if not self._settings.clean and not np.isfinite(block).all():
            name = self._head.sensors.names[np.isfinite(block).all(axis=1).argmin()]
            raise RtsourceError(f"The channel {name!r} holds NaN or infinity; set clean = true to leave it out.")
        self._n_samples += count
        return block, times

    def _calibration_length(self) -> int:
        for_rank = _RANK_SAMPLES_PER_CHANNEL * len(self._head.sensors.picks) if self._settings.detect_rank else 0
        return int(max(self._settings.short_window * self._sfreq / 2, for_rank, 2))

    def _start(self, newest_only: bool) -> list[Frame]:
        """Learn the data's true rank from its first samples, then run the engine from the very first."""
        block, times = (np.hstack(parts) for parts in zip(*self._held, strict=True))
        first = block[:, : self._calibration_length()]
        self._notes += unit_warnings(first, self._head.sensors.types)
        whitener = self._whitening.matrix(first if self._settings.detect_rank else None)
        lead = LeadField(engine_model(self._head, self._gain, whitener), self._geometry, self._settings.exact)
        self._engine = Engine(lead, self._sfreq, self._settings, self._threshold)
        self._engine.regions = self._regions
        self._held = []
        return self._engine.push(block, times, newest_only)


def _with_noise(settings: Settings, noise_cov: mne.Covariance | None, names: list[str]) -> Settings:
    """Decide `noise = "auto"`, and leave out the channels that the covariance calls bad."""
    bad = [name for name in noise_cov["bads"] if name in names] if noise_cov else []
    noise = {"auto": "sensor" if noise_cov else "window"}.get(settings.noise, settings.noise)
    return settings.model_copy(update={"noise": noise, "bad_channels": (*settings.bad_channels, *bad)})
