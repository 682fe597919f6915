"""Finite elements: accuracy, cost, and which template head finds real hands best. Name the parts to run."""

import os
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import KDTree
from threadpoolctl import threadpool_limits

from benchmarks.report import mean_and_interval, table
from benchmarks.streams import in_parallel
from harness import conductors, people
from harness.conductors import at_eccentricity, differences, series
from harness.recordings import RECORDINGS, Vectorview
from rtsource import Settings
from rtsource.head.model import head_model
from simulators.systems import system_named

ECCENTRICITIES = (0.5, 0.8, 0.95)
TEMPLATES = {
    "BEM, skull 0.006 S/m (the default)": {},
    "BEM, skull 0.003": {"conductivities": {"skull": 0.003}},
    "BEM, skull 0.015": {"conductivities": {"skull": 0.015}},
    "FEM": {"solver": "fem"},
    "FEM, 2 mm of CSF": {"solver": "fem", "csf_thickness": 2},
    "FEM, 2 mm of CSF, skull 0.015": {"solver": "fem", "csf_thickness": 2, "conductivities": {"skull": 0.015}},
}


def _in_spheres(case):
    name, settings, anisotropy = case
    head = head_model(
        mne.pick_info(system_named("eeg64"), range(0, 64, 2)), Settings(**settings, skull_anisotropy=anisotropy)
    )
    electrodes, points = head.sensors.in_head_frame(), np.vstack([at_eccentricity(own) for own in ECCENTRICITIES])
    found = differences(head.conductor.potentials(electrodes, points), series(electrodes, points, anisotropy))
    shapes, sizes = (np.median(own.reshape(len(ECCENTRICITIES), -1), axis=1) for own in found)
    return [
        name,
        f"1:{anisotropy}",
        *(f"{shape:.3f}, {size - 1:+.1%}" for shape, size in zip(shapes, sizes, strict=True)),
    ]


def accuracy(folder):
    surfaces = conductors.write_spheres(folder) | {"solver": "fem"}
    conductors.sphere_volume().to_filename(folder / "spheres.nii")
    sigmas = dict(zip(("brain", "skull", "scalp"), conductors.SIGMAS, strict=True))
    volume = {"tissues": folder / "spheres.nii", "trans": surfaces["trans"], "conductivities": sigmas}
    cases = [(name, own, ratio) for name, own in (("surfaces", surfaces), ("1 mm labels", volume)) for ratio in (1, 10)]
    table(["from", "skull", *(f"{own:.0%} eccentricity" for own in ECCENTRICITIES)], in_parallel(_in_spheres, cases))
    _in_the_real_head(folder)


def _in_the_real_head(folder):
    coarse, fine = RECORDINGS / "vectorview-three-layer-bem.fif", folder / "fine-bem.fif"
    mne.write_bem_surfaces(fine, [_quartered(surface) for surface in mne.read_bem_surfaces(coarse)])
    info, shared = Vectorview(picks="eeg").info, {"trans": RECORDINGS / "vectorview-trans.fif", "grid": 8}
    ours, rows = head_model(info, Settings(**shared, bem=coarse, solver="fem")), []
    for name, path in (("the file's triangles", coarse), ("each cut into four", fine)):
        theirs = head_model(info, Settings(**shared, bem=path))
        distances, same = KDTree(theirs.space.positions).query(ours.space.positions)
        shapes, sizes = differences(ours.gain()[distances < 1e-6], theirs.gain()[same[distances < 1e-6]])
        rows.append([name, *np.quantile(shapes, [0.5, 0.95]).round(3), f"{np.median(sizes) - 1:+.0%}"])
    table(["MNE's BEM on", "median", "95th percentile", "size"], rows)


def _quartered(surface):
    """The same shape, with a corner in the middle of each edge."""
    corners, (a, b, c) = surface["rr"], surface["tris"].T
    edges, middles = np.unique(np.sort(np.hstack([[a, b], [b, c], [c, a]]).T), axis=0, return_inverse=True)
    ab, bc, ca = len(corners) + middles.reshape(3, -1)
    corners = np.vstack([corners, corners[edges].mean(axis=1)])
    triangles = np.hstack([[a, ab, ca], [ab, b, bc], [ca, bc, c], [ab, bc, ca]]).T
    finer = {"rr": corners, "tris": triangles, "np": len(corners), "ntri": len(triangles)}
    return mne.surface.complete_surface_info(finer | {key: surface[key] for key in ("id", "sigma", "coord_frame")})


def _cost(settings):
    info, start = people.read_run(1, people.EYES_OPEN).info, time.perf_counter()
    with threadpool_limits(1):
        gain = head_model(info, Settings(**settings)).gain()
    return (
        len(gain),
        round(time.perf_counter() - start),
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f}",
    )


def cost(folder):
    conductors.colin27().to_filename(folder / "colin27.nii")
    heads = {
        "template": {"head": "template", "solver": "fem", "grid": 5.2},
        "Colin27": {"tissues": folder / "colin27.nii"},
    }
    with ProcessPoolExecutor(max_tasks_per_child=1) as pool:
        rows = [[name, *own] for name, own in zip(heads, pool.map(_cost, heads.values()), strict=True)]
    table(["head", "points", "seconds", "GB"], rows)


def _lead_field(settings):
    head_model(people.read_run(1, people.EYES_OPEN).info, Settings(head="template", **settings)).gain()


def _hand(settings, person):
    session = people.Session(person, people.EXECUTED, (15, 25), **settings)
    aucs = people.untrained_aucs(session.hand_levels(), session.labels)
    return people.mm_from_a_hand_area(session.strongest_decrease()), *aucs


def hands(folder):
    in_parallel(_lead_field, TEMPLATES.values())
    found = [
        np.array(in_parallel(partial(_hand, own), people.people_with(people.EXECUTED[0]))) for own in TEMPLATES.values()
    ]
    rows = [
        [name, f"{np.sum(own[:, 0] < 30)} of {len(own)}", f"{np.median(own[:, 0]):.0f}"]
        + [mean_and_interval(own[:, at] - found[0][:, at], style) for at, style in enumerate(("+.1f", "+.3f", "+.3f"))]
        for name, own in zip(TEMPLATES, found, strict=True)
    ]
    table(
        ["head", "within 30 mm", "median mm", "change in mm", "in AUC, left or right", "in AUC, moving or at rest"],
        rows,
    )


if __name__ == "__main__":
    mne.set_log_level("error")
    parts = {part.__name__: part for part in (accuracy, cost, hands)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as os.environ["RTSOURCE_CACHE"]:
            parts[name](Path(os.environ["RTSOURCE_CACHE"]))
