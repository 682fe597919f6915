"""The simulations of Cheng (2005) and Sekihara et al. (2002), as streams."""

import mne
import numpy as np

from harness.recordings import forward_at
from rtsource import Imager, Settings
from simulators.synthetic import at_rate
from simulators.systems import HEAD_CENTER, dipole_fields, system_named

SPHERE = mne.make_sphere_model(HEAD_CENTER, None, verbose="error")


class Cheng:
    """Section 4.1.3, with its one second of control and of activity each repeated under fresh noise.

    Its 3,000 noise dipoles of 10 nAm are white up to 500 Hz, so a fifth of their power lies under our Nyquist.
    """

    SFREQ, SECONDS = 200, 20
    POSITIONS = HEAD_CENTER + np.array(
        [[-0.0412, 0.0113, 0.0531], [-0.0208, 0.0036, 0.0607], [0.0427, -0.0231, 0.0452]]
    )

    def __init__(self):
        rng = np.random.default_rng(0)
        self.info = at_rate(system_named("vectorview"), self.SFREQ)
        cube = rng.uniform(-0.08, 0.08, (7000, 3))
        positions = HEAD_CENTER + cube[np.linalg.norm(cube, axis=1) < 0.08][:3000]
        directions = rng.standard_normal((3000, 3))
        fields = dipole_fields(self.info, positions, directions / np.linalg.norm(directions, axis=1, keepdims=True))
        self._background = 1e-9 * np.sqrt(self.SFREQ / 1000) * np.linalg.qr(fields.T, "r").T
        self._sensor_noise = np.array([[{"grad": 3e-13, "mag": 3e-15}[kind]] for kind in self.info.get_channel_types()])
        time = np.arange(self.SFREQ * self.SECONDS) / self.SFREQ % 1

        def two_tones(first, second, phase=0.0):
            return np.sin(2 * np.pi * np.where(time < 0.5, first, second) * time + phase)

        smear = 5 * np.sqrt(self.SFREQ / 1000) * rng.standard_normal(len(time))
        self.courses = 1e-9 * np.array(
            [50 * two_tones(10, 15), 10 * two_tones(10, 15, np.pi / 4) + smear, 50 * two_tones(16, 7)]
        )

    def imager(self, orientations, rng, points, background_nam=10, **settings):
        """After the control and the active period, for as many of the sources as have `orientations`."""
        count, length = len(orientations), self.courses.shape[1]
        samples = background_nam * self._background @ rng.standard_normal((306, 2 * length))
        samples += self._sensor_noise * rng.standard_normal(samples.shape)
        samples[:, length:] += dipole_fields(self.info, self.POSITIONS[:count], orientations) @ self.courses[:count]
        info = mne.create_info([*self.info.ch_names, "source 1"], self.SFREQ, [*self.info.get_channel_types(), "misc"])
        windows = {
            "short_window": self.SECONDS / 4,
            "long_window": 2 * self.SECONDS,
            "analysis_window": self.SECONDS - 1,
        }
        settings = Settings(
            band=(1, 20), rate=0.5, reference="source 1", clean=False, exact=True, **windows, **settings
        )
        imager = Imager(info, settings, forward=forward_at(self.info, points, SPHERE))
        self.samples = np.vstack([samples, np.append(np.zeros(length), self.courses[0])])
        return imager


class Sekihara:
    """Section IV: 37 axial gradiometers over three sources, with its 400 ms repeated under fresh noise."""

    SFREQ, REPEATS = 1000, 45
    # The paper's frame, in centimetres, has the sphere's centre at (1, 0, -11).
    POSITIONS = HEAD_CENTER + (np.array([[1, -1, -6], [1, 1, -6], [1, 1.6, -7.2]]) - [1, 0, -11]) / 100
    ORIENTATIONS = np.array([[1, 0, 0], [0.7, 0.7, 0], [0, 0.7, 0.7]])

    def __init__(self):
        self.info = mne.create_info(37, self.SFREQ, "mag")
        rings = [
            (ring * 0.18, 2 * np.pi * step / max(1, 6 * ring)) for ring in range(4) for step in range(max(1, 6 * ring))
        ]
        for channel, (polar, azimuth) in zip(self.info["chs"], rings, strict=True):
            normal = np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)])
            across = np.array([-np.sin(azimuth), np.cos(azimuth), 0])
            position = HEAD_CENTER + [-0.01, 0, -0.012] + 0.122 * normal
            channel["loc"] = np.concatenate([position, across, np.cross(normal, across), normal])
            channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_MAGNES_GRAD
        self.info["dev_head_t"] = mne.Transform("meg", "head")
        self._fields = dipole_fields(self.info, self.POSITIONS, self.ORIENTATIONS)
        self._forward = forward_at(self.info, self.POSITIONS, SPHERE)

    def courses(self, correlation):
        """Equations 33 and 34 and table II, with the first mixed to correlate with the second in the band."""
        time = np.arange(400 * self.REPEATS) % 400.0
        first, second, third = (
            np.exp(-(((time - middle) / width) ** 2)) * np.sin(2 * np.pi * frequency * (time - shift))
            for width, middle, frequency, shift in (
                (67.8, 219, 0.0095, 139),
                (105.3, 246, 0.0158, 123),
                (np.inf, 0, 0.0228, 100),
            )
        )
        first = first - second * (first @ second) / (second @ second)
        first, second = first / first.std(), second / second.std()
        return 20e-9 * np.array([np.sqrt(1 - correlation**2) * first + correlation * second, second, third])

    def run(self, correlation, snr=4):
        """The last two seconds' frames, with regions at the first two sources, and those sources' true courses."""
        courses = self.courses(correlation)
        fields = self._fields @ courses
        samples = fields + fields.std() / snr * np.random.default_rng(0).standard_normal(fields.shape)
        regions = {
            name: {"center": position, "radius": 0.001} for name, position in zip("ab", self.POSITIONS, strict=False)
        }
        windows = {"short_window": 0.4, "long_window": 16, "analysis_window": 1, "rate": 2.5}
        settings = Settings(
            band=(3, 35),
            regularization=1e-3,
            regions=regions,
            pairs={"ab": ("a", "b")},
            clean=False,
            exact=True,
            **windows,
        )
        self.settings = settings
        return Imager(self.info, settings, forward=self._forward).push(samples)[-5:], courses[:2]
