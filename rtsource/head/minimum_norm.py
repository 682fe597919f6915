"""MNE's minimum-norm operators, for a lead field that is already whitened."""

import mne
import numpy as np
from mne.io.constants import FIFF

from rtsource.arrays import Floats

_NAMES = {"mne": "MNE", "dspm": "dSPM", "sloreta": "sLORETA", "eloreta": "eLORETA"}


def minimum_norm_kernel(gain: Floats, whitener: Floats, method: str, snr: float) -> Floats:
    """(3 x points, rank) float32, with free orientations and no depth weighting.

    Each whitened dimension is given to MNE as a channel with unit noise, so that its operator sees the same
    projectors, rank and bad channels as every other method.
    """
    n_points, rank = len(gain), len(whitener)
    whitened = np.zeros((n_points, 3, rank))
    whitened[:, : gain.shape[1]] = gain @ whitener.T
    solution = whitened.reshape(-1, rank).T
    info = mne.create_info(rank, 1.0, "mag")
    anywhere = np.tile([0.0, 0.0, 1.0], (n_points, 1))
    space = mne.setup_volume_source_space(pos={"rr": anywhere, "nn": anywhere}, verbose="error")
    space[0]["coord_frame"] = FIFF.FIFFV_COORD_HEAD
    forward = mne.Forward(
        sol={"data": solution, "nrow": rank, "ncol": 3 * n_points, "row_names": info.ch_names, "col_names": []},
        _orig_sol=solution,
        **dict.fromkeys(("sol_grad", "_orig_sol_grad")),
        **dict.fromkeys(("source_ori", "_orig_source_ori"), FIFF.FIFFV_MNE_FREE_ORI),
        surf_ori=False,
        coord_frame=FIFF.FIFFV_COORD_HEAD,
        mri_head_t=mne.Transform("mri", "head"),
        nsource=n_points,
        nchan=rank,
        info=info,
        src=space,
        source_rr=anywhere,
        source_nn=np.tile(np.eye(3), (n_points, 1)),
    )
    noise = mne.Covariance(np.ones(rank), info.ch_names, [], [], nfree=1)
    operator = mne.minimum_norm.make_inverse_operator(
        info, forward, noise, loose=1, depth=None, rank="full", verbose="error"
    )
    identity = mne.EvokedArray(np.eye(rank), info, verbose="error")
    estimate = mne.minimum_norm.apply_inverse(identity, operator, snr**-2, _NAMES[method], "vector", verbose="error")
    return estimate.data.reshape(-1, rank).astype(np.float32)
