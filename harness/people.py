"""PhysioNet's EEG Motor Movement/Imagery recordings (Schalk et al. 2004), and what can be added to them."""

import lzma
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal
from scipy.stats import mannwhitneyu

from harness.recordings import RECORDINGS
from rtsource import Imager, Settings
from rtsource.bundled import fsaverage5
from rtsource.head.model import head_model
from simulators.synthetic import rhythm
from simulators.systems import dipole_fields

SFREQ, FRAMES_A_SECOND = 160, 4
EXECUTED, IMAGINED, EYES_OPEN, EYES_CLOSED = (3, 7, 11), (4, 8, 12), 1, 2
HAND_AREAS = np.array([[-0.038, -0.022, 0.056], [0.038, -0.022, 0.056]])  # MNI
HAND_PRESETS = {side: {"preset": f"{side}-hand-motor"} for side in ("left", "right")}
ARTIFACTS = ("blink", "muscle", "pop", "in band, one electrode", "in band, temple", "in band, everywhere")


_LAPLACIANS = (("C3", "F3", "T7", "P3", "CZ"), ("C4", "F4", "T8", "P4", "CZ"))  # Each centre, then its neighbours.


class Run(NamedTuple):
    """`cues` are (seconds, label): T0 is rest, T1 the left fist and T2 the right."""

    info: mne.Info
    samples: np.ndarray
    cues: list


def people_with(run):
    return sorted(int(path.name[1:4]) for path in (RECORDINGS / "people").glob(f"S*R{run:02d}.edf.xz"))


def read_run(person, run):
    with tempfile.TemporaryDirectory() as folder:
        packed = RECORDINGS / "people" / f"S{person:03d}R{run:02d}.edf.xz"
        (path := Path(folder) / "run.edf").write_bytes(lzma.decompress(packed.read_bytes()))
        raw = mne.io.read_raw(path, preload=True, verbose="error")
    samples = raw.get_data()
    recorded = np.flatnonzero(samples.any(axis=0))[-1] + 1  # The files are padded with zeros.
    return Run(
        raw.info, samples[:, :recorded], list(zip(raw.annotations.onset, raw.annotations.description, strict=True))
    )


def template_imager(info, **settings):
    return Imager(info, Settings(head="template", **settings))


