"""The head model and the engine, joined: the Python API, and the core of `serve` and `image`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

import mne
import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.frames import Frame
from rtsource.head import readers, whitening
from rtsource.head.model import HeadModel, head_model
from rtsource.imaging.engine import Engine
from rtsource.imaging.filters import Rates
from rtsource.imaging.leadfield import LeadField, Model
from rtsource.imaging.methods import method_named
from rtsource.imaging.patches import Geometry
from rtsource.imaging.regions import points_in
from rtsource.service.screen_fit import read_threshold
from rtsource.settings import Region, Settings

_RANK_SAMPLES_PER_CHANNEL = 1.5  # Fewer samples than channels cannot show that a dimension is empty.


def check_settings(settings: Settings) -> None:
    """Refuse what no data could make right, without waiting for any."""
    method_named(settings.method)
    for name, path in settings:
        if isinstance(path, Path) and not path.exists():
            raise RtsourceError(f"The {name} file {path} does not exist; check the path.")
    if settings.montage:
        readers.read_montage(settings.montage)


def plan(info: mne.Info, settings: Settings, forward: mne.Forward | None = None) -> HeadModel:
    """Refuse whatever can be refused before the lead field, which takes seconds."""
    check_settings(settings)
    Rates.plan(info["sfreq"], settings)
    return head_model(info, settings, forward)


class Imager:
    """Images the channels that `info` describes, chunk by chunk.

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
        self._sfreq = float(info["sfreq"])
        self._n_channels = len(info.ch_names)
        if noise_cov is None and settings.noise_cov:
            noise_cov = readers.read_noise_cov(settings.noise_cov)
        if settings.noise == "auto":
            settings = settings.model_copy(update={"noise": "window" if noise_cov is None else "sensor"})
        if noise_cov is not None:
            bad = (*settings.bad_channels, *(name for name in noise_cov["bads"] if name in info.ch_names))
            settings = settings.model_copy(update={"bad_channels": bad})
        self._settings = settings

        self._head = plan(info, settings, forward)
        sensors = self._head.sensors
        self._noise = None if noise_cov is None else whitening.noise_matrix(noise_cov, sensors.names)
        self._subspace = whitening.declared_subspace(sensors, noise_cov["projs"] if noise_cov else ())
        self._threshold = read_threshold(settings.screen_fit, sensors.names)
        self._geometry = Geometry(self._head.positions)
        self._engine: Engine | None = None
        self.watch(settings.regions)
        self._gain = self._head.gain(progress or (lambda share: None))
        self._held: list[tuple[Floats, Floats]] = []
        self._n_samples = 0
        # The matrices are small: a second BLAS thread costs more than it gives.
        self._one_thread = partial(ThreadpoolController().limit, limits=1, user_api="blas")
        self.notes = list(self._head.notes)
        """What had to be assumed, or looks wrong, as sentences."""

    @property
    def positions(self) -> Floats:
        """(points, 3), in metres in the head frame, in the order of `Frame.values`."""
        return self._geometry.positions

    @property
    def left_out(self) -> dict[str, str]:
        """The channels that are not imaged, each with the reason."""
        return dict(self._head.sensors.left_out)

    def watch(self, regions: dict[str, Region]) -> None:
        """Replace the watched regions. If one is refused, nothing changes."""
        points = {name: points_in(name, region, self._geometry) for name, region in regions.items()}
        self._regions = points
        if self._engine:
            self._engine.regions = points

    def push(
        self, samples: ArrayLike, timestamps: ArrayLike | None = None, *, newest_only: bool = False
    ) -> list[Frame]:
        """Take in (channels, samples) in SI units, and return the frames that fall due.

        `timestamps` default to seconds since the first sample. With `newest_only` every sample still counts,
        but only the last due map is computed: the way to catch up.
        """
        block, times = self._checked(samples, timestamps)
        with self._one_thread():
            if self._engine:
                return self._engine.push(block, times, newest_only)
            self._held.append((block, times))
            return self._start(newest_only) if self._n_samples >= self._samples_for_rank() else []

    def finish(self) -> list[Frame]:
        """The frames still held back, if the data ended within the first second or so."""
        with self._one_thread():
            return self._start(newest_only=False) if self._held and self._n_samples > 1 else []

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
        if times.shape != (count,):
            raise RtsourceError(f"There are {times.size} timestamps for {count} samples; give one for each.")
        block = block[self._head.sensors.picks].astype(float, copy=False)
        if not np.isfinite(block).all():
            name = self._head.sensors.names[np.isfinite(block).all(axis=1).argmin()]
            raise RtsourceError(f"The channel {name!r} holds NaN or infinity; list it in bad_channels.")
        self._n_samples += count
        return block, times

    def _samples_for_rank(self) -> int:
        first_map = self._settings.short_window * self._sfreq
        for_rank = _RANK_SAMPLES_PER_CHANNEL * len(self._subspace) if self._settings.detect_rank else 0
        return int(max(first_map / 2, for_rank, 2))

    def _start(self, newest_only: bool) -> list[Frame]:
        """Learn the data's true rank from its first samples, then run the engine from the very first."""
        block, times = (np.hstack(parts) for parts in zip(*self._held, strict=True))
        whitener = self._subspace
        if self._settings.detect_rank:
            whitener = whitening.occupied_subspace(whitener, block[:, : self._samples_for_rank()])
        if self._noise is not None:
            whitener = whitening.noise_whitened(whitener, self._noise)
        model = Model(self._gain, self._head.n_orientations, whitener)
        lead = LeadField(model, self._geometry, self._settings.exact)
        self._engine = Engine(lead, self._sfreq, self._settings, self._threshold)
        self._engine.regions = self._regions
        self._held = []
        return self._engine.push(block, times, newest_only)
