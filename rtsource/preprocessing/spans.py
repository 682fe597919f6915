"""The stretches of time that a person or a program has marked as bad."""

import bisect

_MOST = 10_000


class BadSpans:
    def __init__(self) -> None:
        self.spans: list[tuple[float, float]] = []
        """Starts and stops, in order and apart."""

    def add(self, start: float, stop: float) -> None:
        first = bisect.bisect_left(self.spans, start, key=lambda span: span[1])
        last = bisect.bisect_right(self.spans, stop, key=lambda span: span[0])
        joined = [(start, stop), *self.spans[first:last]]
        self.spans[first:last] = [(min(span[0] for span in joined), max(span[1] for span in joined))]
        del self.spans[:-_MOST]

    def touch(self, start: float, stop: float) -> bool:
        first = bisect.bisect_left(self.spans, start, key=lambda span: span[1])
        return first < len(self.spans) and self.spans[first][0] <= stop

    def forget_until(self, time: float) -> None:
        self.spans = [span for span in self.spans if span[0] > time]
