import os
import signal
import tempfile
from pathlib import Path

import mne
import numpy as np
import pytest

from harness.mosquitto import MOSQUITTO
from harness.processes import Processes, stay_on_loopback
from harness.recordings import MISSING, RECORDINGS, Vectorview


def remembered(solve):
    """A BEM takes nine seconds, and many tests have the same head."""
    known = {}

    def solved(surfaces, **options):
        key = tuple(np.asarray(own[part]).tobytes() for own in surfaces for part in ("rr", "tris", "sigma"))
        if key not in known:
            known[key] = solve(surfaces, **options)
        return known[key].copy()

    return solved


def pytest_configure(config):
    folder = tempfile.TemporaryDirectory(prefix="rtsource-tests-")
    config.add_cleanup(folder.cleanup)
    stay_on_loopback(Path(folder.name))
    if not hasattr(config, "workerinput"):  # The workers inherit it, and so share their lead fields.
        os.environ["RTSOURCE_CACHE"] = folder.name
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Each worker's idle threads would spin on the other's core.
        os.environ.setdefault("MNE_USE_NUMBA", "false")  # As the command does.
    for name in ("RTSOURCE_TOKEN", "RTSOURCE_READ_TOKEN", "RTSOURCE_LOG", "RTSOURCE_MQTT_PASSWORD"):
        os.environ.pop(name, None)
    mne.set_log_level("error")
    mne.make_bem_solution = remembered(mne.make_bem_solution)
    # A background job ignores SIGINT, and the processes that the tests interrupt would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def recordings():
    if not RECORDINGS.is_dir():
        pytest.skip(MISSING)
    return RECORDINGS


@pytest.fixture(scope="session")
def vectorview(recordings):
    return Vectorview()


@pytest.fixture(scope="session")
def needs_mosquitto():
    if MOSQUITTO is None:
        pytest.skip("needs Mosquitto")


@pytest.fixture
def processes(tmp_path):
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture(scope="module")
def module_processes(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("processes")) as started:
        yield started
