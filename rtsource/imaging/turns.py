"""Keeps slow chores from falling on the same map."""


class Turn:
    """One hop's room for one chore. What can wait asks for it; what cannot, takes it whatever the answer.

    Hops are counted in samples, so a replay does each chore when the run did.
    """

    def __init__(self) -> None:
        self._is_free = True

    def take(self) -> bool:
        was_free, self._is_free = self._is_free, False
        return was_free
