"""The real recordings, which are not part of the project."""

from functools import cached_property
from pathlib import Path

import mne
import numpy as np
from scipy.spatial import KDTree

from simulators.synthetic import at_rate

RECORDINGS = Path(__file__).parents[2] / "shared" / "recordings"
MISSING = "needs the public recordings in ../shared/recordings"


class Vectorview:
    """A real subject in a real Vectorview: geometry, projectors and noise."""

    def __init__(self, sfreq=200.0, picks="meg"):
        evoked = mne.read_evokeds(RECORDINGS / "vectorview-audvis-ave.fif.gz", 0, verbose="error")
        self.radius, self.center, _ = mne.bem.fit_sphere_to_headshape(evoked.info, verbose="error")
        self.info = at_rate(evoked.pick(picks).info, sfreq)
        layered = "eeg" in self.info.get_channel_types()
        self.sphere = mne.make_sphere_model(self.center, self.radius if layered else None, verbose="error")

    def covariance(self, name="vectorview-cov.fif.gz"):
        whole = mne.read_cov(RECORDINGS / name, verbose="error")
        return whole.pick_channels(self.info.ch_names, verbose="error")

    def forward(self, positions):
        return forward_at(self.info, positions, self.sphere)

    @cached_property
    def bem(self):
        """The subject's three layers, moved to the head frame."""
        to_head = mne.transforms.invert_transform(mne.read_trans(RECORDINGS / "vectorview-trans.fif"))
        surfaces = mne.read_bem_surfaces(RECORDINGS / "vectorview-three-layer-bem.fif", verbose="error")
        for surface in surfaces:
            surface["rr"] = mne.transforms.apply_trans(to_head, surface["rr"])
            surface["nn"] = mne.transforms.apply_trans(to_head, surface["nn"], move=False)
        return mne.make_bem_solution(surfaces, verbose="error")

    def inside_skull(self, positions, margin=0.005):
        skull = self.bem["surfs"][-1]
        nearest = KDTree(skull["rr"]).query(positions)[1]
        return np.einsum("px,px->p", skull["rr"][nearest] - positions, skull["nn"][nearest]) > margin


def forward_at(info, positions, conductor):
    space = mne.setup_volume_source_space(
        pos={"rr": positions, "nn": np.tile([0.0, 0.0, 1.0], (len(positions), 1))}, verbose="error"
    )
    types = set(info.get_channel_types())
    meg = bool(types & {"mag", "grad"})
    return mne.make_forward_solution(info, None, space, conductor, meg=meg, eeg="eeg" in types, verbose="error")
