"""A mesh of nested surfaces: rays from the brain's centre carry its nodes, so no mesh generator is needed."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.spatial import ConvexHull

from rtsource.arrays import Floats
from rtsource.errors import RtsourceError
from rtsource.head.fem.mesh import TISSUES, Mesh
from rtsource.head.template import Surface
from rtsource.sensors.shapes import cap_directions
from rtsource.settings.values import Tissue

_RAYS = 3000  # About 5 mm apart at the skull.
_BRAIN_STEPS = np.sin(np.linspace(0, 1.2, 17))[1:] / np.sin(1.2)  # Finer toward the skull, where the potential bends.
_LAYERS: dict[Tissue, int] = {"csf": 1, "skull": 4, "scalp": 3}
_THINNEST = 0.0005  # m
_MOST_FOLDED = 0.1  # Of the rays.


def shell_mesh(surfaces: Sequence[Surface], csf: float = 0.0) -> Mesh:
    """From the scalp, the outer skull and the inner skull. `csf` is the metres of it under the last."""
    brain = surfaces[-1]["rr"]
    centre, rays = (brain.min(axis=0) + brain.max(axis=0)) / 2, cap_directions(_RAYS)
    scalp, skull, inner = (_reach(surface, centre, rays) for surface in surfaces)
    skull = np.maximum(skull, inner + _THINNEST)
    ends: dict[Tissue, Floats] = {"csf": inner} if csf else {}
    ends |= {"skull": skull, "scalp": np.maximum(scalp, skull + _THINNEST)}
    radii, tissues = list(np.outer(_BRAIN_STEPS, inner - csf)), [TISSUES.index("brain")] * len(_BRAIN_STEPS)
    for tissue, end in ends.items():
        radii += list(np.linspace(radii[-1], end, _LAYERS[tissue] + 1)[1:])
        tissues += [TISSUES.index(tissue)] * _LAYERS[tissue]

    # With each triangle's corners in order, neighbouring prisms cut their shared side along the same diagonal.
    triangles = np.sort(ConvexHull(rays).simplices)
    shells = [1 + triangles + index * _RAYS for index in range(len(radii))]
    layers = [np.insert(shells[0], 0, 0, axis=1)]
    for below, above in pairwise(shells):
        layers.append(np.vstack([np.hstack([below[:, : 3 - cut], above[:, 2 - cut :]]) for cut in range(3)]))
    nodes = np.vstack([np.zeros(3), *(radius[:, None] * rays for radius in radii)]) + centre
    return Mesh(nodes, np.vstack(layers).astype(np.int32), np.repeat(tissues, [len(layer) for layer in layers]))


def _reach(surface: Surface, centre: Floats, rays: Floats) -> Floats:
    """Where each ray leaves the surface for the last time."""
    corners = surface["rr"][surface["tris"]] - centre
    to_weights = np.linalg.pinv(corners).transpose(2, 0, 1)
    first, last = np.empty((2, len(rays)))
    for part in np.array_split(np.arange(len(rays)), 30):
        weights = to_weights @ rays[part].T
        with np.errstate(divide="ignore"):
            lengths = np.where((weights > -1e-9).all(axis=0), 1 / weights.sum(axis=0), np.nan)
        first[part], last[part] = np.fmin.reduce(lengths), np.fmax.reduce(lengths)
    if not np.isfinite(last).all() or np.mean(last - first > 0.005) > _MOST_FOLDED:
        raise RtsourceError(
            "A surface of the head is open or deeply folded, so it cannot be meshed; "
            'give a volume or a mesh as tissues, or set solver = "bem".'
        )
    return last
