"""The subject's own MRI, for the viewer."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from rtsource.arrays import Floats
from rtsource.bundled import load_image
from rtsource.errors import RtsourceError, reading
from rtsource.frames import SourceSpace
from rtsource.head.mri import surface_to_scanner

_MILLIMETRES = np.diag([1e3, 1e3, 1e3, 1.0])
_MARGIN = 0.006  # m around the source points that is shown. The face and the skull are not.


class SubjectMri:
    """It reads only the header until it is asked for voxels."""

    def __init__(self, path: Path, space: SourceSpace, spacing: float) -> None:
        if space.anatomy != "subject" or space.to_mri is None or space.to_mni is None:
            raise RtsourceError("The setting mri needs that subject's head; give bem and trans, or remove mri.")
        to_scanner = surface_to_scanner(path) @ space.to_mri if space.to_scanner is None else space.to_scanner
        with reading(path, "MRI"):
            image = load_image(path)
            if len([size for size in image.shape if size > 1]) != 3:
                raise RtsourceError(f"{path} is not one volume; give the subject's T1.")
            self._to_voxels = np.linalg.inv(image.affine) @ _MILLIMETRES @ to_scanner
        self._path, self._positions, self._to_mni, self._spacing = path, space.positions, space.to_mni, spacing

    def resampled(self, shape: tuple[int, ...], origin: Floats, step: float) -> Floats:
        """On a grid in MNI millimetres. The map goes there by the same affine, so it stays on its own anatomy."""
        from_grid = np.diag([step, step, step, 1.0])
        from_grid[:3, 3] = origin
        to_head = np.linalg.inv(_MILLIMETRES @ self._to_mni) @ from_grid
        with reading(self._path, "MRI"):
            volume = np.nan_to_num(np.asarray(load_image(self._path).dataobj, np.float32).squeeze())
        grey = ndimage.affine_transform(volume, self._to_voxels @ to_head, output_shape=shape, order=1)
        cells = np.linalg.solve(to_head[:3, :3], (self._positions - to_head[:3, 3]).T).round().astype(int)
        is_empty = np.ones(shape, dtype=bool)
        is_empty[tuple(cells.clip(0, np.subtract(shape, 1)[:, None]))] = False
        near = ndimage.distance_transform_edt(is_empty) * step / 1000 <= max(_MARGIN, self._spacing)
        brain = ndimage.binary_fill_holes(near)
        brightest = float(np.quantile(grey[brain], 0.99))
        return brain * grey.clip(1e-3 * brightest or 1.0, brightest or 1.0)
