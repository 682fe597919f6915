"""What follows from a stream's description and the settings, before any sample."""

from dataclasses import dataclass, replace
from typing import Self

import mne
import numpy as np
from numpy.typing import ArrayLike

from rtsource.arrays import Floats, Indices
from rtsource.errors import RtsourceError
from rtsource.experiment.acquisition import Acquisition
from rtsource.formats.screen_fit import read_threshold
from rtsource.head.conductors.base import Progress
from rtsource.head.model import HeadModel
from rtsource.head.regions import RegionFinder
from rtsource.head.subject_mri import SubjectMri
from rtsource.head.tracking.plan import Tracking, plan_tracking
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.patches import Geometry
from rtsource.imaging.screen.screens import Threshold
from rtsource.kernels.samples import pick_channels
from rtsource.run.planning import engine_model, plan, planned_rates, reference_rows
from rtsource.sensors.array import SensorArray
from rtsource.sensors.readers import read_noise_cov
from rtsource.sensors.whitening import Whitening
from rtsource.settings import Settings
from rtsource.settings.stages import AtlasSettings, SensorSettings, SignalSettings, TrackingSettings
from rtsource.settings.values import Transform

_SAMPLE_TYPES = np.dtype(np.float32), np.dtype(np.float64)


@dataclass(frozen=True)
class Setup:
    """`declared` is the head as stream and settings place it, and `head` is where it is now.

    `rows` are the imaged ones among the stream's `n_channels`, then any reference channel, and then those that
    head tracking reads. `decided` are the
    settings that a noise covariance decides.
    """

    sfreq: float
    n_channels: int
    rows: Indices
    declared: HeadModel
    head: HeadModel
    geometry: Geometry
    whitening: Whitening
    threshold: Threshold
    finder: RegionFinder
    mri: SubjectMri | None
    nulls: tuple[Indices, ...]
    decided: dict[str, object]
    exact: bool
    tracking: Tracking | None

    @classmethod
    def of(
        cls,
        info: mne.Info,
        settings: Settings,
        forward: mne.Forward | None = None,
        noise_cov: mne.Covariance | None = None,
        first_time: float = 0.0,
    ) -> Self:
        """It is quick, and refuses whatever can be refused. A file begins `first_time` into its acquisition."""
        if noise_cov is None and settings.noise_cov:
            noise_cov = read_noise_cov(settings.noise_cov)
        decided = _decided_by(noise_cov, settings, info.ch_names)
        head = plan(info, settings.model_copy(update=decided), forward)
        geometry = Geometry(head.space)
        tracking = plan_tracking(info, head, settings.of(TrackingSettings), first_time)
        finder = RegionFinder(head.space, geometry.spacing, settings.of(AtlasSettings))
        return cls(
            sfreq=float(info["sfreq"]),
            n_channels=len(info.ch_names),
            rows=np.array([*head.sensors.picks, *reference_rows(info, settings), *(tracking.rows if tracking else ())]),
            declared=head,
            head=head,
            geometry=geometry,
            whitening=Whitening(head.sensors, settings.of(SensorSettings), noise_cov),
            threshold=read_threshold(settings.screen_fit, head.sensors.names),
            finder=finder,
            mri=SubjectMri(settings.mri, head.space, geometry.spacing) if settings.mri else None,
            nulls=tuple(finder.points(name, region) for name, region in settings.nulls.items()),
            decided=decided,
            exact=settings.exact,
            tracking=tracking,
        )

    @property
    def array(self) -> SensorArray:
        return self.head.sensors.array

    @property
    def left_out(self) -> dict[str, str]:
        return dict(self.head.sensors.left_out)

    def at(self, device_to_head: Transform | None) -> Self:
        """With the head at another place in the helmet, or back where it was declared."""
        return replace(self, head=self.declared if device_to_head is None else self.declared.moved(device_to_head))

    def resolved(self, settings: Settings) -> Settings:
        return settings.model_copy(update=self.decided)

    def acquisition(self, settings: Settings) -> Acquisition:
        rates = planned_rates(self.sfreq, len(self.array.names), settings)
        return Acquisition(self.array, rates, settings.of(SignalSettings))

    def region_points(self, settings: Settings) -> dict[str, Indices]:
        return {name: self.finder.points(name, region) for name, region in settings.regions.items()}

    def lead_field(self, gain: Floats) -> LeadField:
        """With all channels, and the rank that is declared."""
        model = engine_model(self.head, gain, self.whitening.matrix(), self.nulls)
        return LeadField(model, self.geometry, self.exact)

    def gain(self, progress: Progress | None = None) -> Floats:
        """It takes seconds."""
        return self.head.gain(progress or (lambda share: None))

    def imaged_rows(self, samples: ArrayLike, allow_nan: bool) -> Floats:
        block = np.asarray(samples)
        if block.ndim != 2 or len(block) != self.n_channels:
            raise RtsourceError(
                f"The samples have shape {block.shape}; give (channels, samples) with {self.n_channels} channels."
            )
        block = self._in_time_order(block)
        if allow_nan:
            return block
        names = self.head.sensors.names
        if not (finite := np.isfinite(block[: len(names)]).all(axis=1)).all():
            raise RtsourceError(
                f"The channel {names[finite.argmin()]!r} holds NaN or infinity; set clean = true to leave it out."
            )
        return block

    def _in_time_order(self, block: Floats) -> Floats:
        """A copy in Fortran order, which the kernels take."""
        is_plain = block.dtype in _SAMPLE_TYPES and block.flags.aligned
        rows = np.empty((block.shape[1], len(self.rows)))
        pick_channels(block if is_plain else block.astype(float), self.rows, rows)
        return rows.T


def _decided_by(noise_cov: mne.Covariance | None, settings: Settings, names: list[str]) -> dict[str, object]:
    """Decide `noise = "auto"`, and leave out the channels that the covariance calls bad."""
    bad = [name for name in noise_cov["bads"] if name in names] if noise_cov else []
    noise = {"auto": "sensor" if noise_cov else "window"}.get(settings.noise, settings.noise)
    return {"noise": noise, "bad_channels": (*settings.bad_channels, *bad)}
