"""One unbroken link to a stream: its engine, its timestamps and its rank. All else outlives it."""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from rtsource.arrays import Floats, Mask
from rtsource.errors import RtsourceError
from rtsource.head.tracking.given import GivenPositions
from rtsource.head.tracking.tracker import Tracker
from rtsource.imaging.engine import Engine
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.recent import LeadIn
from rtsource.imaging.steps import Step
from rtsource.preprocessing.continuity import Continuity, Tally
from rtsource.preprocessing.spans import BadSpans
from rtsource.run.planning import engine_model
from rtsource.run.setup import Setup
from rtsource.sensors.amplitudes import unit_warnings
from rtsource.sensors.rank import SAMPLES_PER_CHANNEL, Occupancy, RankWatch
from rtsource.settings import Settings
from rtsource.settings.stages import ImagingSettings

_SAME_CLEANING = 2  # Emptied dimensions by which two connections may differ through a reference or a dead channel.


class Connection:
    """`on_other_cleaning` is called when the stream's rank shows that it is no longer cleaned as it was.

    `emptied` is the count of empty dimensions on the connection before, if that is known.
    """

    def __init__(
        self,
        setup: Setup,
        lead: LeadField,
        settings: Settings,
        on_other_cleaning: Callable[[], None],
        marked_bad: BadSpans,
        positions: GivenPositions,
        tally: Tally,
        emptied: int | None = None,
    ) -> None:
        self.setup = setup
        tracking = setup.tracking
        self._tracker = Tracker(tracking, setup.head, setup.sfreq, settings.mains, positions) if tracking else None
        self.engine = Engine(lead, setup.sfreq, self._for_engine(settings), setup.threshold, marked_bad, self._tracker)
        self.emptied = emptied
        self._on_other_cleaning = on_other_cleaning
        self._continuity = Continuity(setup.sfreq, settings.max_gap, tally)
        self._marked_bad = marked_bad
        self._newest = -np.inf
        self._n_imaged, self._declared_rank = len(setup.array.names), len(lead.model.whitener)
        self._detects_rank = settings.detect_rank
        for_rank = SAMPLES_PER_CHANNEL * self._n_imaged if settings.detect_rank else 0
        self._n_first = int(max(settings.short_window * setup.sfreq / 2, for_rank, 2))
        self._held: list[tuple[Floats, Floats]] | None = []  # Until the rank has been measured.
        self._rank_watch: RankWatch | None = None
        self._notes = list(setup.head.notes)

    @property
    def notes(self) -> list[str]:
        of_the_head = self._tracker.notes if self._tracker else []
        return [*self._notes, *filter(None, [self._continuity.rate_note]), *of_the_head]

    @property
    def pause(self) -> str | None:
        return self._continuity.doubt or self.engine.pause

    def configure(self, settings: Settings) -> None:
        self.engine.configure(self._for_engine(settings))

    def steps(self, block: Floats, times: Floats) -> Iterator[Step]:
        """`block` has the set-up's rows. Only the last due step `is_newest`."""
        if self._held is None:
            return self._steps(block, times)
        self._held.append((block, times))
        return self._held_steps() if sum(len(times) for _, times in self._held) >= self._n_first else iter(())

    def _held_steps(self) -> Iterator[Step]:
        """Learn the data's true rank from its first samples, then run the engine from the very first."""
        if not (held := self._joined_held()) or len(held[1]) < 2:
            return iter(())
        first, self._held = held[0][: self._n_imaged, : self._n_first], None
        self._notes += unit_warnings(first, self.setup.head.sensors.types)
        if self._detects_rank:
            self._rank_watch = RankWatch(occupancy := Occupancy.of(first), self._n_imaged, self.setup.sfreq)
            if occupancy:
                self._compare_with_last_connection(occupancy)
                self._keep_to(occupancy, same_fields=True)
        return self._steps(*held)

    def lead_in(self) -> LeadIn | None:
        if (held := self._joined_held()) and len(held[1]):
            return LeadIn(held[0], float(held[1][-1]))
        return self.engine.lead_in()

    def fill_windows(self, lead_in: LeadIn) -> None:
        deque(self.steps(lead_in.samples.astype(float), lead_in.times(self.setup.sfreq)), maxlen=0)

    def move_to(self, setup: Setup, lead: LeadField) -> None:
        """The long window goes if the head has really moved, since it shows the sources where they were."""
        movement = setup.array.movement_since(self.setup.array)
        self.setup = setup
        if self._tracker:
            self._tracker.move_home(setup.head)
        self.engine.use(lead, same_fields=not movement)

    def last_steps(self) -> Iterator[Step]:
        """Those of all samples that are still held back."""
        yield from self._held_steps()
        yield from self._steps(np.empty((len(self.setup.rows), 0)), np.empty(0), is_last=True)

    def _steps(self, block: Floats, stamps: Floats, is_last: bool = False) -> Iterator[Step]:
        self.engine.tidy_up()
        stretches = self._continuity.take(block, stamps, is_last)
        for index, (samples, times, interruption) in enumerate(stretches, start=1):
            if interruption:
                self.engine.interrupt(interruption)
            if times[0] < self._newest:
                self._marked_bad.forget_until(self._newest)  # They were on the clock as it was.
            self._newest = times[-1]
            for step in self.engine.steps(samples, times):
                self._follow_rank(step)
                yield step if index == len(stretches) else step._replace(hop=step.hop._replace(is_newest=False))

    def _follow_rank(self, step: Step) -> None:
        if not (watch := self._rank_watch):
            return
        watch.observe(step.hop.block[: self._n_imaged])
        if watch.is_due and step.turn.take():
            step.turn.left_over.append(lambda: self._look_at_rank(watch, step.usable))

    def _look_at_rank(self, watch: RankWatch, usable: Mask) -> None:
        if change := watch.look(usable):
            self.emptied = change.occupancy.emptied
            # The long window holds no noise in dimensions that have only now filled.
            if self._keep_to(change.occupancy, not (change.upstream and change.grew)) and change.upstream:
                self._on_other_cleaning()

    def _compare_with_last_connection(self, first: Occupancy) -> None:
        before, self.emptied = self.emptied, first.emptied if first.is_certain else None
        if before is not None and first.is_certain and abs(first.emptied - before) > _SAME_CLEANING:
            self._on_other_cleaning()

    def _keep_to(self, occupancy: Occupancy, same_fields: bool) -> bool:
        """Whether that took another whitener. What is declared, such as the average reference, takes none."""
        lead, whitener = self.engine.basis.lead, self.setup.whitening.matrix(occupancy.fields())
        if len(whitener) == len(lead.model.whitener) == self._declared_rank:
            return False
        model = engine_model(self.setup.head, lead.model.gain, whitener, self.setup.nulls)
        self.engine.use(lead.with_model(model), same_fields)
        return True

    def _joined_held(self) -> tuple[Floats, Floats] | None:
        if not self._held:
            return None
        blocks, times = zip(*self._held, strict=True)
        return np.hstack(blocks), np.hstack(times)

    def _for_engine(self, settings: Settings) -> ImagingSettings:
        return self.setup.resolved(settings).of(ImagingSettings)


def checked_times(timestamps: ArrayLike, count: int) -> Floats:
    times = np.array(timestamps, dtype=float)
    if times.shape != (count,) or not np.isfinite(times).all():
        raise RtsourceError(f"The timestamps do not fit {count} samples; give one finite number for each.")
    return times
