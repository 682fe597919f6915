"""The first release's code beside today's, to be run in processes of their own."""

import os
import subprocess
import tarfile
from io import BytesIO
from pathlib import Path

FIRST_RELEASE = "66d7927"
CHECKOUT = Path(__file__).parents[1]


def unpacked(folder, commit=FIRST_RELEASE):
    archive = subprocess.run(["git", "archive", commit], cwd=CHECKOUT, capture_output=True, check=True, timeout=60)
    with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
        files.extractall(folder / commit, filter="data")
    return folder / commit


def environment(code, threads=1):
    """For a process that is to import rtsource from this folder."""
    limits = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), str(threads))
    return {**os.environ, **limits, "PYTHONPATH": str(code), "MNE_USE_NUMBA": "false"}
