"""Eight hours of data through one engine, with an artifact every ten minutes, against a fresh computation by MNE."""

import sys

import mne
import numpy as np

from benchmarks.report import table
from rtsource import Imager, Settings
from simulators.systems import dipole_fields
from tests.support.recordings import Vectorview
from tests.support.reference import covariances, mne_filters, mne_map
from tests.support.synthetic import coloured_noise, cortical_dipoles, difference, rhythm

SFREQ, PIECE = 100, 600  # Seconds.


def main(hours=8):
    mne.set_log_level("error")
    head, rng = Vectorview(SFREQ, "eeg"), np.random.default_rng(0)
    noise_cov, forward = head.covariance(), head.forward(cortical_dipoles(200, head.center, rng, (0.01, 0.075))[0])
    field = dipole_fields(head.info, *cortical_dipoles(1, head.center, rng), head.sphere)
    # Nothing is cleaned, so that the artifacts pass through the incremental steps.
    settings = Settings(rate=4, exact=True, clean=False)
    imager, maps = Imager(head.info, settings, forward=forward, noise_cov=noise_cov), 0
    for _ in range(round(3600 * float(hours) / PIECE)):
        samples = coloured_noise(noise_cov.data, PIECE, SFREQ, rng) + 100e-9 * field * rhythm(10.3, PIECE, SFREQ, rng)
        samples[:, 1000:1030] += 1000 * samples.std() * rng.standard_normal((len(samples), 1))
        frames = imager.push(samples)
        maps += len(frames)

    long, short = covariances(samples[:, -120 * SFREQ :], SFREQ, settings)
    fresh = mne_map(mne_filters(head.info, forward, long, noise_cov, frames[-1].quality), short, head.info)
    row = [f"{frames[-1].timestamp / 3600:.1f}", f"{maps:,}", f"{difference(frames[-1].values, fresh):.1e}"]
    table(["hours", "maps", "largest difference, over the peak"], [row])


if __name__ == "__main__":
    main(*sys.argv[1:])
