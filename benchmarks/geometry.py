"""What the head model is worth: EEG from the subject's three-layer BEM, imaged with three different heads."""

import numpy as np

from benchmarks.report import table
from benchmarks.streams import SFREQ, Array, in_parallel, lab_for, push
from harness.recordings import RECORDINGS
from harness.scoring import error_mm
from simulators.synthetic import rhythm

TRIALS, SECONDS, MOMENT = 40, 14, 100
HEADS = {
    "sphere": {},
    "template": {"head": "template"},
    "the subject's BEM": {
        "bem": RECORDINGS / "vectorview-three-layer-bem.fif",
        "trans": RECORDINGS / "vectorview-trans.fif",
    },
}


def errors(name):
    lab, rng, found = lab_for(Array("eeg")), np.random.default_rng(17), []
    for truth, field in zip(*lab.dipoles(TRIALS, rng, (0.045, 0.07), bem=True), strict=True):
        samples = lab.noise(SECONDS, rng) + MOMENT * np.outer(field, rhythm(10.3, SECONDS, SFREQ, rng))
        session, positions = lab.session(rate=1, prune="off", **HEADS[name])
        found.append(error_mm(positions, push(session, samples, 0, SECONDS, newest_only=True)[-1].values, truth))
    return np.array(found)


def main():
    rows = [
        [name, f"{np.median(mm):.1f}", f"{np.percentile(mm, 90):.1f}", f"{np.mean(mm < 10):.0%}"]
        for name, mm in zip(HEADS, in_parallel(errors, HEADS), strict=True)
    ]
    table(["imaged with", "median error (mm)", "90th percentile", "within 10 mm"], rows)


if __name__ == "__main__":
    main()
