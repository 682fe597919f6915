"""MUCA beside ICA, on three simulated responses that overlap in time."""

from itertools import product

import mne
import numpy as np

from benchmarks.report import table
from benchmarks.streams import in_parallel
from harness.evoked import SCENARIO, averaged, epochs_of, matches, tones

SEEDS = range(40, 46)
ICA_COMPONENTS = (3, 10, 25)


def one(case):
    """The worst source's correlation by MUCA and by each ICA, its dipole's error in mm, and MUCA's count."""
    mne.set_log_level("error")
    raw = tones.__wrapped__(*case)
    imager = averaged(raw, grid=7)
    found, channels, epochs = imager.components("tone"), imager.evoked("tone").channels, epochs_of(raw)
    order, ours = matches(np.array([own.topography for own in found]), raw.info, channels)
    places = [own.source.position for own in found] + [(np.inf,) * 3] * 3
    error = max(
        np.linalg.norm(np.subtract(places[at], true.position)) for at, true in zip(order, SCENARIO.sources, strict=True)
    )
    theirs = []
    for count in ICA_COMPONENTS:
        ica = mne.preprocessing.ICA(count, rng=0, max_iter=400).fit(epochs.copy().crop(0, 0.3).apply_proj())
        theirs.append(matches((ica.get_components() * ica.pre_whitener_).T, raw.info, ica.ch_names)[1].min())
    return ours.min(), max(theirs), 1e3 * error, len(found)


def main():
    rows = []
    for system, trials in product(("axial160", "eeg64"), (100, 300)):
        ours, theirs, errors, counts = np.transpose(in_parallel(one, [(system, trials, seed) for seed in SEEDS]))
        figures = [f"{np.median(own):.3f} ({own.min():.3f})" for own in (ours, theirs)]
        rows.append([system, trials, *figures, f"{np.median(errors):.1f}", f"{np.sum(counts == 3)} of {len(counts)}"])
    table(["system", "trials", "MUCA", "FastICA", "MUCA's worst dipole (mm)", "counted three"], rows)


if __name__ == "__main__":
    main()
