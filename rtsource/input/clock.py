"""Relates a sender's timestamps to this machine's LSL clock."""

LATE = 1.0  # Seconds.


class SenderClock:
    """Timestamps are believed, unless a run of samples starts with ones that cannot be on the LSL clock."""

    def __init__(self) -> None:
        self.shift = 0.0
        self._anchored = False

    def observe(self, newest: float, now: float, interrupted: bool) -> None:
        """`newest` is the timestamp of a sample that has only just arrived."""
        if interrupted or not self._anchored or newest + self.shift - now > LATE:
            self.shift = now - newest if abs(now - newest) > LATE else 0.0
            self._anchored = True

    @property
    def notes(self) -> list[str]:
        note = "The sender's timestamps are not on the LSL clock, so maps are timed by their samples' arrival."
        return [note] if self.shift else []
