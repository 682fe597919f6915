"""What a researcher would use instead on the same trials, each set up as its best user would."""

from functools import cache

import mne
import numpy as np
from pyriemann.estimation import Covariances
from pyriemann.spatialfilters import CSP
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

from harness.people import HAND_AREAS, auc, cap, mean_log_power
from harness.recordings import forward_at

CLASSIFIERS = {
    "CSP + LDA": lambda: make_pipeline(Covariances("oas"), CSP(6), LinearDiscriminantAnalysis("lsqr", "auto")),
    "tangent space": lambda: make_pipeline(Covariances("oas"), TangentSpace(), LogisticRegression(max_iter=1000)),
}


@cache
def _head():
    """rtsource's own template head and grid."""
    head, _ = cap()
    info = mne.EvokedArray(np.zeros((64, 1)), head.sensors.info).set_eeg_reference(projection=True).info
    forward = forward_at(info, head.space.positions, head.conductor.for_mne(layered=True))
    return info, forward, mne.transforms.apply_trans(head.space.to_mni, head.space.positions)


@cache
def _eloreta():
    info, forward, _ = _head()
    operator = mne.minimum_norm.make_inverse_operator(info, forward, mne.make_ad_hoc_cov(info), loose=1, depth=None)
    return mne.minimum_norm.apply_inverse(mne.EvokedArray(np.eye(64), info), operator, 1 / 9, "eLORETA", "vector").data


class InverseRivals:
    """MNE's vector LCMV and eLORETA. LCMV is fitted afterwards to all trials in the band, as no stream allows."""

    def __init__(self, session):
        info, forward, self._positions = _head()
        self._epochs = session.epochs(session.imager.settings.band)[:, cap()[0].sensors.picks]
        self._moving = session.labels != "T0"
        data = mne.Covariance(np.cov(np.hstack(self._epochs)), info.ch_names, [], info["projs"], nfree=10_000)
        noise, identity = mne.make_ad_hoc_cov(info), mne.EvokedArray(np.eye(64), info)
        lcmv = mne.beamformer.make_lcmv(
            info, forward, data, 0.05, noise, pick_ori="vector", weight_norm="unit-noise-gain-invariant", rank="info"
        )
        self.kernels = {
            "MNE LCMV": mne.beamformer.apply_lcmv(identity, lcmv).data,
            "MNE eLORETA": _eloreta(),
        }

    def hand_levels(self, name):
        """Summed over the same spheres as rtsource's presets."""
        spheres = (np.linalg.norm(self._positions - area, axis=1) <= 0.015 for area in HAND_AREAS)
        filters = [np.linalg.qr(self.kernels[name][inside].reshape(-1, 64), "r") for inside in spheres]
        return mean_log_power(np.array(filters) @ self._epochs[:, None])

    def strongest_decrease(self, name):
        """Of the ratio of the fists' power to the rest's, in MNI."""
        kernel = self.kernels[name]
        fist, rest = (
            np.sum(kernel @ np.cov(np.hstack(self._epochs[chosen])) * kernel, axis=(1, 2))
            for chosen in (self._moving, ~self._moving)
        )
        return self._positions[np.argmin(fist / rest)]


def trained_aucs(session, name):
    """At 7 to 30 Hz. Each run is told by a classifier that was trained on the person's other two."""
    epochs, labels = 1e6 * session.epochs((7, 30)), session.labels
    runs, moving = np.array([index for index, *_ in session.trials]), labels != "T0"

    def held_out(chosen, positive):
        options = {"groups": runs[chosen], "cv": LeaveOneGroupOut(), "method": "decision_function"}
        return auc(
            positive[chosen], cross_val_predict(CLASSIFIERS[name](), epochs[chosen], positive[chosen], **options)
        )

    return held_out(moving, labels == "T1"), held_out(np.ones_like(moving), moving)
