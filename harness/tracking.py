"""Real coil signals, and a simulated head that moves as a real one did, which tests and benchmarks share."""

from functools import cache

import mne
import numpy as np
from mne.io.constants import FIFF

from harness.recordings import RECORDINGS
from rtsource import Imager, Settings
from rtsource.head.tracking.poses import degrees_between
from rtsource.sensors.array import cortex_movement
from simulators.headset import Headset
from simulators.scenario import Scenario
from simulators.synthetic import LEFT, at_rate, record
from simulators.systems import system_named

TRACE = RECORDINGS / "head-motion" / "test_move_anon_raw.pos"
TONES = (83, 143, 203, 263)


@cache
def with_and_without_movement(system="vectorview", place=LEFT, seconds=26, seed=0, sfreq=600):
    """The moving headset, its samples, and the samples of the same brain in a head that keeps still, without coils."""
    info, scenario = at_rate(system_named(system), sfreq), {"sources": [{"name": "s", "position": place}], "seed": seed}
    moving = Headset(info, Scenario.model_validate({**scenario, "head": {"coils": TONES, "positions": TRACE}}))
    return moving, record(moving, seconds)[0], record(Headset(info, Scenario.model_validate(scenario)), seconds)[0]


def frames_of(info, samples, place=LEFT, **settings):
    imager = Imager(info, Settings(**{"regions": {"s": {"center": place, "radius": 0.012}}, **settings}))
    return [frame for frame in imager.push(samples) if frame.timestamp > 4]


def errors(frames, still, place=LEFT):
    """For each map, the peak's distance in mm, and the share by which the region's moment is off."""
    moments = [np.sqrt([frame.regions["s"].power for frame in own]) for own in (frames, still)]
    distances = np.linalg.norm([frame.peaks[0].position for frame in frames] - np.array(place), axis=1)
    return 1e3 * distances, moments[0] / moments[1] - 1


def real_recordings():
    """By system, a recording with real coil signals, and the settings that it needs."""
    folder = RECORDINGS / "head-motion"
    phantom = mne.io.read_raw_artemis123(next(folder.glob("Artemis*.bin")), pos_fname=next(folder.glob("Phantom*.pos")))
    phantom.info["dig"][:] = [
        own for own in phantom.info["dig"] if own["coord_frame"] == FIFF.FIFFV_COORD_HEAD
    ]  # For MNE.
    # This header holds each coil's measured field, but not its frequency.
    info = mne.io.read_info(RECORDINGS / "vectorview-audvis-ave.fif.gz")
    info = mne.pick_info(info, mne.pick_types(info, meg=True))
    coils = info["hpi_meas"][-1]["hpi_coils"]
    for coil, tone in zip(coils, (83, 103, 143, 163), strict=True):
        coil["coil_freq"] = tone
    waves = [
        np.outer(coil["slopes"], np.sin(2 * np.pi * coil["coil_freq"] * np.arange(900) / info["sfreq"]))
        for coil in coils
    ]
    sizes = np.where(np.array(info.get_channel_types()) == "mag", 1e-13, 2e-12)[:, None]
    vectorview = mne.io.RawArray(sum(waves) + sizes * np.random.default_rng(0).standard_normal(waves[0].shape), info)
    return {"Artemis": phantom, "Vectorview": vectorview, "CTF": mne.io.read_raw_ctf(next(folder.glob("*.ds")))}


def beside_mne(raw):
    """Each map's head position less MNE's: the millimetres by which the cortex differs, and the degrees."""
    if any(name.startswith("HLC") for name in raw.ch_names):
        places = mne.chpi.extract_chpi_locs_ctf(raw)
    else:
        places = mne.chpi.compute_chpi_locs(raw.info, mne.chpi.compute_chpi_amplitudes(raw, t_step_min=0.2))
    limit = raw.info["hpi_results"][-1].get("dist_limit", 0.005)
    shifts, turns, times = mne.chpi.head_pos_to_trans_rot_t(
        mne.chpi.compute_head_pos(raw.info, places, limit, weighted=True)
    )
    # From a wrong place, so that nothing is right by default.
    wrong = raw.info["dev_head_t"]["trans"].copy()
    wrong[:3, 3] += [0.004, -0.003, 0.005]
    imager = Imager(raw.info, Settings(head_tracking=True, device_to_head=wrong.tolist(), grid=20, short_window=0.5))
    differences = []
    for frame in imager.push(raw.get_data()):
        ours, theirs = np.array(frame.head.device_to_head), np.eye(4)
        newest = max(0, np.searchsorted(times, frame.timestamp - 0.05 + raw.first_time) - 1)
        theirs[:3, :3], theirs[:3, 3] = turns[newest], shifts[newest]
        differences.append((1e3 * cortex_movement(ours, theirs), degrees_between(ours, theirs)))
    return np.array(differences)
