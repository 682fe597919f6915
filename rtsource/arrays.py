"""Array aliases. Docstrings give the shapes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Indices = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Mixing = Callable[[Floats], Floats]
"""A linear function from (channels, samples) to the same."""
