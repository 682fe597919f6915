"""How often a map's top peak has p < 0.05: on noise alone, and with a source that stays on."""

import numpy as np

from benchmarks.report import table
from benchmarks.streams import SFREQ, Array, in_parallel, lab_for, push
from rtsource import Imager, Settings
from simulators.synthetic import rhythm, simulate

RUNS, SECONDS, BASELINE, SOURCES = 6, 70, 15, 16
BANDS = ((4, 8), (8, 13), (15, 25))
NOISES = {
    "Vectorview, real noise covariance": Array(),
    "60 EEG, real noise covariance": Array("eeg"),
    "`axial160`": ("axial160", {}),
    "`eeg64`, `slope_spread = 0.6`": ("eeg64", {"slope_spread": 0.6}),
}


def share_significant(frames):
    return np.mean([frame.peaks[0].p < 0.05 for frame in frames if not frame.quality.flags])


def false_alarms(case):
    name, band, method, seed = case
    settings, noise = {"band": band, "method": method, "rate": 2}, NOISES[name]
    if isinstance(noise, Array):
        session = lab_for(noise).session(**settings)[0]
        session.experiment.record_baseline(BASELINE)
        return share_significant(
            push(session, lab_for(noise).noise(SECONDS, np.random.default_rng([19, seed])), 0, SECONDS)
        )
    info, samples = simulate(noise[0], SECONDS, SFREQ, sources=[], noise=noise[1], seed=100 + seed)
    imager = Imager(info, Settings(**settings))
    imager.record_baseline(BASELINE)
    return share_significant(imager.push(samples))


def detections(seed):
    """For 20 nAm from the start: the share of maps with a significant peak within 10 mm."""
    lab, rng = lab_for(Array()), np.random.default_rng([23, seed])
    (truth,), (field,) = lab.dipoles(1, rng)
    samples = lab.noise(40, rng) + 20 * np.outer(field, rhythm(rng.uniform(8.7, 12.3), 40, SFREQ, rng))
    peaks = [frame.peaks[0] for frame in push(lab.session(rate=2)[0], samples, 0, 40) if not frame.quality.flags]
    return np.mean(
        [(peak.p < 0.05, peak.p < 0.05 and np.linalg.norm(peak.position - truth) < 0.01) for peak in peaks], axis=0
    )


def main():
    columns = [*((band, "pseudo-z") for band in BANDS), (BANDS[1], "contrast")]
    cases = [(name, *column, seed) for name in NOISES for column in columns for seed in range(RUNS)]
    shares = np.reshape(in_parallel(false_alarms, cases), (len(NOISES), len(columns), RUNS)).mean(axis=2)
    table(
        ["noise alone", *(f"`{method}`, {low}-{high} Hz" for (low, high), method in columns)],
        [[name, *(f"{share:.1%}" for share in row)] for name, row in zip(NOISES, shares, strict=True)],
    )
    found = np.mean(in_parallel(detections, range(SOURCES)), axis=0)
    table(["Vectorview", "p < 0.05", "and within 10 mm"], [["20 nAm", *(f"{share:.1%}" for share in found)]])


if __name__ == "__main__":
    main()
