"""Where a run writes down what a replay needs."""

from typing import Protocol

from rtsource.arrays import Floats
from rtsource.formats import steering
from rtsource.formats.protocol_log import Entry
from rtsource.frames import SourceSpace
from rtsource.imaging.leadfield import LeadField
from rtsource.run import checkpoints
from rtsource.run.session import Session
from rtsource.settings import Settings


class Journal(Protocol):
    """Told everything in the order in which it took effect. It must not block."""

    @property
    def with_samples(self) -> bool: ...
    def steered(self, command: steering.Command) -> None: ...
    def connected(self, command: steering.Connect, space: SourceSpace) -> None: ...
    def settings(self, settings: Settings) -> None: ...
    def samples(self, samples: Floats, timestamps: Floats) -> None: ...
    def logged(self, entry: Entry) -> None: ...


def tell_state(journal: Journal, session: Session, lead: LeadField | None) -> None:
    """For a journal that begins midway. With a fresh `lead`, the session starts again from what was told."""
    if position := session.experiment.head_position:
        journal.steered(steering.MoveHead(device_to_head=position))
    if lead is None:
        if runner := session.experiment.protocol:
            journal.steered(steering.UseProtocol(plan=runner.plan))
        return journal.steered(steering.UseBaseline(baseline=session.experiment.baselines.in_use))
    journal.steered(command := checkpoints.as_command(*session.checkpoint(), session.setup.array))
    resume(session, command, lead)


def resume(session: Session, command: steering.Resume, lead: LeadField) -> None:
    session.restore(*checkpoints.from_command(command, session.setup.array), lead)
