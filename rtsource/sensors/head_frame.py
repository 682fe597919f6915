"""The one gate for electrode positions: it settles unit, axes, handedness and origin, or refuses them."""

from dataclasses import dataclass, replace

import mne
import numpy as np
from scipy.spatial import KDTree

from rtsource.arrays import Floats, Indices
from rtsource.errors import RtsourceError, some
from rtsource.sensors import caps
from rtsource.sensors.layout import Layout
from rtsource.sensors.shapes import FAR_FROM_ITS_NAME, Likeness, is_ideal, metres_per_unit, sphere_through

FEWEST_POSITIONS = 4
_MOSTLY = 0.7
_MOST_MISFIT, _GOOD_MISFIT, _MOST_MISPLACED = 0.02, 0.015, 0.15
# How far the names may put the head frame from where measured landmarks do, and from where a file is taken to have it.
_LANDMARKS_DEGREES, _LANDMARKS_SHIFT = 30.0, 0.045
_FRAME_DEGREES, _FRAME_SHIFT = 20.0, 0.025
# In radii: a head's centre over the line between its ears, as in MNE's spherical caps, and how far real ones stray.
_CENTRE, _CENTRE_SLACK = np.array([0.0, 0.0, 0.4226]), np.array([0.15, 0.3, 0.3])
_OFF_THE_SCALP = 0.4  # Of the radius. Electrodes on the cheeks lie up to 0.3 from the sphere.


@dataclass(frozen=True)
class Seated:
    """`positions` are the layout's, in metres in the head frame; NaN for one that cannot be right.

    They `say_only_names` if they are a textbook's, which know nothing of this head or its frame.
    """

    positions: Floats
    notes: tuple[str, ...] = ()
    say_only_names: bool = False


@dataclass(frozen=True)
class _Named:
    """The fit of the positions in `rows` to the places that their names have on a known cap."""

    rows: Indices
    fit: Likeness
    is_standard: bool


def in_head_frame(layout: Layout) -> Seated:
    if len(layout.names) < FEWEST_POSITIONS:
        raise RtsourceError(
            f"{layout.origin} has only {len(layout.names)} named positions; give a file with each electrode's."
        )
    scale = metres_per_unit(layout)
    points = scale * layout.positions
    if layout.landmarks:
        points = _by_landmarks(points, {name: scale * at for name, at in layout.landmarks.items()}, layout.origin)
    named = _by_names(layout, points)
    if named and layout.landmarks and named.fit.degrees > _LANDMARKS_DEGREES:
        raise _landmarks_contradict(layout, f"turned by {named.fit.degrees:.0f} degrees from what their names say")
    if named is None:
        seated = _unnamed(layout, points)
    elif is_ideal(points):
        seated = _ideal(layout, points, named)
    else:
        seated = _measured(layout, points, named)
    return _without_misplaced(layout, seated, named)


def _by_landmarks(points: Floats, landmarks: dict[str, Floats], origin: str) -> Floats:
    nasion, left, right = (landmarks[name] for name in ("nasion", "lpa", "rpa"))
    sides = np.linalg.norm([right - left, nasion - left, nasion - right], axis=1)
    if not (sides.min() > 0.04 and sides.max() < 0.25 and 2 * sides.max() < 0.95 * sides.sum()):
        raise RtsourceError(
            f"The landmarks in {origin} lie {1e3 * sides.min():.3g} to {1e3 * sides.max():.3g} mm apart, as on no "
            "head; give them in the electrodes' unit, or leave them out."
        )
    return mne.transforms.apply_trans(mne.transforms.get_ras_to_neuromag_trans(**landmarks), points)


def _by_names(layout: Layout, points: Floats) -> _Named | None:
    """Standard names must fit. A vendor's numbers, or a few standard names among others, count only if they do."""
    standard = caps.standard_places(layout.names)
    must_fit = len(standard) >= max(FEWEST_POSITIONS, _MOSTLY * len(points))
    references = [standard] if must_fit or len(standard) >= 2 * FEWEST_POSITIONS else []
    references += [] if must_fit else [places for _, places in caps.vendors_caps(layout.names)]
    for places in references:
        rows, reference = np.array(list(places)), np.array(list(places.values()))
        fit, mirrored = (Likeness.of(points[rows] * [side, 1, 1], reference) for side in (1, -1))
        most = _MOST_MISFIT if must_fit else _GOOD_MISFIT
        # Electrodes that lie in one plane fit as well either way.
        if mirrored.misfit < min(most, 0.6 * fit.misfit - 0.001):
            raise RtsourceError(
                f"The positions in {layout.origin} are a mirror image of what their names say; look for a mirrored "
                "axis, or two that are swapped, and give the corrected file with --montage."
            )
        if fit.misfit < most and np.mean(fit.misfits > FAR_FROM_ITS_NAME) <= _MOST_MISPLACED:
            return _Named(rows, fit, must_fit)
    if must_fit:
        raise RtsourceError(
            f"The positions in {layout.origin} do not fit their names, however they are turned; look for shifted "
            f"labels, or take the standard positions with --montage {caps.TEMPLATE}."
        )
    return None


