"""Puts the compiled loops in the kernels' place, once, before any run has its first sample.

Compiling takes seconds and holds the GIL, so the first time, another process does it beside the lead field.
"""

import hashlib
import logging
import os
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

from rtsource import kernels
from rtsource.head.cache import cache_folder
from rtsource.kernels import magnets, maxima, products, samples, scan  # noqa: F401  They list their kernels.
from rtsource.kernels.kernel import KERNELS

log = logging.getLogger(__name__)

_HELPER_SECONDS = 120
_compiling = threading.Lock()


def start_compiling() -> None:
    """As early as it is known that maps will be made. It does not wait."""
    if _compiling.acquire(blocking=False):
        try:
            _helper()
        finally:
            _compiling.release()


def compile_kernels() -> None:
    """Where numba cannot run, the plain forms stay."""
    with _compiling:
        _install()


@cache
def _helper() -> subprocess.Popen[bytes] | None:
    """None if the cache is filled already, or cannot be."""
    folder, is_python = _folder(), Path(sys.executable or "").name.lower().startswith("python")
    can_help = is_python and os.environ.get("NUMBA_DISABLE_JIT", "0") == "0"
    if folder is None or folder.exists() or not can_help:
        return None
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    with suppress(OSError):
        command, quiet = [sys.executable, "-P", "-m", __name__, str(folder)], subprocess.DEVNULL
        return subprocess.Popen(command, stdin=quiet, stdout=subprocess.PIPE, stderr=quiet, env=environment)
    return None


@cache
def _install() -> None:
    if helper := _helper():
        with helper, suppress(subprocess.TimeoutExpired):
            try:
                helper.wait(_HELPER_SECONDS)
            finally:
                helper.kill()
    try:
        loops = _loops(_folder())
    except Exception as error:
        log.warning("numba does not work here (%r), so maps take several times longer; install it again.", error)
    else:
        for kernel, loop in zip(KERNELS, loops, strict=False):
            kernel.in_use = loop


def _loops(folder: Path | None) -> list[Callable[..., Any]]:
    import numba

    if numba.config.DISABLE_JIT:
        return []
    if folder:
        try:
            return [_compiled(kernel.plain, folder) for kernel in KERNELS]
        except Exception:  # It is damaged, or cannot be written. The next start fills it anew.
            shutil.rmtree(folder, ignore_errors=True)
    return [_compiled(kernel.plain, None) for kernel in KERNELS]


def _compiled(plain: Callable[..., Any], folder: Path | None) -> Callable[..., Any]:
    import numba

    from rtsource.kernels.loops.declare import OPTIONS, SIGNATURES

    function = getattr(import_module(plain.__module__.replace("kernels", "kernels.loops")), plain.__name__)
    loop = numba.njit(function, **OPTIONS)
    if folder:
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            loop.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
    for signature in SIGNATURES[function]:
        loop.compile(signature)
    loop.disable_compile()
    return loop


@cache
def _folder() -> Path | None:
    """It is named for all of the sources, since numba notices a change only in a loop's own file."""
    try:
        sources = [(path, path.stat().st_mtime) for path in sorted(Path(kernels.__file__).parent.rglob("*.py"))]
        digest = hashlib.sha256(repr((sys.version, metadata.version("numba"), sources)).encode())
        cache_folder().mkdir(parents=True, exist_ok=True)
        folder = cache_folder().absolute() / f"kernels-{digest.hexdigest()[:16]}"
        if not folder.exists():
            tempfile.TemporaryFile(dir=folder.parent).close()
    except (OSError, metadata.PackageNotFoundError):
        return None
    return folder


def _fill(folder: Path) -> None:
    """The helper's work. The folder appears whole."""
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix="compiling-") as workshop:
        for kernel in KERNELS:
            print(kernel.plain.__name__, flush=True)  # It fails, and so ends this, once the parent has gone.
            _compiled(kernel.plain, Path(workshop, folder.name))
        Path(workshop, folder.name).rename(folder)


if __name__ == "__main__":
    _fill(Path(sys.argv[1]))
    os._exit(0)  # Unloading numba would keep the parent waiting.
