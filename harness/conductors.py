"""Heads with a known answer for the finite elements, and the measures by which lead fields are compared."""

import mne
import nibabel
import numpy as np
from mne.io.constants import FIFF
from scipy.io import loadmat
from scipy.spatial import ConvexHull
from scipy.special import legendre_p_all

from harness.recordings import RECORDINGS
from rtsource.sensors.shapes import cap_directions

RADII, SIGMAS = (0.078, 0.084, 0.09), (0.33, 0.0042, 0.33)  # Brain, skull and scalp.
CENTRE = np.array([0.0, 0.0, 0.04])  # The simulator's.


def series(electrodes, points, anisotropy=1.0, radii=RADII, sigmas=SIGMAS, terms=200):
    """(points, 3, electrodes) in concentric spheres about `CENTRE`, after de Munck (1988).

    In a shell, the potential of degree n goes as r^v and r^(-v-1), with v(v+1) = n(n+1) times tangential over radial
    conductivity. The second shell is the skull.
    """
    n = np.arange(1, terms + 1)
    # From the scalp inward: the potential, and r times the radial current, of which none leaves the head.
    potential, current = np.ones(terms), np.zeros(terms)
    for shell in range(len(radii) - 1, 0, -1):
        ratio = anisotropy if shell == len(radii) - 2 else 1.0
        radial, v = sigmas[shell] * ratio ** (-2 / 3), (np.sqrt(1 + 4 * n * (n + 1) * ratio) - 1) / 2
        rising = ((v + 1) * potential + current / radial) / (2 * v + 1)
        step = radii[shell - 1] / radii[shell]
        rising, falling = rising * step**v, (potential - rising) * step ** (-v - 1)
        potential, current = rising + falling, radial * (v * rising - (v + 1) * falling)
    passed = (2 * n + 1) / (n * potential - current / sigmas[0]) / (4 * np.pi * sigmas[0] * radii[0] ** 2)

    toward = (electrodes - CENTRE) / np.linalg.norm(electrodes - CENTRE, axis=1, keepdims=True)
    lengths = np.linalg.norm(points - CENTRE, axis=1, keepdims=True)
    outward = (points - CENTRE) / lengths
    cosines, weights = outward @ toward.T, passed * (lengths / radii[0]) ** (n - 1)
    values, slopes = legendre_p_all(terms, cosines, diff_n=1)[:, 1:]
    along, across = np.einsum("pn,npe->pe", weights * n, values), np.einsum("pn,npe->pe", weights, slopes)
    return outward[:, :, None] * (along - cosines * across)[:, None] + toward.T * across[:, None]


def differences(gain, truth):
    """For each dipole, against the average: the relative difference measure, and the ratio of magnitudes."""
    ours, theirs = (own - own.mean(axis=-1, keepdims=True) for own in (gain, truth))
    sizes = [np.linalg.norm(own, axis=-1, keepdims=True) for own in (ours, theirs)]
    return np.linalg.norm(ours / sizes[0] - theirs / sizes[1], axis=-1).ravel(), (sizes[0] / sizes[1]).ravel()


def at_eccentricity(share, count=100):
    return CENTRE + share * RADII[0] * cap_directions(count, -0.3)


def write_spheres(folder):
    """The settings for a BEM file of the three spheres."""
    rays = cap_directions(2562)
    triangles = ConvexHull(rays).simplices
    is_inward = np.linalg.det(rays[triangles]) < 0
    triangles[is_inward] = triangles[is_inward, ::-1]
    ids = FIFF.FIFFV_BEM_SURF_ID_BRAIN, FIFF.FIFFV_BEM_SURF_ID_SKULL, FIFF.FIFFV_BEM_SURF_ID_HEAD
    common = {"tris": triangles, "nn": rays, "np": len(rays), "ntri": len(triangles)}
    surfaces = [
        {"id": number, "sigma": sigma, "rr": CENTRE + radius * rays, "coord_frame": FIFF.FIFFV_COORD_MRI, **common}
        for number, sigma, radius in zip(ids, SIGMAS, RADII, strict=True)
    ]
    mne.write_bem_surfaces(folder / "sphere-bem.fif", surfaces[::-1])
    return {"bem": folder / "sphere-bem.fif", "trans": write_trans(folder)}


def write_trans(folder, to_mri=None):
    mne.write_trans(path := folder / "head-trans.fif", mne.Transform("head", "mri", to_mri), overwrite=True)
    return path


def sphere_volume(labels=(1, 2, 3), step=1.0):
    """The three spheres as a NIfTI image in the head frame, labelled from within."""
    axis = np.arange(-94, 94, step) + step / 2
    distances = np.sqrt(sum(own**2 for own in np.meshgrid(axis, axis, axis, sparse=True))) / 1000
    affine = np.diag([step, step, step, 1])
    affine[:3, 3] = 1000 * CENTRE + axis[0]
    return nibabel.Nifti1Image(np.array([*labels, 0], np.uint8)[np.searchsorted(RADII, distances)], affine)


def colin27():
    """As a NIfTI image in MNI, which is Colin27's own frame."""
    (volume,) = (own for name, own in loadmat(RECORDINGS / "colin27-tissues.mat").items() if name[0] != "_")
    affine = np.eye(4)
    affine[:3, 3] = -90, -126, -72
    return nibabel.Nifti1Image(volume.astype(np.uint8), affine)
