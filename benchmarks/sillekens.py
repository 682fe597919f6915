"""The geometry effect and the anisotropy effect of Sillekens (2008, sections 5.2.6 and 5.2.7), in a real head."""

import mne
import numpy as np
from matplotlib.figure import Figure
from scipy import stats
from scipy.spatial import KDTree

from benchmarks.report import FIGURES, table
from harness.recordings import RECORDINGS, Vectorview, forward_at
from rtsource import Settings
from rtsource.head.conductors.mne_gain import by_point
from rtsource.head.model import head_model
from rtsource.head.points import grid_over
from rtsource.sensors.shapes import sphere_through

SIGMAS = {"brain": 0.33, "skull": 0.0042, "scalp": 0.33}
RADII = np.array([74.89, 83.33, 89.66]) / 89.66  # The thesis's spheres.
GRID, SOURCES = 3, 1500


def real_head(anisotropy):
    files = {"bem": RECORDINGS / "vectorview-three-layer-bem.fif", "trans": RECORDINGS / "vectorview-trans.fif"}
    settings = Settings(**files, solver="fem", conductivities=SIGMAS, skull_anisotropy=anisotropy)
    return head_model(Vectorview(picks="eeg").info, settings)


def located(fields, points, gain):
    """Where SAM peaks. For one source under perfect noise, as in the thesis, that is where the lead field fits best."""
    bases = np.linalg.qr((gain - gain.mean(axis=2, keepdims=True)).mT)[0].mT.astype(np.float32)
    flat, parts = bases.reshape(-1, bases.shape[2]), np.array_split(fields.astype(np.float32), 15)
    return points[
        np.concatenate(
            [((flat @ part.T) ** 2).reshape(len(points), 3, -1).sum(axis=1).argmax(axis=0) for part in parts]
        )
    ]


def main():
    mne.set_log_level("error")
    plain, layered, rng = real_head(1), real_head(10), np.random.default_rng(0)
    layers, electrodes = plain.conductor.layers, plain.sensors.in_head_frame()
    grid = grid_over(layers.surfaces[-1]["rr"], GRID / 1000)
    grid = grid[layers.depth(grid) > 0]
    sources = rng.choice(grid[np.abs(layers.depth(grid) - 0.012) < 0.006], SOURCES) + rng.uniform(
        -0.0015, 0.0015, (SOURCES, 3)
    )
    directions = stats.uniform_direction(3).rvs(SOURCES, rng)
    isotropic, anisotropic = (
        np.einsum("sxe,sx->se", own.conductor.potentials(electrodes, sources), directions) for own in (plain, layered)
    )

    centre, radius = sphere_through(electrodes)
    in_sphere = grid_over(centre + np.array([[-radius], [radius]]), GRID / 1000)
    in_sphere = in_sphere[np.linalg.norm(in_sphere - centre, axis=1) < 0.99 * RADII[0] * radius]
    sphere = mne.make_sphere_model(centre, radius, relative_radii=RADII, sigmas=list(SIGMAS.values()))
    real_gain = plain.conductor.potentials(electrodes, grid)
    found = {
        "the same head": located(isotropic, grid, real_gain),
        "geometry: a sphere": located(
            isotropic, in_sphere, by_point(forward_at(plain.sensors.info, in_sphere, sphere))
        ),
        "anisotropy: an isotropic skull": located(anisotropic, grid, real_gain),
    }

    scalp, _, inner = (surface["rr"][KDTree(surface["rr"]).query(sources)[1]] for surface in layers.surfaces)
    departures = 1e3 * np.abs(np.linalg.norm(scalp - centre, axis=1) - radius)
    thicknesses, rows = layers.depth(inner, layer=1), []
    is_covered = KDTree(electrodes).query(sources)[0] < 0.05
    for name, places in found.items():
        errors = 1e3 * np.linalg.norm(places - sources, axis=1)
        inward = 1e3 * (np.linalg.norm(sources - centre, axis=1) - np.linalg.norm(places - centre, axis=1))
        rows.append(
            [
                name,
                *(f"{own:.1f}" for own in (*np.quantile(errors, [0.5, 0.95]), np.median(inward))),
                f"{np.mean(inward > 0):.0%}",
            ]
            + [f"{np.median(errors[own]):.1f}" for own in (departures < 5, departures > 10)]
            + [f"{stats.spearmanr(errors, departures).statistic:+.2f}"]
            + [f"{stats.spearmanr(errors[is_covered], thicknesses[is_covered]).statistic:+.2f}"]
        )
    header = ["scanned with", "median mm", "95th percentile", "median inward", "share inward"]
    table(
        [
            *header,
            "head within 5 mm of the sphere",
            "over 10 mm off it",
            "with that departure",
            "with the skull's thickness",
        ],
        rows,
    )
    draw(sources, list(found.items())[1:], layers.scalp, centre, radius)


def draw(sources, found, scalp, centre, radius):
    """The middle 5 cm from the right, with the arrows of each 12 mm square averaged, as the thesis does."""
    drawing, is_shown = Figure(figsize=(9, 4.2), layout="constrained"), np.abs(sources[:, 0]) < 0.025
    squares = np.unique(np.floor(sources[is_shown, 1:] / 0.012), axis=0, return_inverse=True)[1].ravel()
    means = np.equal.outer(np.unique(squares), squares) / np.bincount(squares)[:, None]
    outline = scalp[np.abs(scalp[:, 0]) < 0.008, 1:]
    outline = outline[np.argsort(np.arctan2(*(outline - centre[1:]).T))]
    for axes, (name, places) in zip(drawing.subplots(1, 2, sharey=True), found, strict=True):
        starts, arrows = (1e3 * means @ own[is_shown, 1:] for own in (sources, places - sources))
        axes.fill(*1e3 * outline.T, fill=False, edgecolor="0.3")
        if "sphere" in name:
            ring = centre[1:, None] + radius * np.array([own(np.linspace(0, 2 * np.pi)) for own in (np.cos, np.sin)])
            axes.plot(*1e3 * ring, ":", color="0.3")
        lengths = np.linalg.norm(arrows, axis=1)
        shown = axes.quiver(
            *starts.T, *arrows.T, lengths, angles="xy", scale_units="xy", scale=1, clim=(0, 25), cmap="plasma"
        )
        axes.set(title=name.capitalize(), aspect="equal", xlabel="back to front (mm)")
    drawing.colorbar(shown, label="mm from the source to the peak", shrink=0.8)
    drawing.savefig(FIGURES / "sillekens.png", dpi=100, metadata={"Software": None})


if __name__ == "__main__":
    main()
