"""Events, from the values of a marker stream or a trigger channel. A file and a live stream share this."""

import re
from collections import deque
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from rtsource.arrays import Floats, Indices
from rtsource.settings.values import marker_label

_LONGEST_LABEL = 200
_SAME_EVENT = 0.1  # Seconds by which a trigger and the marker that was sent with it may differ.
_HELD_SECONDS = 0.5  # A value that comes again after a longer silence is a new event, whatever rate is declared.
_ABOUT_MARKERS = re.compile(r"mark|event|annot|trig|stim", re.IGNORECASE)
_CODE_CHANNEL = re.compile(r"mark|event|trig|stim|code|value|label|^id$|^(ch\D*)?\d*$", re.IGNORECASE)


class Event(NamedTuple):
    """`truth` is a text stream's second channel, in which the simulator says where its sources are."""

    time: float
    label: str
    duration: float = 0.0
    truth: str = ""


def label_of(value: Any) -> str:
    """The number 3 and the texts `3` and `3.000000` are one label."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return marker_label(str(value))[:_LONGEST_LABEL]


class Onsets:
    """Where a sampled code starts. Zero is none, and a bit that falls while others stay starts nothing."""

    def __init__(self) -> None:
        self._previous: float | None = None
        self._has_rested = False

    def rest(self) -> None:
        self._previous, self._has_rested = 0.0, True

    def find(self, codes: Floats) -> list[int]:
        found = []
        before = np.append(codes[:1] if self._previous is None else self._previous, codes[:-1])
        for index in np.flatnonzero(codes != before).tolist():
            old, new = before[index], codes[index]
            self._has_rested |= not (old and new)
            is_release = self._has_rested and new == int(new) and int(old) & int(new) == int(new)
            found += [index] if new and not is_release else []
        self._previous = codes[-1] if len(codes) else self._previous
        return found


def holds_markers(header: Element) -> bool:
    """By a stream's description: text, or numbers that are said to be markers."""
    kind, is_irregular = header.findtext("type") or "", not float(header.findtext("nominal_srate") or 0)
    if header.findtext("channel_format") == "string":
        return kind != "JSON"
    is_hinted = _ABOUT_MARKERS.search(header.findtext("name") or "") or not kind
    return bool(_ABOUT_MARKERS.search(kind) or (is_irregular and is_hinted))


class MarkerDecoder:
    """For a stream of texts or codes, irregular or sampled, or with a channel for each label."""

    def __init__(self, header: Element) -> None:
        rate = float(header.findtext("nominal_srate") or 0)
        self._is_text = header.findtext("channel_format") == "string"
        self._is_sampled = rate > 0
        self._period = 1 / rate if rate >= 1 / _HELD_SECONDS else 0.0
        self._has_durations = (header.findtext("type") or "").casefold() == "annotations"  # As mne-lsl sends them.
        names = [(node.findtext("label") or "").strip() for node in header.findall("desc/channels/channel")]
        is_one_hot = all(names) and (self._has_durations or (len(names) > 1 and not _CODE_CHANNEL.search(names[0])))
        self._names = names if is_one_hot and len(names) == int(header.findtext("channel_count") or 0) else []
        self._onsets = [Onsets() for _ in self._names or [""]]
        self._previous: tuple[float, str] = (-np.inf, "")

    def events(self, samples: Sequence[Sequence[Any]], stamps: Floats) -> list[Event]:
        if self._is_text:
            return self._of_texts(samples, stamps)
        values = np.asarray(samples).reshape(len(stamps), -1)[:, : len(self._onsets)]
        if self._is_sampled:
            rows, columns = self._onsets_in(np.nan_to_num(values, posinf=0, neginf=0), stamps)
        else:
            rows, columns = np.nonzero(np.isfinite(values) & ((values != 0) | (not self._names)))
        return [
            self._event(float(stamps[row]), column, values[row, column])
            for row, column in zip(rows, columns, strict=True)
        ]

    def _of_texts(self, samples: Sequence[Sequence[Any]], stamps: Floats) -> list[Event]:
        events = []
        for stamp, (first, *rest) in zip(stamps.tolist(), samples, strict=True):
            label, (then, before) = label_of(first) if first else "", self._previous
            is_held = label == before and abs(stamp - then) < 1.5 * self._period
            if label and not is_held and not (label == "0" and self._period):
                truth = rest[0] if rest else ""
                events.append(
                    Event(stamp, label, 0.0, truth.decode(errors="replace") if isinstance(truth, bytes) else truth)
                )
            self._previous = stamp, label
        return events

    def _onsets_in(self, values: Floats, stamps: Floats) -> tuple[Indices, Indices]:
        after_silence = np.flatnonzero(np.diff(stamps, prepend=self._previous[0]) > _HELD_SECONDS)
        self._previous, found = (stamps[-1], ""), []
        for rows in np.split(np.arange(len(stamps)), after_silence):
            for column, onsets in enumerate(self._onsets if len(rows) else ()):
                if rows[0] in after_silence:
                    onsets.rest()
                found += [(rows[index], column) for index in onsets.find(values[rows, column].astype(float))]
        rows, columns = np.array(sorted(found), dtype=int).reshape(-1, 2).T
        return rows, columns

    def _event(self, stamp: float, column: int, value: Any) -> Event:
        if not self._names:
            return Event(stamp, label_of(int(value) if value == int(value) else value))
        return Event(stamp, label_of(self._names[column]), max(0.0, float(value)) if self._has_durations else 0.0)


class Repeats:
    """Many labs send each event twice: to the amplifier's trigger input, and as a marker."""

    def __init__(self) -> None:
        self._recent: deque[tuple[Event, Hashable]] = deque(maxlen=256)

    def is_new(self, event: Event, origin: Hashable) -> bool:
        for known, known_origin in self._recent:
            if known_origin != origin and known.label == event.label and abs(known.time - event.time) < _SAME_EVENT:
                return False
        self._recent.append((event, origin))
        return True
