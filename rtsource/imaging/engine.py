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
from rtsource.imaging.comparison import Comparison, PooledWindow
from rtsource.imaging.inspection import Inspection
from rtsource.imaging.intake import Intake, Piece
from rtsource.imaging.leadfield import LeadField
from rtsource.imaging.methods import method_for, slow_method
from rtsource.imaging.methods.base import Method, SlowMethod
from rtsource.imaging.recent import LeadIn, RecentSamples
from rtsource.imaging.scanner import Adaptation, Mapped, Scanner
from rtsource.imaging.screen.screens import PAPERS_THRESHOLD, Threshold
from rtsource.imaging.snapshot import Past, Snapshot
from rtsource.imaging.steps import Basis, Interests, Step, Workings
from rtsource.preprocessing.filters import Rates
from rtsource.preprocessing.hops import Hop, Hops
from rtsource.preprocessing.spans import BadSpans
from rtsource.settings.stages import ImagingSettings


class Engine:
    """Turns (channels, samples) chunks in SI units into maps. Any chunking gives the same ones."""

    basis: Basis
    _scanner: Scanner | None
    _lacking: str | None

    def __init__(
        self,
        lead: LeadField,
        sfreq: float,
        settings: ImagingSettings,
        threshold: Threshold = PAPERS_THRESHOLD,
        marked_bad: BadSpans | None = None,
    ) -> None:
        self._marked_bad = marked_bad
        self._settings = settings
        self._lead = lead
        self._method = method_for(settings)
        self._threshold = threshold
        self._baseline: BaselineSamples | None = None
        self._timestamp = self._newest_sample = 0.0
        self._recent = RecentSamples(settings.long_window * sfreq)
        self._start_windows(Rates.plan(sfreq, settings))
        self._resumed = True

    @property
    def pause(self) -> str | None:
        """Why no maps come just now."""
        return self._intake.pause or self._lacking

    @property
    def can_map(self) -> bool:
        return self._intake.ready and (self._scanner is not None or self.maps_slowly)

    @property
    def maps_slowly(self) -> bool:
        return isinstance(self._method, SlowMethod)

    def steps(self, samples: Floats, timestamps: Floats) -> Iterator[Step]:
        """Take in samples that follow on the last ones. Ask for a `map` before the next step."""
        self._newest_sample = float(timestamps[-1])
        return map(self._take_in, self._hops.split(samples, timestamps))

    def _take_in(self, hop: Hop) -> Step:
        self._timestamp, intake, cuts = hop.timestamp, self._intake, self._intake.cuts
        self._recent.add(hop.block)
        pieces = intake.take(hop.block, hop.timestamp, self._inspection.spoils_samples)
        self._follow_channels()
        settled = self._inspection.settled(pieces, self._lead)
        if intake.cuts != cuts:
            self._after_cut()
        self._inspection.judge(self._lead)
        resumed, self._resumed = self._resumed, False
        return Step(hop, pieces, settled, resumed, intake.channels.usable.copy(), self.basis)

    def map(self, seq: int, interests: Interests) -> tuple[Frame, Workings] | None:
        """A frame without regions; None while a slow method lacks something."""
        self._follow_channels()
        intake, lead, verdicts = self._intake, self._lead, self._inspection.verdicts
        factor = lead.whitener @ intake.short.factor()
        try:
            scanner = self._scanner
            mapped = scanner.map(factor, verdicts[MAIN], interests.points) if scanner else self._map_slowly(interests)
        except NotReady as lacking:
            self._lacking = str(lacking)
            return None
        self._lacking = None
        frame = Frame(
            seq=seq,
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
        )
        return frame, Workings(self.basis, mapped.adaptation.inverse, factor, verdicts, not self._inspection.is_blind)

    def _map_slowly(self, interests: Interests) -> Mapped:
        assert isinstance(self._method, SlowMethod)
        snapshot = self.snapshot(interests, with_past=self._method.needs_past)
        result = analyse(snapshot, self._settings.method, self._method, self._timestamp, ())
        adaptation = Adaptation(
            snapshot.inverse, snapshot.loading.regularization, snapshot.noise_share, snapshot.long_samples
        )
        spoiled = self._inspection.verdicts[MAIN].is_suspect
        return Mapped(result.values, result.peaks, result.sources, adaptation, spoiled)

    def _flags(self, spoiled: bool) -> tuple[str, ...]:
        warming_up = self._inspection.is_blind or self._intake.is_warming_up(self._lead.rank)
        return tuple(flag for flag, holds in (("warming_up", warming_up), ("artifact", spoiled)) if holds)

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
        return self._intake.channels.usable & (self._baseline.usable if self._baseline else True)

    def _follow_channels(self) -> None:
        if self._intake.ready and not np.array_equal(usable := self._usable(), self._lead.usable):
            self.use(self._lead.with_only(usable))

    def _after_cut(self) -> None:
        self._inspection.forget_usual()
        self._renew()

    def _start_hops(self, rates: Rates) -> None:
        self._hops = Hops(rates, self.rate)
        self._recent.clear()

    def _start_windows(self, rates: Rates) -> None:
        model = self._lead.model
        self._start_hops(rates)
        self._intake = Intake(model.kinds, model.eye_distances, rates, self._settings, self._marked_bad)
        self._inspection = Inspection(self._intake, self._settings)
        self._baseline_end = 0  # In samples of the long window.
        self._renew()

    def _renew(self) -> None:
        intake = self._intake
        intake.look_through(self._lead.whitener)
        self.basis = Basis(self._lead, intake.rates, self._settings, intake.bands, intake.long, self._baseline)
        self._scanner = self._lacking = None
        if isinstance(self._method, Method):
            self._start_scanner(self._method)

    def _start_scanner(self, method: Method) -> None:
        settings, baseline = self._settings, self._baseline
        scanner = partial(Scanner, self._lead, self._intake, method, settings, self._threshold)
        if method.control != "baseline":
            self._scanner = scanner()
        elif baseline and baseline.holds(settings.band):
            windows, in_band = self.basis.baseline_windows[MAIN], settings.regularization == "auto"
            self._scanner = scanner(
                Comparison(baseline, self._lead.whitener, settings.band, windows, method.discounts_steady),
                PooledWindow(baseline, settings.band, self._intake.long, self._baseline_end) if in_band else None,
            )
        else:
            self._lacking = f"The method {settings.method} needs a baseline; record or load one."
