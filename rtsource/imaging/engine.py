"""The engine: follow a sample from `push` to a frame by reading downwards."""

import numpy as np

from rtsource.arrays import Floats, Indices, Mask
from rtsource.frames import Frame, Quality
from rtsource.imaging.baseline import Baseline
from rtsource.imaging.continuity import Continuity
from rtsource.imaging.events import Events
from rtsource.imaging.feedback import Feedback
from rtsource.imaging.filters import Rates
from rtsource.imaging.hops import Hops
from rtsource.imaging.intake import Intake
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.regions import laterality
from rtsource.imaging.scanner import Scanner
from rtsource.imaging.screen import PAPERS_THRESHOLD, Threshold
from rtsource.imaging.snapshot import Snapshot
from rtsource.settings import Settings


class Engine:
    """Turns (channels, samples) chunks in SI units into frames. Any chunking gives the same frames."""

    intake: Intake
    events: Events
    _scanner: Scanner

    def __init__(
        self, lead: LeadField, sfreq: float, settings: Settings, threshold: Threshold = PAPERS_THRESHOLD
    ) -> None:
        self.settings = settings
        self.lead = lead
        self._threshold = threshold
        self.continuity = Continuity(sfreq, settings.max_gap)
        self.feedback = Feedback()
        self._seq = 0  # Counts the maps that fall due, so a skipped one leaves a gap.
        self._start_windows(Rates.plan(sfreq, settings))
        self.use(lead)

    @property
    def pause(self) -> str | None:
        """Why no maps come just now."""
        waiting = f"The method {self.settings.method} needs a baseline; record or load one."
        return self.intake.pause or (waiting if self._scanner.lacks_baseline else None)

    def push(self, samples: Floats, timestamps: Floats, newest_only: bool = False) -> list[Frame]:
        """Take in every sample. Return the frames that fall due, or just the last of them."""
        frames = []
        for run, interruption in self.continuity.runs(timestamps):
            if interruption:
                self._hops = Hops(self.intake.rates, self.settings.rate)
                self.intake.restart(interruption)
                self.events.conditions.abandon_trials()
            hops = self._hops.split(samples[:, run], timestamps[run])
            for index, (block, timestamp) in enumerate(hops, start=1):
                self._take_in(block, timestamp)
                if self.intake.ready and not self._scanner.lacks_baseline:
                    self._seq += 1
                    if not newest_only or (index == len(hops) and run.stop == len(timestamps)):
                        frames.append(self._image(timestamp))
        return frames

    def _take_in(self, block: Floats, timestamp: float) -> None:
        for piece in self.intake.take(block, timestamp):
            self.feedback.add(piece.wide)
            if baseline := self.events.observe(piece, self.intake.channels.usable):
                self.set_baseline(baseline)

    def _image(self, timestamp: float) -> Frame:
        if not np.array_equal(usable := self._usable(), self.lead.usable):
            self.use(self.lead.with_only(usable))
        intake, lead, scanner = self.intake, self.lead, self._scanner
        factor = lead.whitener @ intake.short.factor()
        values, peaks = scanner.map(intake, factor, self.feedback.points)
        assert scanner.beamformer.inverse is not None
        regions = self.feedback.measure(intake, lead, scanner.beamformer.inverse, factor)

        flags = {"warming_up": intake.is_warming_up(lead.rank), "artifact": intake.holds_artifact}
        faults = intake.channels.faults
        return Frame(
            seq=self._seq,
            timestamp=timestamp,
            source_space=lead.geometry.space.id,
            method=self.settings.method,
            unit=scanner.method.unit,
            band=self.settings.band,
            values=values,
            peaks=peaks,
            regions=regions,
            pairs=laterality(regions, self.settings),
            course_rate=intake.rates.working,
            quality=Quality(
                flags=tuple(flag for flag, holds in flags.items() if holds),
                rank=lead.rank,
                scanned=1 - int(np.count_nonzero(np.isnan(values))) / len(values),
                regularization=float(scanner.beamformer.regularization),
                bad_channels={
                    lead.model.names[index]: faults.get(index, "bad in the baseline")
                    for index in np.flatnonzero(~usable).tolist()
                },
            ),
        )

    def _usable(self) -> Mask:
        baseline = self.feedback.baseline
        return self.intake.channels.usable & (baseline.usable if baseline else True)

    def use(self, lead: LeadField) -> None:
        """Go on with this lead field, for the same points and channels. The windows stay."""
        self.lead = lead
        self.feedback.whiten_baseline(self.intake, lead)
        baseline = self.feedback.baseline_covariance()
        self._scanner = Scanner(lead, self.settings, self._threshold, self.intake.short.n_components, baseline)

    def set_baseline(self, baseline: Baseline | None) -> None:
        if baseline:
            baseline.require_fits(self.intake.rates, self.settings.short_window)
        self.feedback.baseline = baseline
        self.use(self.lead)

    def configure(self, settings: Settings, regions: dict[str, Indices]) -> None:
        """Go on with other bands, method, rate or regions. What can be refused is, before anything changes."""
        old, rates = self.settings, Rates.plan(self.intake.rates.sfreq, settings)
        if self.feedback.baseline:
            self.feedback.baseline.require_fits(rates, settings.short_window)
        self.feedback.watch(regions, old, settings)
        self.settings = settings
        if rates != self.intake.rates:
            markers = self.events.waiting
            self._start_windows(rates)
            self.events.waiting = markers
            self.intake.pause = "The new settings need another wide band; maps resume when the short window has filled."
        elif (old.band, old.bands) != (settings.band, settings.bands):
            self.intake.retune(settings)
        if old.band != settings.band:
            self.events.forget_conditions()
        if old.rate != settings.rate:
            self._hops.retime(settings.rate)
        if settings.model_copy(update={"regions": old.regions, "pairs": old.pairs}) != old:
            self.use(self.lead)

    def _start_windows(self, rates: Rates) -> None:
        kinds = self.lead.model.kinds
        self._hops = Hops(rates, self.settings.rate)
        self.intake = Intake(kinds, rates, self.settings)
        self.events = Events(rates, len(kinds), self.settings)

    def snapshot(self, usable: Mask | bool = True) -> Snapshot:
        long = self.intake.long
        regularization = self.intake.regularization(self.lead.rank)
        return Snapshot(self.lead, self._usable() & usable, long.scatter / long.count, regularization)
