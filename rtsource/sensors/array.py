"""What tells one array of sensors, and one head position in it, from another."""

from dataclasses import dataclass

import numpy as np

from rtsource.arrays import Floats
from rtsource.sensors.names import match

_LEAST_SHARED = 0.8  # A few bad channels do not make another array.
_MOST_DISTANCE = 0.015  # m. Nor does a cap that sits a little differently.
SAME_PLACE = 0.003  # m. Power falls with the fourth power of distance, so 4 cm from a sensor this is up to 30%.
_CORTEX = np.array([0.0, 0.0, 0.04]) + 0.07 * np.vstack([np.eye(3), -np.eye(3)])


@dataclass(frozen=True, eq=False)
class SensorArray:
    """`positions` is (channels, 3). MEG's are in the device's frame, so a head that moved makes no other array."""

    names: tuple[str, ...]
    positions: Floats
    device_to_head: Floats | None = None

    def shared_with(self, other: "SensorArray") -> tuple[list[int], list[int]]:
        """The indices here and there of the channels that both have."""
        if self.names == other.names:
            return list(range(len(self.names))), list(range(len(self.names)))
        found = match(self.names, other.names)
        return list(found), list(found.values())

    def is_like(self, other: "SensorArray") -> bool:
        """Whether most of these sensors are among the other's, and in the same places."""
        ours, theirs = self.shared_with(other)
        distances = np.nan_to_num(np.linalg.norm(self.positions[ours] - other.positions[theirs], axis=1))
        return len(ours) >= _LEAST_SHARED * len(self.names) and bool(np.median(distances) <= _MOST_DISTANCE)

    def movement_since(self, other: "SensorArray") -> float:
        """Metres by which the cortex has moved among the sensors; 0 if that is too little to matter, or unknown."""
        if self.device_to_head is None or other.device_to_head is None:
            return 0.0
        distance = cortex_movement(self.device_to_head, other.device_to_head)
        return distance if distance > SAME_PLACE else 0.0


def cortex_movement(one: Floats, other: Floats) -> float:
    """Metres by which the cortex moves, on average, between two transforms from the device to the head."""
    change = (_CORTEX - one[:3, 3]) @ one[:3, :3] - (_CORTEX - other[:3, 3]) @ other[:3, :3]
    return float(np.sqrt((change * change).sum(axis=1)).sum()) / len(change)
