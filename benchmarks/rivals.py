"""MNE's ways to image a stream. Each is told the noise, as the covariance of a baseline."""

import mne
import numpy as np

from benchmarks.streams import SFREQ
from harness.recordings import forward_at
from harness.reference import as_covariance, mne_map
from rtsource import Settings
from rtsource.head.model import head_model


class Rivals:
    """`baseline` is wide-band; `in_band` arguments are (channels, samples) at the same rate."""

    def __init__(self, lab, positions, baseline):
        self._info = lab.info
        sphere = head_model(lab.info, Settings()).conductor  # The one that rtsource images with.
        self._forward = forward_at(lab.info, positions, sphere.for_mne("eeg" in lab.info.get_channel_types()))
        self._noise = as_covariance(np.cov(baseline), lab.info)
        identity = mne.EvokedArray(np.eye(len(baseline)), lab.info)
        inverse = mne.minimum_norm.make_inverse_operator(lab.info, self._forward, self._noise, loose=1, depth=None)
        kernels = {
            # A vector filter, since noise alone cannot tell it a source's orientation.
            "LCMV frozen": mne.beamformer.apply_lcmv(identity, self._lcmv(self._noise, "vector")).data,
            "sLORETA": mne.minimum_norm.apply_inverse(identity, inverse, 1 / 9, "sLORETA", pick_ori="vector").data,
        }
        self._kernels = {name: kernel.real.astype(np.float32) for name, kernel in kernels.items()}

    def _lcmv(self, covariance, pick_ori):
        meg = "eeg" not in self._info.get_channel_types()
        return mne.beamformer.make_lcmv(
            self._info,
            self._forward,
            covariance,
            0.05,
            self._noise,
            pick_ori=pick_ori,
            weight_norm="unit-noise-gain-invariant",
            reduce_rank=meg,
        )

    def fixed(self, in_band, ends):
        """For each fixed filter, (windows, points): its power in the seconds that end at the samples `ends`."""
        start = ends[0] - round(SFREQ)
        samples = in_band[:, start : ends[-1]].astype(np.float32)
        ages = np.subtract.outer(ends, start + np.arange(samples.shape[1]))
        windows = ((ages > 0) & (ages <= SFREQ)).astype(np.float32)
        return {
            name: windows @ sum((kernel[:, axis] @ samples) ** 2 for axis in range(kernel.shape[1])).T
            for name, kernel in self._kernels.items()
        }

    def refitted(self, wide, in_band, end):
        """With filters from the same 30 s that rtsource has, for the second that ends at the sample `end`."""
        filters = self._lcmv(as_covariance(np.cov(wide[:, end - round(30 * SFREQ) : end]), self._info), "max-power")
        return mne_map(filters, np.cov(in_band[:, end - round(SFREQ) : end]), self._info)
