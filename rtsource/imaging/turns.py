"""Keeps slow chores from falling on the same map, and out of the way of any."""

from collections.abc import Callable


class Turn:
    """One hop's room for one chore. What can wait asks for it; what cannot, takes it whatever the answer.

    Hops are counted in samples, so a replay does each chore when the run did.
    """

    def __init__(self) -> None:
        self._is_free = True
        self.left_over: list[Callable[[], object]] = []
        """What only later hops need. It is done once this one's map is out, and before anything else changes."""

    def take(self) -> bool:
        was_free, self._is_free = self._is_free, False
        return was_free

    def finish(self) -> None:
        while self.left_over:
            self.left_over.pop(0)()
