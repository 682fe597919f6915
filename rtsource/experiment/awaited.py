"""The marker labels that the settings ask for, and whether they have come."""

from rtsource.errors import some
from rtsource.settings.stages import ExperimentSettings
from rtsource.settings.values import marker_label

_PATIENCE_SECONDS = 10.0
_MOST_SHOWN = 8


class Awaited:
    def __init__(self, settings: ExperimentSettings) -> None:
        asked = [
            *settings.conditions,
            *settings.decode,
            *settings.evoked,
            *([settings.trial_marker] if settings.trial_marker else []),
        ]
        if settings.baseline_marker != ExperimentSettings().baseline_marker:
            asked.append(settings.baseline_marker)
        self._as_asked = {marker_label(label): label for label in asked}
        self._missing = dict.fromkeys(asked)
        self._others: dict[str, None] = {}
        self._since: float | None = None
        self.is_overdue = False

    def seen(self, label: str) -> str:
        """Returns it as the settings spell it."""
        label = label if label in self._missing else self._as_asked.get(marker_label(label), label)
        self._missing.pop(label, None)
        if len(self._others) < _MOST_SHOWN:
            self._others[label] = None
        return label

    def reach(self, time: float) -> None:
        self._since = time if self._since is None else self._since
        self.is_overdue |= time - self._since > _PATIENCE_SECONDS

    @property
    def note(self) -> str | None:
        if not (self._missing and self.is_overdue):
            return None
        remedy = "no marker has come at all, so check the marker stream or the file's events"
        if self._others:
            remedy = f"check the spelling against those that have, such as {some(self._others, _MOST_SHOWN)}"
        return f"The settings ask for the markers {some(self._missing, 20)}, which have not been seen; {remedy}."
