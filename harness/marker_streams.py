"""The same cues in each form that labs send them in."""

import numpy as np

from harness.eeg import RATE
from harness.xdf import Stream, header

CUES = [(1.5, "3"), (5.0, "1234567"), (8.25, "3")]
_TIMES, _LABELS = np.array([time for time, _ in CUES]), sorted({label for _, label in CUES})
_SAMPLE_TIMES = np.arange(12 * RATE) / RATE


def trigger_channel(length=10):
    codes = np.zeros(len(_SAMPLE_TIMES))
    for time, label in CUES:
        codes[round(time * RATE) :][:length] = int(label)
    return codes


def _irregular(form, value, **more):
    rows = [value(label) for _, label in CUES]
    return lambda name, start: Stream(header(name, len(rows[0]), form, **more), rows, start + _TIMES)


def _sampled(form, rows, **more):
    return lambda name, start: Stream(header(name, len(rows[0]), form, RATE, **more), rows, start + _SAMPLE_TIMES)


# Each makes a stream from its name and the time at which the samples start.
KINDS = {
    "text": _irregular("string", lambda label: [label]),
    "numbers as text": _irregular("string", lambda label: [f"{label}.000000"]),
    "integers": _irregular("int32", lambda label: [int(label)]),
    "floats with a made-up rate": _irregular("float32", lambda label: [float(label)], rate=100),
    "a code and a reaction time": _irregular("float32", lambda label: [float(label), 0.4], labels=["code", "rt"]),
    "one-hot": _irregular(
        "float32", lambda label: [-(label == each) for each in _LABELS], kind="annotations", labels=_LABELS
    ),
    "sampled text": _sampled("string", [[f"{code:f}" if code else ""] for code in trigger_channel(1)]),
    "sampled codes": _sampled("int32", trigger_channel().astype(int)[:, None].tolist()),
}
