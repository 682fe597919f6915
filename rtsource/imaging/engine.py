"""The engine: follow a sample from `steps` to `map` by reading downwards."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from rtsource.arrays import Floats, Mask
from rtsource.covariance.bands import MAIN
from rtsource.covariance.baseline import BaselineSamples
from rtsource.errors import NotReady
from rtsource.frames import Analysis, Frame
from rtsource.imaging import quality
from rtsource.imaging.analysis import analyse
from rtsource.imaging.following import HeadFollower
from rtsource.imaging.inspection import Inspection
from rtsource.imaging.intake import Intake, Piece
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods import compares, method_for, slow_method
from rtsource.imaging.methods.base import Method, SlowMethod
from rtsource.imaging.recent import LeadIn, RecentSamples
from rtsource.imaging.scanner import Adaptation, Mapped
from rtsource.imaging.screen.screens import PAPERS_THRESHOLD, Threshold
from rtsource.imaging.snapshot import Past, Snapshot
from rtsource.imaging.steps import Basis, Interests, Step, Workings
from rtsource.imaging.succession import Succession
from rtsource.imaging.turns import Turn
from rtsource.preprocessing.filters import Rates
from rtsource.preprocessing.hops import Hop, Hops
from rtsource.preprocessing.projection import Projection
from rtsource.preprocessing.spans import BadSpans
from rtsource.settings.stages import ImagingSettings


class Engine:
    """Turns (channels, samples) chunks in SI units into maps. Any chunking gives the same ones."""

    basis: Basis
    _lacking: str | None

    def __init__(
        self,
        lead: LeadField,
        sfreq: float,
        settings: ImagingSettings,
        threshold: Threshold = PAPERS_THRESHOLD,
        marked_bad: BadSpans | None = None,
        tracker: HeadFollower | None = None,
    ) -> None:
        self._tracker = tracker
        self._trackers_left: Projection | None = None
        self._marked_bad = marked_bad
        self._settings = settings
        self._lead = lead
        self._method = method_for(settings)
        self._threshold = threshold
        self._baseline: BaselineSamples | None = None
        self._timestamp = self._newest_sample = 0.0
        self._turn = Turn()
        self._recent = RecentSamples(settings.long_window * sfreq)
        self._start_windows(Rates.plan(sfreq, settings))
        self._resumed = True

    @property
    def pause(self) -> str | None:
        """Why no maps come just now."""
        return self._intake.pause or self._lacking

    @property
    def can_map(self) -> bool:
        return self._intake.ready and (self._lacking is None or self.maps_slowly)

    @property
    def maps_slowly(self) -> bool:
        return isinstance(self._method, SlowMethod)

    def steps(self, samples: Floats, timestamps: Floats) -> Iterator[Step]:
        """Take in samples that follow on the last ones. Ask for a `map` before the next step."""
        self._newest_sample = float(timestamps[-1])
        return map(self._take_in, self._hops.split(samples, timestamps))

    def _take_in(self, hop: Hop) -> Step:
        self.tidy_up()
        self._timestamp, intake, cuts = hop.timestamp, self._intake, self._intake.cuts
        self._turn = Turn()
        self._recent.add(hop.block)
        block, spoiled = hop.block, self._inspection.spoils_samples
        if tracker := self._tracker:
            if tracker.take(block, hop.timestamp):
                self._turn.left_over.append(partial(self._follow_head, tracker))
            block, spoiled = block[: len(block) - tracker.n_rows], spoiled or tracker.spoils_samples
        pieces = intake.take(block, hop.timestamp, spoiled)
        self._follow_channels()
        settled = self._inspection.settled(pieces, self._lead)
        if intake.cuts != cuts:
            self._after_cut()
        self._inspection.judge(self._lead, self._turn)
        resumed, self._resumed = self._resumed, False
        steadied = tracker.steadied if tracker else None
        return Step(hop, pieces, settled, resumed, intake.channels.usable.copy(), self.basis, self._turn, steadied)

    def _follow_head(self, tracker: HeadFollower) -> None:
        if tracker.renew():
            self.use(self._lead, same_fields=False)

    def tidy_up(self) -> None:
        """Do what the last hop has left over. The next does so first, as must whatever steers or reads this."""
        self._turn.finish()

    def map(self, seq: int, previous_seq: int, interests: Interests) -> tuple[Frame, Workings] | None:
        """A frame without regions; None while a slow method lacks something."""
        self._follow_channels()
        intake, lead = self._intake, self._lead
        try:
            mapped = self._mapped(interests)
        except NotReady as lacking:
            self._lacking = str(lacking)
            return None
        self._lacking = None
        frame = Frame(
            seq=seq,
            previous_seq=previous_seq,
            timestamp=self._timestamp,
            source_space=lead.geometry.space.id,
            method=self._settings.method,
            unit=self._method.unit,
            band=self._settings.band,
            values=mapped.values,
            peaks=mapped.peaks,
            sources=mapped.sources,
            regions={},
            pairs={},
            course_rate=intake.rates.working,
            quality=quality.assess(intake, lead, mapped, self._settings, self._flags(mapped.spoiled)),
            significant_above=mapped.significant_above,
            significant_below=mapped.significant_below,
            head=self._tracker.state if self._tracker else None,
        )
        return frame, self._workings(mapped)

    def rehearse(self, interests: Interests) -> Workings | None:
        """After steering: set up now what the next map would have to."""
        if self.maps_slowly or not self.can_map:
            return None
        self._follow_channels()
        self._inspection.judge(self._lead, self._turn)
        return self._workings(self._mapped(interests))

    def _workings(self, mapped: Mapped) -> Workings:
        inspection = self._inspection
        return Workings(self.basis, mapped.adaptation.inverse, inspection.verdicts, not inspection.is_blind, self._turn)

    def _mapped(self, interests: Interests) -> Mapped:
        verdict = self._inspection.verdicts[MAIN]
        if isinstance(self._method, Method):
            scanner = self._scanners.scanner(self.basis, self._method)
            return scanner.map(self._intake.short.whitened(self._lead.whiten), verdict, interests.points, self._turn)
        snapshot = self.snapshot(interests, with_past=self._method.needs_past)
        result = analyse(snapshot, self._settings.method, self._method, self._timestamp, ())
        adaptation = Adaptation(
            snapshot.inverse, snapshot.loading.regularization, snapshot.noise_share, snapshot.long_samples
        )
        return Mapped(result.values, result.peaks, result.sources, adaptation, verdict.is_suspect)

    def _flags(self, spoiled: bool) -> tuple[str, ...]:
        warming_up = self._inspection.is_blind or self._intake.is_warming_up(self._lead.rank)
        flags = tuple(flag for flag, holds in (("warming_up", warming_up), ("artifact", spoiled)) if holds)
        return flags + self._tracker.flags(self._settings.short_window) if self._tracker else flags

    def analysis(self, name: str, interests: Interests) -> Callable[[], Analysis]:
        """Copies what a slow method needs at once; the function that it returns does the work, on any thread."""
        method = slow_method(name, self._settings)
        if not self._intake.ready:
            raise NotReady(self._intake.pause or "There are too few samples yet; wait a second.")
        flags = self._flags(self._inspection.verdicts[MAIN].is_suspect)
        snapshot = self.snapshot(interests, with_past=method.needs_past)
        return partial(analyse, snapshot, name, method, self._timestamp, flags)

    def snapshot(self, interests: Interests, usable: Mask | bool = True, with_past: bool = False) -> Snapshot:
        intake, long = self._intake, self._intake.long
        if not long.held:
            raise NotReady("There are no clean samples yet; wait a second.")
        return Snapshot(
            engines_lead=self._lead,
            usable=self._usable() & usable,
            settings=self._settings,
            rates=intake.rates,
            clean_seconds=long.admitted / intake.rates.working,
            long_samples=intake.independent_samples,
            long=long.scatter / long.count,
            short=intake.short.factor(),
            past=Past(*intake.past(long.held if with_past else 0)),
            markers=interests.markers,
            regions=interests.regions,
        )

    def interrupt(self, reason: str) -> None:
        """The next sample does not follow on the last."""
        self._start_hops(self._intake.rates)
        self._intake.restart(reason)
        self._resumed = True

    def finish(self) -> tuple[list[Piece], Mask]:
        """The pieces that no step has settled, if the data ended within its first seconds, and the usable channels."""
        cuts, settled = self._intake.cuts, self._inspection.look_back(self._lead)
        if self._intake.cuts != cuts:
            self._after_cut()
        return settled, self._intake.channels.usable.copy()

    def raw_samples(self, rows: slice, seconds: float) -> tuple[Floats, float]:
        """Of these channels since the last break, and the newest one's time."""
        return self._recent.newest(rows, round(seconds * self._intake.rates.sfreq)), self._timestamp

    def lead_in(self) -> LeadIn | None:
        return self._recent.joined(self._hops.held, self._newest_sample)

    def use(self, lead: LeadField, same_fields: bool = True) -> None:
        """Go on with this lead field. The long window stays only if sources have the `same_fields` as they had."""
        self._lead = lead
        if same_fields:
            return self._renew()
        self._intake.forget_past()
        self._after_cut()

    def compare_with(self, baseline: BaselineSamples | None, overlaps: bool = False) -> None:
        """It `overlaps` if the long window may hold the same samples, which must not count twice."""
        self._baseline, self._baseline_end = baseline, self._intake.long.admitted if overlaps else 0
        self._renew()

    def configure(self, settings: ImagingSettings) -> None:
        """Go on with other bands, method or rate. With another wide band, the baseline has to be given again."""
        old, old_rate, rates = self._settings, self.rate, Rates.plan(self._intake.rates.sfreq, settings)
        self._settings, self._method = settings, method_for(settings)
        if rates != self._intake.rates:
            lead_in, self._baseline = self.lead_in(), None
            self._start_windows(rates)
            if lead_in:
                deque(self.steps(lead_in.samples, lead_in.times(rates.sfreq)), maxlen=0)
            self._intake.explain_pause("The new settings need another wide band; maps resume as its windows fill.")
            self._resumed = True
            return
        if (old.band, old.bands) != (settings.band, settings.bands):
            self._intake.retune(settings)
        if old_rate != self.rate:
            self._hops.retime(self.rate)
        if settings != old:
            self._renew()

    @property
    def rate(self) -> float:
        """Maps a second."""
        return min(self._settings.rate, self._method.most_rate if isinstance(self._method, SlowMethod) else np.inf)

    def _usable(self) -> Mask:
        working = self._intake.channels.usable
        return working & self._baseline.usable if self._baseline else working

    def _follow_channels(self) -> None:
        if self._intake.ready and (usable := self._usable()).tobytes() != self._lead.usable.tobytes():
            self.use(self._lead.with_only(usable))

    def _after_cut(self) -> None:
        self._inspection.forget_usual()
        self._renew()

    def _start_hops(self, rates: Rates) -> None:
        self._hops = Hops(rates, self.rate)
        self._recent.clear()
        if self._tracker:
            self._tracker.interrupt()

    def _start_windows(self, rates: Rates) -> None:
        model = self._lead.model
        self._start_hops(rates)
        self._intake = Intake(model.kinds, model.eye_distances, rates, self._settings, self._marked_bad, self._tracker)
        self._inspection = Inspection(self._intake, self._settings)
        self._scanners = Succession(self._intake, self._threshold)
        self._baseline_end = 0  # In samples of the long window.
        self._renew()

    def _renew(self) -> None:
        """The next map sets up its filters, so it has no room for other chores."""
        intake, settings, baseline = self._intake, self._settings, self._baseline
        self._turn.take()
        if self._tracker and self._trackers_left is not self._lead.left:
            self._trackers_left = self._lead.left
            self._tracker.look_through(self._lead.usable, self._lead.left.fields.T)
        intake.left = self._lead.left
        windows = intake.bands, intake.long, intake.latest
        self.basis = Basis(self._lead, intake.rates, settings, *windows, intake.cuts, baseline, self._baseline_end)
        lacks = compares(self._method) and not (baseline and baseline.holds(settings.band))
        self._lacking = f"The method {settings.method} needs a baseline; record or load one." if lacks else None