def streamed(imager, samples, times=None):
    """The newest frame of each quarter of a second; those between would cost time and say the same."""
    for start in range(0, samples.shape[1], SFREQ // FRAMES_A_SECOND):
        piece = slice(start, start + SFREQ // FRAMES_A_SECOND)
        yield from imager.push(samples[:, piece], None if times is None else times[piece], newest_only=True)


def in_mni(imager, positions):
    return apply_trans(imager.source_space.to_mni, np.asarray(positions))


def mm_from_a_hand_area(position):
    return 1e3 * np.linalg.norm(HAND_AREAS - position, axis=1).min()


@cache
def cap():
    """The head that rtsource fits to these recordings, and the rows that sort its channels into the files' order."""
    head = head_model(read_run(1, EYES_OPEN).info, Settings(head="template"))
    return head, np.argsort(head.sensors.picks)


@cache
def cortical_sources(count=120):
    """Positions and (sources, channels) fields of 1 A m, at random in the upper cortex, pointing anywhere.

    None lies on a grid, and the skull conducts a quarter less than rtsource takes it to.
    """
    (head, rows), rng = cap(), np.random.default_rng(0)
    cortex = np.vstack([vertices for vertices, _ in fsaverage5("white")])
    positions = apply_trans(np.linalg.inv(head.space.to_mni), cortex)
    depths = head.conductor.depth(positions)
    positions = rng.choice(positions[(cortex[:, 2] > 0) & (depths > 0.006) & (depths < 0.035)], count, replace=False)
    scalp, skull, brain = head.conductor.surfaces
    conductor = mne.make_bem_solution([scalp, {**skull, "sigma": 0.75 * skull["sigma"]}, brain], verbose="error")
    directions = rng.standard_normal((count, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    return positions, dipole_fields(head.sensors.info, positions, directions, conductor)[rows].T


def artifact(kind, band, rng):
    """(channels, samples) of one, in volts. Sizes run from harmless to gross."""
    head, rows = cap()
    places = np.array([channel["loc"][:3] for channel in head.sensors.info["chs"]])[rows]

    def around(place):
        distances = np.linalg.norm(places - place, axis=1, keepdims=True)
        return np.exp(-(distances - distances.min()) / 0.04)

    times = np.arange(round(SFREQ * rng.uniform(0.3, 1.5))) / SFREQ
    size, taper = 1e-6 * np.exp(rng.uniform(np.log(10), np.log(300))), signal.windows.tukey(len(times), 0.3)
    tone = size * taper * np.sin(2 * np.pi * rng.uniform(band[0] + 1, band[1] - 1) * times)
    temple = around([rng.choice([-0.09, 0.09]), 0.02, 0.03])
    electrode = np.eye(len(places))[:, [rng.choice(np.flatnonzero(places[:, 2] > 0.07))]]
    match kind:
        case "blink":
            return (100e-6 + size) * around([0, 0.09, 0.02]) * np.hanning(round(0.3 * SFREQ))
        case "muscle":
            shared, own = rng.standard_normal(len(times)), rng.standard_normal((len(places), len(times)))
            return size * temple * taper * (shared + 0.5 * own)
        case "pop":
            return 5 * size * electrode * np.exp(-np.arange(2 * SFREQ) / (0.3 * SFREQ))
        case "in band, one electrode":
            return electrode * tone
        case "in band, temple":
            return temple * tone
        case "in band, everywhere":
            return 0.3 * rng.standard_normal((len(places), 1)) * tone


def with_artifacts(samples, kinds, band, rng, every=6.0):
    """A copy with one artifact every few seconds, of each kind in turn, and for each sample the latest one's kind."""
    spoiled, latest = samples.copy(), np.full(samples.shape[1], "", dtype=object)
    for index, onset in enumerate(np.arange(12, samples.shape[1] / SFREQ - 3, every)):
        start, kind = round((onset + rng.uniform(0, 1)) * SFREQ), kinds[index % len(kinds)]
        added = artifact(kind, band, rng)
        spoiled[:, start : start + added.shape[1]] += added
        latest[start:] = kind
    return spoiled, latest


class Session:
    """A person's runs, streamed one after another through one imager, with the hand presets watched."""

    TRIAL = (0.75, 3.75)  # Seconds after the cue.
    _PAUSE = 200.0  # From one run's start to the next's.

    def __init__(self, person, runs, band, **settings):
        self.runs = [read_run(person, run) for run in runs]
        self.imager = template_imager(self.runs[0].info, band=band, regions=HAND_PRESETS, **settings)
        self.trials = [
            (index, onset, label)
            for index, run in enumerate(self.runs)
            for onset, label in run.cues
            if onset + self.TRIAL[1] < run.samples.shape[1] / SFREQ
        ]
        rows, self.bad_channels = [], []
        for index, run in enumerate(self.runs):
            times = index * self._PAUSE + np.arange(run.samples.shape[1]) / SFREQ
            for onset, label in run.cues:
                self.imager.mark(times[0] + onset, "rest" if label == "T0" else "fist")
            for frame in streamed(self.imager, run.samples, times):
                rows.append([frame.timestamp, bool(frame.quality.flags), *(r.power for r in frame.regions.values())])
                self.bad_channels.append(set(frame.quality.bad_channels))
        self.times, self.flagged, *self._powers = np.transpose(rows)

    @property
    def labels(self):
        return np.array([label for *_, label in self.trials])

    def hand_levels(self):
        """(trials, left and right): the mean log power of the frames whose windows lie in the trial, flagged or not."""
        ages = self.times - np.array([[index * self._PAUSE + onset] for index, onset, _ in self.trials])
        inside = (ages >= self.TRIAL[0] + self.imager.settings.short_window) & (ages <= self.TRIAL[1])
        return inside @ np.log(self._powers).T / inside.sum(axis=1, keepdims=True)

    def epochs(self, band):
        """(trials, channels, samples) after a causal band-pass, for the rivals."""
        sections = signal.butter(3, band, "bandpass", fs=SFREQ, output="sos")
        runs = [signal.sosfilt(sections, run.samples - run.samples[:, :1]) for run in self.runs]
        length = round((self.TRIAL[1] - self.TRIAL[0]) * SFREQ)
        starts = [(index, round((onset + self.TRIAL[0]) * SFREQ)) for index, onset, _ in self.trials]
        return np.array([runs[index][:, start : start + length] for index, start in starts])

    def laplacian_levels(self):
        """As `hand_levels`, from a large Laplacian at C3 and C4."""
        names = [name.strip(".").upper() for name in self.runs[0].info.ch_names]
        weights = np.zeros((2, len(names)))
        for row, (centre, *around) in zip(weights, _LAPLACIANS, strict=True):
            row[names.index(centre)], row[[names.index(name) for name in around]] = 1, -0.25
        return mean_log_power((weights @ self.epochs(self.imager.settings.band))[:, :, None])

    def strongest_decrease(self):
        """In MNI."""
        return in_mni(self.imager, self.imager.positions[np.nanargmin(self.imager.condition_map("fist", "rest"))])


def mean_log_power(outputs):
    """For (trials, sides, filters, samples): over sliding windows of a second, as rtsource's frames are."""
    return np.log(sliding_window_view((outputs**2).sum(axis=2), SFREQ, axis=-1)[:, :, ::8].mean(axis=-1)).mean(axis=-1)


def auc(positive, scores):
    return mannwhitneyu(scores[positive], scores[~positive]).statistic / positive.sum() / (~positive).sum()


def untrained_aucs(levels, labels):
    """For left or right, and for moving or at rest. A fist lowers the opposite side most."""
    moving = labels != "T0"
    return auc(labels[moving] == "T1", (levels[:, 0] - levels[:, 1])[moving]), auc(~moving, levels.sum(axis=1))


def moved_by_artifacts(person, band, seed, seconds=np.inf, **settings):
    """For each frame in which an added artifact moves a hand region by over 3 dB: its kind, and if it is flagged."""
    run, rng = read_run(person, EXECUTED[0]), np.random.default_rng([seed, person])
    samples = run.samples[:, np.arange(run.samples.shape[1]) < seconds * SFREQ]
    spoiled, kinds = with_artifacts(samples, rng.permutation(ARTIFACTS).tolist(), band, rng)
    calm, disturbed = (
        {
            frame.timestamp: frame
            for frame in streamed(template_imager(run.info, band=band, regions=HAND_PRESETS, **settings), data)
        }
        for data in (samples, spoiled)
    )
    return [
        (kinds[round(time * SFREQ)], "artifact" in frame.quality.flags)
        for time, frame in disturbed.items()
        if any(abs(np.log10(frame.regions[side].power / calm[time].regions[side].power)) > 0.3 for side in HAND_PRESETS)
    ]


def rest_against_baseline(person, band, source=None, seconds=60, **settings):
    """`contrast` frames of a rest with open eyes, after its first 15 s as the baseline.

    `source` is one of `cortical_sources`, which then starts at 50 nAm in the middle of the band.
    """
    run = read_run(person, EYES_OPEN)
    imager = template_imager(run.info, band=band, method="contrast", **settings)
    imager.record_baseline(15)
    start = 0
    while imager.baseline.seconds is None:
        imager.push(run.samples[:, start : (start := start + SFREQ // 2)])
    later = run.samples[:, start : seconds * SFREQ]
    if source is not None:
        course = rhythm(np.mean(band), later.shape[1] / SFREQ, SFREQ, np.random.default_rng(source))
        later = later + 50e-9 * np.outer(cortical_sources()[1][source], course)
    return [frame for frame in streamed(imager, later) if frame.timestamp > start / SFREQ + 1]


def behind_with_closed_eyes(person, **settings):
    """The share of maps whose top peak lies behind MNI y = -50 mm."""
    run = read_run(person, EYES_CLOSED)
    imager = template_imager(run.info, **settings)
    return np.mean(in_mni(imager, [frame.peaks[0].position for frame in streamed(imager, run.samples)])[:, 1] < -0.05)
