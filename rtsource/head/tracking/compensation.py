"""Maps samples to one fixed head position, so that windows, baseline and lead field stay valid as the head moves."""

import numpy as np
from scipy.linalg.blas import strmm

from rtsource.arrays import Floats, Mixing
from rtsource.head.tracking.helmet import Helmet
from rtsource.kernels.dense import inverse_root
from rtsource.kernels.products import product
from rtsource.sensors.shapes import cap_directions

_POLES = 128
_SHRUNK = 0.9  # Of the brain's size. Poles nearer to the sensors would have to be more.
_LOADING = 3e-4  # Of the poles' mean energy. At 2 cm, fields are then 4% off, and the sensors' noise is a quarter more.


class Compensation:
    """Any field of the brain is, outside the head, that of magnetic poles on a surface in it.

    They are fitted where the head is, and the difference that their field would make at its `home` is added. So the
    samples keep their rank and their sensors' noise, and do not change at all while the head is at home.
    """

    def __init__(self, helmet: Helmet, brain: Floats, home: Floats) -> None:
        self._helmet = helmet
        first, last = helmet.rows[[0, -1]]
        self._rows = slice(first, last + 1) if last - first < len(helmet.rows) else helmet.rows  # A slice is quicker.
        low, high = brain.min(axis=0), brain.max(axis=0)
        # Given points may cover only a part of the brain.
        is_whole = (high - low).min() > 0.08
        centre, reach = (
            ((low + high) / 2, (high - low) / 2) if is_whole else (np.array([0, 0, 0.04]), np.full(3, 0.075))
        )
        self._poles = centre + _SHRUNK * reach * cap_directions(_POLES)
        self._at_home = self._fields(home)
        self._loading = _LOADING * float(np.sum(self._at_home**2)) / _POLES

    def steadying(self, pose: Floats, view: Mixing) -> Mixing:
        fields, rows, noise = self._fields(pose), self._rows, self._helmet.noise[:, None]
        seen = view(fields)
        gram = seen.T @ seen
        gram.flat[:: _POLES + 1] += self._loading
        root = inverse_root(gram.T)
        # In float32 and Fortran order, as the kernel takes them.
        to_poles = strmm(1.0, root, seen.T, lower=True, overwrite_b=True)
        change = strmm(1.0, root, self._at_home - fields, side=1, lower=True, trans_a=True)

        def steadied(samples: Floats) -> Floats:
            moved = samples.copy(order="K")
            moved[rows] += noise * product(change, product(to_poles, samples[rows] / noise))
            return moved

        return steadied

    def _fields(self, pose: Floats) -> Floats:
        return self._helmet.poles(((self._poles - pose[:3, 3]) @ pose[:3, :3]).T)