def _ideal(layout: Layout, points: Floats, named: _Named) -> Seated:
    """Such a sphere is mostly given about its own centre, and any landmarks with it are made up."""
    centre, radius = sphere_through(points)
    is_upright = named.fit.degrees < _FRAME_DEGREES and _is_over_the_ears(centre, radius)
    if is_upright and (layout.landmarks or layout.has_head_axes or np.linalg.norm(centre[:2]) < 0.05 * radius):
        return Seated(points)
    is_textbook = named.is_standard and layout.has_head_axes  # As a file's reader gives them.
    height = named.fit.moved(centre)[2]
    about_centre = points - centre if named.fit.degrees < 5 else named.fit.turn.apply(points - centre)
    return _moved(points, about_centre + np.array([0.0, 0.0, height]), named.fit.degrees, is_textbook)


def _measured(layout: Layout, points: Floats, named: _Named) -> Seated:
    fit, moved = named.fit, named.fit.moved(points)
    shift = float(np.linalg.norm(moved.mean(axis=0) - points.mean(axis=0)))
    if layout.landmarks:
        if shift > _LANDMARKS_SHIFT:
            raise _landmarks_contradict(layout, f"{1e3 * shift:.0f} mm from where their names say")
        return Seated(points)
    # The more a cap is like the known one, the better its names tell where the ears are.
    doubt = 1.0 if layout.has_head_axes else min(1.0, 0.1 + fit.misfit / 0.006)
    if fit.degrees < doubt * _FRAME_DEGREES and shift < doubt * _FRAME_SHIFT:
        return Seated(points)
    return _moved(points, moved, fit.degrees)


def _moved(before: Floats, after: Floats, degrees: float, say_only_names: bool = False) -> Seated:
    shift = np.linalg.norm(after.mean(axis=0) - before.mean(axis=0))
    note = (
        f"The electrodes were not in the head frame, so they were turned by {degrees:.0f} degrees "
        f"and moved by {1e3 * shift:.0f} mm to fit their names."
    )
    return Seated(after, (note,), say_only_names)


def _unnamed(layout: Layout, points: Floats) -> Seated:
    centre, radius = sphere_through(points)
    if layout.landmarks:
        if points[:, 2].mean() < 0:
            raise _landmarks_contradict(layout, "upside down")
        if np.linalg.norm(centre - radius * _CENTRE) > 0.06:
            raise _landmarks_contradict(layout, "beside the head")
        if not (is_ideal(points) and centre[2] < 0.1 * radius):
            return Seated(points)
    is_known = layout.has_head_axes or bool(layout.landmarks)
    is_seated, is_centred = _is_over_the_ears(centre, radius), np.linalg.norm(centre) < 0.25 * radius
    offsets = (points - centre) / radius
    covered = offsets.mean(axis=0)
    is_upright = covered[2] > np.linalg.norm(covered[:2]) or np.linalg.norm(covered) < 0.1
    if not (is_seated or (is_upright and (is_known or is_centred))) or (not is_known and _faces_sideways(offsets)):
        raise RtsourceError(
            f"The positions in {layout.origin} are not in the head frame (x right, y front, z up, from between the "
            "ears), and no names say where that is; add the landmarks NAS, LPA and RPA."
        )
    notes = []
    if not is_known:
        notes.append(
            "The electrodes have no landmarks or standard names, so they are taken to be in the head frame "
            "(x right, y front, z up); add NAS, LPA and RPA if they are not."
        )
    if not is_seated:
        notes.append(
            "The electrodes' origin is not between the ears, so their centre was put "
            f"{1e3 * radius * _CENTRE[2]:.0f} mm above the ears, as in a typical head."
        )
    return Seated(points if is_seated else radius * (offsets + _CENTRE), tuple(notes))


def _is_over_the_ears(centre: Floats, radius: float) -> bool:
    return bool(np.all(np.abs(centre / radius - _CENTRE) < _CENTRE_SLACK))


def _faces_sideways(offsets: Floats) -> bool:
    """A cap is the same on the left as on the right, and not the same in front as behind."""
    tree = KDTree(offsets)
    across_x, across_y = (tree.query(offsets * flip)[0].mean() for flip in ([-1, 1, 1], [1, -1, 1]))
    return bool(across_y < 0.6 * across_x - 0.01 and abs(offsets[:, 0].mean()) < 0.2)


def _without_misplaced(layout: Layout, seated: Seated, named: _Named | None) -> Seated:
    centre, radius = sphere_through(seated.positions)
    misplaced = np.abs(np.linalg.norm(seated.positions - centre, axis=1) - radius) > _OFF_THE_SCALP * radius
    if misplaced.mean() > _MOST_MISPLACED:
        raise RtsourceError(
            f"The positions in {layout.origin} do not have a head's shape; check that the columns are x, y and z."
        )
    if named:
        misplaced[named.rows] |= named.fit.misfits > FAR_FROM_ITS_NAME
    if not misplaced.any():
        return seated
    names = some(layout.names[index] for index in np.flatnonzero(misplaced))
    note = f"In {layout.origin}, {names} lie off the scalp or far from where their names say, so they are not used."
    return replace(
        seated, positions=np.where(misplaced[:, None], np.nan, seated.positions), notes=(*seated.notes, note)
    )


def _landmarks_contradict(layout: Layout, how: str) -> RtsourceError:
    return RtsourceError(
        f"By the landmarks in {layout.origin}, the electrodes lie {how}; look for swapped LPA and RPA, a mirrored "
        "axis, or landmarks in another frame, and give the corrected file with --montage."
    )
