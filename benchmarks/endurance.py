"""Eight hours of data through one engine, with an artifact every ten minutes, against fresh computations by MNE."""

import sys

import mne
import numpy as np

from benchmarks.report import table
from harness.recordings import Vectorview
from harness.reference import covariances, mne_filters, mne_map
from harness.scoring import difference
from rtsource import Imager, Settings
from simulators.synthetic import coloured_noise, cortical_dipoles, rhythm
from simulators.systems import dipole_fields

SFREQ, PIECE = 100, 600  # Seconds.
CHECKS = 5  # Of each piece's maps, at random, so that they fall at every distance from a refresh.


def main(hours=8):
    mne.set_log_level("error")
    head, rng = Vectorview(SFREQ, "eeg"), np.random.default_rng(0)
    noise_cov, forward = head.covariance(), head.forward(cortical_dipoles(200, head.center, rng, (0.01, 0.075))[0])
    field = dipole_fields(head.info, *cortical_dipoles(1, head.center, rng), head.sphere)
    # Nothing is cleaned, so that the artifacts pass through the incremental steps.
    settings = Settings(rate=4, exact=True, clean=False)
    imager, maps, differences = Imager(head.info, settings, forward=forward, noise_cov=noise_cov), 0, []
    for piece in range(round(3600 * float(hours) / PIECE)):
        samples = coloured_noise(noise_cov.data, PIECE, SFREQ, rng) + 100e-9 * field * rhythm(10.3, PIECE, SFREQ, rng)
        samples[:, 1000:1030] += 1000 * samples.std() * rng.standard_normal((len(samples), 1))
        frames = imager.push(samples)
        maps += len(frames)
        # A fresh computation needs a minute for its filters to settle and its window to fill.
        for frame in rng.choice(frames[4 * 60 :], CHECKS, replace=False):
            end = round((frame.timestamp - piece * PIECE) * SFREQ) + 1
            long, short = covariances(samples[:, :end], SFREQ, settings)
            fresh = mne_map(mne_filters(head.info, forward, long, noise_cov, frame.quality), short, head.info)
            differences.append(difference(frame.values, fresh))

    row = [f"{frames[-1].timestamp / 3600:.1f}", f"{maps:,}", len(differences)]
    table(
        ["hours", "maps", "compared", "median difference, over the peak", "largest"],
        [[*row, f"{np.median(differences):.1e}", f"{max(differences):.1e}"]],
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
