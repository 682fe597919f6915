"""The sensors on the head, from three sides."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.spatial import ConvexHull

from rtsource.arrays import Floats
from rtsource.errors import writing
from rtsource.head.conductors.bem import Layers
from rtsource.head.conductors.fem import FiniteElements
from rtsource.head.conductors.sphere import Sphere
from rtsource.head.model import HeadModel

# Each view's title, its rightward and upward axes in the head frame, and the words at its left and right.
_VIEWS = (
    ("From above, nose up", (1, 0, 0), (0, 1, 0), "left", "right"),
    ("From the right", (0, 1, 0), (0, 0, 1), "back", "nose"),
    ("From behind", (1, 0, 0), (0, 0, 1), "left", "right"),
)
_COLOURS = {"eeg": "#c2410c", "mag": "#1d4ed8", "grad": "#1d4ed8"}
_MOST_NAMES = 70


def draw_sensors(head: HeadModel, path: Path) -> None:
    figure = Figure(figsize=(16, 6), layout="constrained")
    for axes, (title, rightward, upward, *sides) in zip(figure.subplots(1, 3), _VIEWS, strict=True):
        _draw_view(axes, head, 1000 * np.array([rightward, upward, np.cross(rightward, upward)]).T)
        axes.set(title=title, aspect="equal", xlabel=f"{sides[0]}  \N{LEFT RIGHT ARROW}  {sides[1]} (mm)")
        axes.margins(0.08)
    figure.supxlabel("Grey: source points. Line: the head. Cross: between the ears. Faint sensors are on the far side.")
    with writing(path):
        figure.savefig(path, dpi=100, bbox_inches="tight")


def _draw_view(axes: Axes, head: HeadModel, to_view: Floats) -> None:
    """`to_view` gives millimetres to the right, upward, and toward the eye."""
    points, sensors = head.space.positions @ to_view, head.sensors.in_head_frame() @ to_view
    axes.plot(*points[:, :2].T, ".", color="0.85", markersize=2, rasterized=True)
    outline = (_scalp(head) @ to_view)[:, :2]
    if len(outline):
        axes.fill(*outline[ConvexHull(outline).vertices].T, fill=False, edgecolor="0.3")
    axes.plot(0, 0, "+", color="black", markersize=12)
    is_placed = np.isfinite(sensors).all(axis=1)
    is_near = is_placed & (sensors[:, 2] > points[:, 2].mean() - 25)
    colours = np.array([_COLOURS[kind] for kind in head.sensors.types])
    for chosen, alpha in ((is_placed & ~is_near, 0.15), (is_near, 1.0)):
        axes.scatter(sensors[chosen, 0], sensors[chosen, 1], c=colours[chosen], s=18, alpha=alpha, zorder=3)
    named = np.flatnonzero(is_near)
    for index in named[:: len(named) // _MOST_NAMES + 1]:
        axes.text(
            sensors[index, 0], sensors[index, 1] + 3, head.sensors.names[index], size=7, ha="center", parse_math=False
        )


def _scalp(head: HeadModel) -> Floats:
    """Points on it; none for a lead field from elsewhere."""
    if isinstance(conductor := head.conductor, Layers | FiniteElements):
        return conductor.scalp
    if not isinstance(conductor, Sphere):
        return np.empty((0, 3))
    angles = np.linspace(0, 2 * np.pi, 90)
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return conductor.center + conductor.radius * np.vstack([np.roll(ring, shift, axis=1) for shift in range(3)])
