"""Whatever can be refused is refused before the lead field, which takes seconds."""

from pathlib import Path
from typing import Any

import mne

from rtsource import limits
from rtsource.arrays import Floats, Indices
from rtsource.errors import RtsourceError
from rtsource.experiment.markers import LATEST_SECONDS
from rtsource.feedback.decoding.decoder import require_decodable
from rtsource.formats.earlier_runs import read_plan
from rtsource.head.minimum_norm import minimum_norm_kernel
from rtsource.head.model import HeadModel, head_model
from rtsource.head.tracking.given import GivenPositions
from rtsource.imaging.leadfield import ForwardModel
from rtsource.imaging.methods import method_for, slow_method
from rtsource.limits import require_within
from rtsource.preprocessing.filters import Rates
from rtsource.sensors.electrodes import read_layout
from rtsource.sensors.names import match
from rtsource.settings import Settings
from rtsource.settings.flat import require_changeable
from rtsource.settings.stages import HeadSettings
from rtsource.settings.values import MAIN_BAND, USUAL_ALPHA


def check_settings(settings: Settings) -> None:
    """What no data could make right."""
    method_for(settings)
    for name in settings.analyses:
        slow_method(name, settings)
    for name, path in settings:
        if isinstance(path, Path) and not path.exists():
            raise RtsourceError(f"The {name} file {path} does not exist; check the path.")
    if settings.protocol:
        plan = read_plan(settings.protocol)
        if not settings.decoder:  # Whose labels would be further signals.
            plan.require_fits(settings.at_alpha_peak(USUAL_ALPHA), has_baseline=settings.baseline is not None)
    if settings.positions_file:
        GivenPositions.read(settings.positions_file)
    if settings.montage:
        read_layout(settings.montage)


def plan(info: mne.Info, settings: Settings, forward: mne.Forward | None = None) -> HeadModel:
    check_settings(settings)
    require_within(len(info.ch_names), limits.CHANNELS, "channels", "send fewer")
    Rates.plan(info["sfreq"], settings)
    head = head_model(info, settings.of(HeadSettings), forward)
    channels, points = len(head.sensors.picks), len(head.space.positions)
    require_within(channels, limits.IMAGED_CHANNELS, "imaged channels", "list some in bad_channels")
    require_within(points, limits.POINTS, "points", "use a coarser --grid or source space")
    require_within(points * channels, limits.LEAD_FIELD_ENTRIES, "points times channels", "use a coarser --grid")
    planned_rates(info["sfreq"], channels, settings)
    return head


def planned_rates(sfreq: float, n_channels: int, settings: Settings) -> Rates:
    rates = Rates.plan(sfreq, settings)
    rates.require_room(settings.long_window, n_channels, "long_window")
    rates.require_room(settings.baseline_seconds, n_channels, "baseline_seconds")
    if settings.evoked:
        values = (settings.evoked_window[1] - settings.evoked_window[0] + LATEST_SECONDS) * sfreq * n_channels
        require_within(values, limits.WINDOW_VALUES, "raw values for evoked", "decimate at the sender")
    if settings.decode:
        require_decodable(settings.decode_bands, rates)
    return rates


def changed_live(settings: Settings, changes: dict[str, Any]) -> Settings:
    """With changes that can be made while running."""
    require_changeable(changes)
    changed = settings.changed(**changes)
    if "relative_bands" not in changes:  # A band that is given in Hz, or removed, no longer follows the alpha peak.
        before, after = ({MAIN_BAND: own.band, **own.bands} for own in (settings, changed))
        given = {MAIN_BAND} if "band" in changes and MAIN_BAND not in settings.bands else set()
        kept = {
            name: offsets
            for name, offsets in settings.relative_bands.items()
            if name not in given and before.get(name) == after.get(name)
        }
        changed = changed.changed(relative_bands=kept) if kept != settings.relative_bands else changed
    if (changed.reference in changed.regions) != (changed.reference in settings.regions):
        raise RtsourceError(f"{changed.reference!r} is the reference; leave that name as it is.")
    method_for(changed)
    return changed


def engine_model(head: HeadModel, gain: Floats, whitener: Floats, nulls: tuple[Indices, ...] = ()) -> ForwardModel:
    if len(whitener) <= head.n_orientations:
        raise RtsourceError(f"Only {len(whitener)} dimensions of the data are left; remove fewer components.")
    names, kinds = tuple(head.sensors.names), tuple(head.sensors.types)
    eyes = head.sensors.eye_distances()
    return ForwardModel(
        gain, head.n_orientations, whitener, names, kinds, minimum_norm_kernel, head.normals, nulls, eyes
    )


def reference_rows(info: mne.Info, settings: Settings) -> list[int]:
    """The reference channel's index, if the reference is one."""
    if settings.reference is None or settings.reference in settings.regions:
        return []
    if not (found := match([settings.reference], info.ch_names)):
        raise RtsourceError(f"The reference {settings.reference!r} is no channel and no region; check its name.")
    return [found[0]]
