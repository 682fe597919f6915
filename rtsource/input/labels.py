"""The setting `labels`: a list, a preset or a channel table, and the rule that good names stay."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import mne

from rtsource.errors import RtsourceError, some
from rtsource.sensors.caps import standard_places
from rtsource.sensors.names import canonical, is_not_brain, match
from rtsource.settings.tables import Row, read_table

TYPES = {
    **{kind: kind for kind in ("eeg", "mag", "grad", "ref_meg")},
    **dict.fromkeys(("meg", "megmag", "meggradaxial"), "mag"),
    "meggradplanar": "grad",
    **dict.fromkeys(("stim", "trig", "trigger", "triggers", "marker", "markers"), "stim"),
}
_CYTON = ("Fp1", "Fp2", "C3", "C4", "P7", "P8", "O1", "O2")
# The makers' usual wiring, and the numbers of channels that their senders have. The electrodes come first.
_PRESETS = {
    "openbci-cyton": (_CYTON, (8,)),
    "openbci-cyton-daisy": ((*_CYTON, "F7", "F8", "F3", "F4", "T7", "T8", "P3", "P4"), (16,)),
    "unicorn": (("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8"), (8, 16, 17)),
}
_FEWEST_UNNAMED = 3  # One or two are more likely forgotten, which would shift all the names after them.


class Labelling:
    """Changes `info` and `units` in place."""

    def __init__(self, info: mne.Info, units: list[str]) -> None:
        self._info = info
        self._units = units
        self._good = set(standard_places(info.ch_names))
        self.notes: list[str] = []
        self.is_by_order = False
        """Whether the source's own names were replaced."""

    def apply(self, labels: Sequence[str] | str | Path, names_are_faulty: bool) -> None:
        if isinstance(labels, Path):
            self._by_table(read_table(labels, "channel table", {1: ("name",)}), labels, names_are_faulty)
        elif isinstance(labels, str):
            self._by_preset(labels)
        else:
            if changed := self._renamed_by(labels, self._good):
                self.notes.append(
                    f"labels renames {some(changed)}, which are standard names already; "
                    "leave it out unless the source has them wrong."
                )
            self._by_order(labels)

    def _by_preset(self, preset: str) -> None:
        (names, counts), count = _PRESETS[preset], len(self._info.ch_names)
        if len(self._good) >= len(names):
            return self.notes.append(f"The channels have standard names, so the preset {preset!r} is not used.")
        if count not in counts or self._renamed_by(names, self._good):
            raise RtsourceError(
                f"The preset {preset!r} is for {' or '.join(map(str, counts))} channels without names, and the data "
                f"has {count}, {some(self._info.ch_names, 3)}; give labels as a list of their names."
            )
        self._by_order(names)
        self._info.set_channel_types(dict.fromkeys(names, "eeg"), on_unit_change="ignore", verbose="error")
        self.notes.append(f"The usual wiring of {preset} is assumed: {', '.join(names)}. If yours differs, list it.")

    def _by_table(self, rows: list[Row], path: Path, names_are_faulty: bool) -> None:
        names, own = [row.name for row in rows], list(self._info.ch_names)
        found = match(own, names)
        share = len(found) / max(1, min(len(names), len(own)))
        if share < 0.9 or names_are_faulty:
            harmed = self._renamed_by(names, self._good | (set(found) if share >= 0.5 else set()))
            if not harmed:
                self._by_order(names)
                found = dict(enumerate(range(len(rows))))
            elif share < 0.5 or names_are_faulty:
                raise RtsourceError(
                    f"The channel table {path} would rename {some(harmed)}, which are good names; give this "
                    "recording's own table, or labels as a list if the source has them wrong."
                )
            else:
                lacking = some(name for index, name in enumerate(own) if index not in found)
                self.notes.append(f"{path.name} lacks {lacking}, so it may be another recording's; matched by name.")
        for index, place in found.items():
            self._apply_row(index, rows[place])

    def _apply_row(self, index: int, row: Row) -> None:
        info, name = self._info, self._info.ch_names[index]
        if kind := row.text("type"):
            self._set_type(index, TYPES.get(kind.casefold(), "misc"))
        self._units[index] = self._units[index] or row.text("units", "unit")  # What the source itself says stands.
        if row.text("status").casefold() == "bad" and name not in info["bads"]:
            info["bads"].append(name)

    def _renamed_by(self, labels: Sequence[str], among: set[int]) -> list[str]:
        pairs = enumerate(zip(self._info.ch_names, labels, strict=False))
        return [own for index, (own, new) in pairs if index in among and new and canonical(own) != canonical(new)]

    def _by_order(self, labels: Sequence[str]) -> None:
        """A channel whose label is empty, or that comes after the last and has no good name, is left out."""
        own, types = list(self._info.ch_names), self._info.get_channel_types()
        rest = [index for index in range(len(labels), len(own)) if index not in self._good]
        unnamed = [index for index in rest if types[index] in ("eeg", "mag", "grad") and not is_not_brain(own[index])]
        if len(labels) > len(own) or 0 < len(unnamed) < _FEWEST_UNNAMED:
            raise RtsourceError(
                f"labels has {len(labels)} names for {len(own)} channels; "
                'name every channel in order, with "" for one to leave out.'
            )
        names = [(labels[index].strip() if index < len(labels) else "") or name for index, name in enumerate(own)]
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise RtsourceError(f"labels has several channels named {some(repeated)}; give each its own name.")
        mne.rename_channels(self._info, dict(zip(own, names, strict=True)), verbose="error")
        for index in (*unnamed, *(index for index, label in enumerate(labels) if not label.strip())):
            self._set_type(index, "misc")
        if unnamed:
            self.notes.append(f"labels names the first {len(labels)} of {len(own)} channels; the rest are left out.")
        self.is_by_order = True

    def _set_type(self, index: int, kind: str) -> None:
        if kind != mne.channel_type(self._info, index):
            self._info.set_channel_types({self._info.ch_names[index]: kind}, on_unit_change="ignore", verbose="error")
