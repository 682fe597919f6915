"""Hong and Jun's (2012) section 4 on a real 160-channel Yokogawa array: how many points each screen keeps."""

import time

import mne
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.report import table
from harness.recordings import RECORDINGS, forward_at
from harness.reference import plain_lead_field
from rtsource import Settings
from rtsource.covariance.loading import wide_loading
from rtsource.head.conductors.mne_gain import by_point
from rtsource.imaging.screen.screens import PAPERS_THRESHOLD, SCREENS, Evidence, papers_samples
from rtsource.imaging.screen.threshold_fit import fit_threshold
from simulators.systems import dipole_fields

SAMPLES, REPEATS = 500, 10
FIRST, SECOND = np.array([-0.037, -0.036, 0.05]), np.array([0.033, 0.041, 0.043])
CASES = [
    ("SNR 0.1", "4,400", {"snr": 0.1}),
    ("SNR 1", "3,000", {}),
    ("SNR 4", "2,300", {"snr": 4}),
    *((f"correlation {value}", "as SNR 1", {"correlation": value}) for value in (0.1, 0.6, 0.9)),
    *((f"first source at z = {100 * z:g} cm", "slightly fewer", {"z": z}) for z in (0.029, 0.008)),
    *((f"first source {100 * size:g} cm wide", "as SNR 1", {"diameter": size}) for size in (0.02, 0.05)),
]


class Setup:
    """The sphere's centre is the helmet's. The lattice fills the paper's box, where that is inside the head."""

    def __init__(self):
        self.info = mne.io.read_raw(RECORDINGS / "yokogawa160.con").pick("mag").info
        coils = np.array([channel["loc"][:3] for channel in self.info["chs"]])
        fit = np.linalg.lstsq(np.column_stack([2 * coils, np.ones(len(coils))]), (coils**2).sum(axis=1))[0]
        self.info["dev_head_t"] = mne.Transform("meg", "head", mne.transforms.translation(*-fit[:3]))
        self.sphere = mne.make_sphere_model((0, 0, 0), None)
        axis = (np.arange(-16, 16) + 0.5) * 0.0055
        lattice = np.stack(np.meshgrid(axis, axis, axis[axis > -0.02]), axis=-1).reshape(-1, 3)
        self.positions = lattice[np.argsort(np.linalg.norm(lattice, axis=1), kind="stable")[:10_000]]
        gain = by_point(forward_at(self.info, self.positions, self.sphere))
        self.lead = plain_lead_field(gain, self.positions)

    def field(self, centre, diameter=0.0):
        axis = np.linspace(-diameter / 2, diameter / 2, 7 if diameter else 1)
        disc = np.array([(x, y, 0) for x in axis for y in axis if np.hypot(x, y) <= diameter / 2 + 1e-9])
        return dipole_fields(self.info, centre + disc, np.tile([1.0, 0, 0], (len(disc), 1)), self.sphere).mean(axis=1)

    def windows(self, snr=1.0, correlation=0.0, z=FIRST[2], diameter=0.0):
        """Whitened windows with fresh noise each, and the points nearest to the sources."""
        sources = np.array([[*FIRST[:2], z], SECOND])
        phase = np.linspace(0, 1, SAMPLES)
        courses = np.exp(-2 * phase)[:, None] * np.sin(2 * np.pi * np.outer(phase, [5, 9]))
        one, other = np.linalg.qr(courses)[0].T
        signal = np.outer(self.field(sources[0], diameter), one)
        signal += np.outer(self.field(sources[1]), correlation * one + np.sqrt(1 - correlation**2) * other)
        noise = np.random.default_rng(0).standard_normal((REPEATS, *signal.shape))
        noise *= np.linalg.norm(signal) / np.sqrt(snr * signal.size)
        nearest = np.linalg.norm(self.positions[:, None] - sources, axis=2).argmin(axis=0)
        return self.lead.whitener @ (signal + noise), nearest


def screened(lead, name, threshold, windows, nearest):
    """The mean number of points kept, the share of sources among them, and the milliseconds taken."""
    # The safe screen's second test needs a long window: here, all the repeats of the trial.
    outcomes, inverse = [], wide_loading(Settings()).inverse(np.cov(np.hstack(windows)))
    for window in windows:
        screen = SCREENS[name](lead, threshold)
        start = time.perf_counter()
        patches, hidden = screen.select(Evidence(window, 0.0, np.empty(0, int), inverse))
        milliseconds = 1e3 * (time.perf_counter() - start)
        kept = np.setdiff1d(lead.geometry.members[patches], hidden)
        outcomes.append((len(kept), np.isin(nearest, kept).mean(), milliseconds))
    return np.mean(outcomes, axis=0)


def main():
    mne.set_log_level("error")
    setup = Setup()
    refitted = fit_threshold(setup.lead.columns, SAMPLES, papers_samples, 150, lambda share: None)
    screens = {
        "`paper`": ("paper", PAPERS_THRESHOLD),
        "`paper-spatiotemporal`": ("paper-spatiotemporal", PAPERS_THRESHOLD),
        "`paper`, refitted": ("paper", refitted),
        "`safe`": ("safe", PAPERS_THRESHOLD),
    }
    rows, times = [], []
    for name, published, case in CASES:
        problem = setup.windows(**case)
        results = [screened(setup.lead, *screen, *problem) for screen in screens.values()]
        cells = [f"{count:,.0f}" + (f" (loses {1 - share:.0%})" if share < 1 else "") for count, share, _ in results]
        rows.append([name, published, *cells])
        times.append([milliseconds for *_, milliseconds in results])
    rows.append(["ms for the screen", "150", *(f"{ms:.1f}" for ms in np.mean(times, axis=0))])
    table(["case", "published", *screens], rows)
    print(f"Refitted: alpha {refitted.alpha:.3f}, beta {refitted.beta:.3g}")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
