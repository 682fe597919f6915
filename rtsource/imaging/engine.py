"""The engine: follow a sample from `push` to a frame by reading downwards."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rtsource.arrays import Floats, Indices, Mask
from rtsource.covariance.bands import MAIN
from rtsource.errors import NotReady
from rtsource.experiment.baseline import Baseline
from rtsource.experiment.events import Events
from rtsource.feedback.feedback import Feedback
from rtsource.frames import Analysis, Frame
from rtsource.imaging import quality
from rtsource.imaging.analysis import analyse
from rtsource.imaging.comparison import Comparison, PooledWindow
from rtsource.imaging.intake import Intake
from rtsource.imaging.intrusions import IntrusionWatch, Verdict
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods import method_for, slow_method
from rtsource.imaging.methods.base import SlowMethod
from rtsource.imaging.scanner import Adaptation, Mapped, Scanner
from rtsource.imaging.screen.screens import PAPERS_THRESHOLD, Threshold
from rtsource.imaging.snapshot import Past, Snapshot
from rtsource.preprocessing.continuity import Continuity
from rtsource.preprocessing.filters import Rates
from rtsource.preprocessing.hops import Hops
from rtsource.settings.stages import ImagingSettings


class Engine:
    """Turns (channels, samples) chunks in SI units into frames. Any chunking gives the same frames."""

    intake: Intake
    events: Events
    _scanner: Scanner | None
    _lacking: str | None

    def __init__(
        self, lead: LeadField, sfreq: float, settings: ImagingSettings, threshold: Threshold = PAPERS_THRESHOLD
    ) -> None:
        self.settings = settings
        self.lead = lead
        self._method = method_for(settings)
        self._threshold = threshold
        self.continuity = Continuity(sfreq, settings.max_gap)
        self.feedback = Feedback(settings)
        self._seq = 0  # Counts the maps that fall due, so a skipped one leaves a gap.
        self._timestamp = 0.0
        self._start_windows(Rates.plan(sfreq, settings))
        self.use(lead)

    @property
    def pause(self) -> str | None:
        """Why no maps come just now."""
        return self.intake.pause or self._lacking

    @property
    def _rate(self) -> float:
        return min(self.settings.rate, self._method.most_rate if isinstance(self._method, SlowMethod) else np.inf)

    def push(self, samples: Floats, timestamps: Floats, newest_only: bool = False) -> list[Frame]:
        """Take in every sample. Return the frames that fall due, or just the last of them."""
        frames = []
        for run, interruption in self.continuity.runs(timestamps):
            if interruption:
                self._hops = Hops(self.intake.rates, self._rate)
                self.intake.restart(interruption)
                self.events.conditions.end_trials()
            hops = self._hops.split(samples[:, run], timestamps[run])
            for index, (block, timestamp) in enumerate(hops, start=1):
                self._take_in(block, timestamp)
                if self.intake.ready and (self._scanner or isinstance(self._method, SlowMethod)):
                    self._seq += 1
                    if not newest_only or (index == len(hops) and run.stop == len(timestamps)):
                        frames += self._image()
        return frames

    def _take_in(self, block: Floats, timestamp: float) -> None:
        self._timestamp, intake, cuts = timestamp, self.intake, self.intake.cuts
        # The intake finds most artifacts as they come. One inside a band shows only in the last verdict.
        pieces = intake.take(block, timestamp, any(v.gross and v.novelty for v in self._verdicts.values()))
        if intake.ready and not np.array_equal(self._usable(), self.lead.usable):
            self.use(self.lead.with_only(self._usable()))
        elif intake.cuts != cuts:
            self.use(self.lead)
        if intake.cuts != cuts:
            self._start_watches()  # What was cut from the long window would count as usual there too.
        self._judge()
        for piece in pieces:
            self.feedback.add(piece.wide)
            if baseline := self.events.observe(piece, intake.channels.usable, self.lead.whitener):
                self.set_baseline(baseline, intake.long.admitted)

    def _judge(self) -> None:
        intake = self.intake
        if self.settings.clean and intake.ready:
            time = intake.seen / intake.rates.working
            self._verdicts = {
                band: watch.judge(intake.bands[band].short.factor(), time, self.lead, intake.severity)
                for band, watch in self._watches.items()
            }

    def _image(self) -> list[Frame]:
        """One frame, or none while a slow method lacks something."""
        if not np.array_equal(self._usable(), self.lead.usable):
            self.use(self.lead.with_only(self._usable()))
        intake, lead, verdict = self.intake, self.lead, self._verdicts[MAIN]
        factor = lead.whitener @ intake.short.factor()
        try:
            mapped = self._scanner.map(factor, verdict, self.feedback.points) if self._scanner else self._map_slowly()
        except NotReady as lacking:
            self._lacking, self._seq = str(lacking), self._seq - 1
            return []
        self._lacking = None
        regions, pairs = self.feedback.measure(intake, lead, mapped.adaptation.inverse, factor, self._verdicts)
        frame = Frame(
            seq=self._seq,
            timestamp=self._timestamp,
            source_space=lead.geometry.space.id,
            method=self.settings.method,
            unit=self._method.unit,
            band=self.settings.band,
            values=mapped.values,
            peaks=mapped.peaks,
            sources=mapped.sources,
            regions=regions,
            pairs=pairs,
            course_rate=intake.rates.working,
            quality=quality.assess(intake, lead, mapped, self.settings, regions, pairs),
            significant_above=mapped.significant_above,
            significant_below=mapped.significant_below,
        )
        return [frame]

    def _map_slowly(self) -> Mapped:
        assert isinstance(self._method, SlowMethod)
        snapshot = self.snapshot(with_past=self._method.needs_past)
        result = analyse(snapshot, self.settings.method, self._method, self._timestamp, ())
        adaptation = Adaptation(
            snapshot.inverse, snapshot.loading.regularization, snapshot.noise_share, self.intake.independent_samples
        )
        return Mapped(result.values, result.peaks, result.sources, adaptation, self._verdicts[MAIN].is_suspect)

    def analysis(self, name: str) -> Callable[[], Analysis]:
        """Copies what a slow method needs at once; the function that it returns does the work, on any thread."""
        method = slow_method(name, self.settings)
        if not self.intake.ready:
            raise NotReady(self.intake.pause or "There are too few samples yet; wait a second.")
        flags = quality.flags(self.intake, self.lead.rank, self._verdicts[MAIN].is_suspect)
        return partial(analyse, self.snapshot(with_past=method.needs_past), name, method, self._timestamp, flags)

    def _usable(self) -> Mask:
        baseline = self.feedback.baseline
        return self.intake.channels.usable & (baseline.usable if baseline else True)

    def use(self, lead: LeadField) -> None:
        """Go on with this lead field, for the same points and channels. The windows stay."""
        self.lead = lead
        self.intake.look_through(lead.whitener)
        self.feedback.start_over(self.intake, lead)
        self._scanner = self._lacking = None
        if isinstance(method := self._method, SlowMethod):
            return
        scanner = partial(Scanner, lead, self.intake, method, self.settings, self._threshold)
        if method.control != "baseline":
            self._scanner = scanner()
        elif baseline := self.feedback.baseline:
            band, windows = self.settings.band, self.feedback.baseline_windows[MAIN]
            in_band = self.settings.regularization == "auto"
            self._scanner = scanner(
                Comparison(baseline, lead.whitener, band, windows, method.discounts_steady),
                PooledWindow(baseline, band, self.intake.long, self._baseline_end) if in_band else None,
            )
        else:
            self._lacking = f"The method {self.settings.method} needs a baseline; record or load one."

    def set_baseline(self, baseline: Baseline | None, end: int = 0) -> None:
        """One that was just recorded has its `end` among the long window's samples."""
        if baseline:
            baseline.require_fits(self.intake.rates, self.settings.short_window)
        self.feedback.baseline, self._baseline_end = baseline, end
        self.use(self.lead)

    def configure(self, settings: ImagingSettings, regions: dict[str, Indices]) -> None:
        """Go on with other bands, method, rate or regions. What can be refused is, before anything changes."""
        old, rates = self.settings, Rates.plan(self.intake.rates.sfreq, settings)
        method, old_rate = method_for(settings), self._rate
        rates.require_room(max(settings.long_window, settings.baseline_seconds), len(self.lead.usable), "long_window")
        if self.feedback.baseline:
            self.feedback.baseline.require_fits(rates, settings.short_window)
        self.feedback.watch(regions, settings)
        self.settings, self._method = settings, method
        if rates != self.intake.rates:
            markers = self.events.waiting
            self._start_windows(rates)
            self.events.waiting = markers
            self.intake.pause = "The new settings need another wide band; maps resume when the short window has filled."
        elif (old.band, old.bands) != (settings.band, settings.bands):
            self.intake.retune(settings)
            self._start_watches()
        if old.band != settings.band:
            self.events.forget_conditions()
        if old_rate != self._rate:
            self._hops.retime(self._rate)
        if settings.model_copy(update={"regions": old.regions, "pairs": old.pairs}) != old:
            self.use(self.lead)

    def _start_windows(self, rates: Rates) -> None:
        model = self.lead.model
        self._hops = Hops(rates, self._rate)
        self.intake = Intake(model.kinds, model.eye_distances, rates, self.settings)
        self.intake.look_through(self.lead.whitener)
        self.events = Events(rates, len(model.kinds), self.settings)
        self._baseline_end = 0  # In samples of the long window.
        self._start_watches()

    def _start_watches(self) -> None:
        self._watches = {band: IntrusionWatch(self.settings.short_window) for band in self.intake.bands}
        self._verdicts = dict.fromkeys(self.intake.bands, Verdict())

    def snapshot(self, usable: Mask | bool = True, with_past: bool = False) -> Snapshot:
        intake, long = self.intake, self.intake.long
        return Snapshot(
            engines_lead=self.lead,
            usable=self._usable() & usable,
            settings=self.settings,
            rates=intake.rates,
            long_samples=intake.independent_samples,
            long=long.scatter / long.count,
            short=intake.short.factor(),
            past=Past(*intake.past(long.held if with_past else 0)),
            markers=tuple(self.events.passed),
            regions={name: region.points for name, region in self.feedback.regions.items()},
        )
