"""Between a session's state and the `Resume` command that stores it."""

import numpy as np

from rtsource.experiment.baseline_recorder import Unfinished
from rtsource.experiment.baselines import Held
from rtsource.experiment.experiment import Checkpoint
from rtsource.experiment.markers import Marker
from rtsource.feedback.decoding.decoder import DecoderMemory
from rtsource.feedback.pairs import PairMemory
from rtsource.feedback.regions import RegionMemory
from rtsource.formats.steering import HeldBaseline, PairState, RegionState, Resume, UnfinishedBaseline
from rtsource.imaging.recent import LeadIn
from rtsource.sensors.array import SensorArray


def as_command(checkpoint: Checkpoint, lead_in: LeadIn | None, array: SensorArray) -> Resume:
    """`array` is the one in use."""
    held, unfinished, waiting, passed, (regions, pairs), bad_spans, decoder, protocol = checkpoint
    baseline = None
    if held:
        baseline = HeldBaseline(
            baseline=held.baseline,
            is_set_aside=not array.is_like(held.home),
            is_from_other_cleaning=held.is_from_other_cleaning,
        )
    with np.errstate(over="ignore"):  # What float32 cannot hold is no measurement.
        samples = (lead_in.samples.astype(np.float32), lead_in.timestamp) if lead_in else None
    return Resume(
        baseline=baseline,
        unfinished=UnfinishedBaseline(**unfinished._asdict()) if unfinished else None,
        waiting=list(waiting),
        passed=list(passed),
        regions={
            name: RegionState(smoothed=list(memory.smoothed.items()), over_channels=memory.over_channels)
            for name, memory in regions.items()
        },
        pairs={name: PairState(band=memory.band, cross=memory.cross) for name, memory in pairs.items()},
        lead_in=samples,
        bad_spans=bad_spans,
        training=decoder.training,
        open_trials=decoder.open_trials,
        protocol=protocol,
    )


def from_command(command: Resume, array: SensorArray) -> tuple[Checkpoint, LeadIn | None]:
    held, unfinished = None, command.unfinished
    if stored := command.baseline:
        home = stored.baseline.array if stored.is_set_aside else array
        held = Held(stored.baseline, home, stored.is_from_other_cleaning)
    regions = {name: RegionMemory(dict(state.smoothed), state.over_channels) for name, state in command.regions.items()}
    checkpoint = Checkpoint(
        held,
        Unfinished(unfinished.seconds, unfinished.part, unfinished.is_reviewed) if unfinished else None,
        [Marker(*marker) for marker in command.waiting],
        [Marker(*marker) for marker in command.passed],
        (regions, {name: PairMemory(state.band, state.cross) for name, state in command.pairs.items()}),
        command.bad_spans,
        DecoderMemory(command.training, command.open_trials),
        command.protocol,
    )
    return checkpoint, LeadIn(*command.lead_in) if command.lead_in else None
