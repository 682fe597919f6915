"""Left against right imagery by the laterality index, and the delay from a change in the source to the feedback."""

import json
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
import pylsl
from scipy import signal

from benchmarks.report import figure, table
from harness.clients import websocket_messages
from harness.feedback import HANDS_TOML, imagery, indices_by_trial, run_imagery
from harness.processes import Processes, stay_on_loopback, unique
from rtsource import Settings
from rtsource.preprocessing.filters import Rates, band_pass, wide_band

TRIALS, RHYTHM = 60, 10.9  # Hz, between the scenario's two.


def group_delay(sections, sfreq):
    response = signal.sosfreqz(sections, [RHYTHM - 0.01, RHYTHM + 0.01], fs=sfreq)[1]
    return -np.angle(response[1] / response[0]) / (2 * np.pi * 0.02)


def live_delay():
    """The median seconds from a summary's newest sample to a client, for the real processes."""
    with tempfile.TemporaryDirectory() as folder, Processes(Path(folder)) as processes:
        stay_on_loopback(Path(folder))
        processes.simulate(name := unique("imagery"), "--scenario", "motor-imagery")
        service = processes.serve(name, "--config", processes.settings(HANDS_TOML))
        service.wait_for_maps()
        url = service.websocket_url("summary")
        with websocket_messages(url, lambda text: pylsl.local_clock() - json.loads(text)["timestamp"]) as delays:
            time.sleep(10)
    return np.median(delays)


def main():
    mne.set_log_level("error")
    rows, curves = [], {}
    for system in ("vectorview", "eeg64"):
        session = imagery(system, TRIALS)
        frames = run_imagery(*session)[1]
        indices = indices_by_trial(frames, session[2])
        curves[system] = curve = indices.mean(axis=0)
        halfway = 0.045 + 0.05 * np.interp(curve[30:].mean() / 2, np.maximum.accumulate(curve), np.arange(len(curve)))
        right, scanned = np.sum(indices[:, 20:].mean(axis=1) > 0), np.mean([frame.quality.scanned for frame in frames])
        rows.append(
            [
                system,
                f"{right} of {len(indices)}",
                f"{np.mean(indices[:, 20:] > 0):.1%}",
                f"{scanned:.0%}",
                f"{halfway:.2f}",
            ]
        )
    table(["system", "trials right", "single maps right", "scanned", "seconds to half the index"], rows)

    settings = Settings()
    rates = Rates.plan(1000, settings)
    parts = {
        "wide-band filter (group delay)": group_delay(wide_band(rates, settings.mains), rates.sfreq),
        "band filter (group delay)": group_delay(band_pass(settings.band, rates.working), rates.working),
        "short window (half its length)": settings.short_window / 2,
        "waiting for the next map (half a hop)": 0.5 / settings.rate,
        "computation and delivery (measured)": live_delay(),
    }
    table(
        ["part", "ms"],
        [[name, f"{1e3 * seconds:.0f}"] for name, seconds in [*parts.items(), ("sum", sum(parts.values()))]],
    )
    with figure("feedback") as axes:
        for system, curve in curves.items():
            axes.plot(0.045 + 0.05 * np.arange(len(curve)), curve, label=system)
        axes.set(xlabel="seconds after the cue", ylabel="mean laterality towards the cue")
        axes.legend(frameon=False)


if __name__ == "__main__":
    main()
