"""The cache of compiled loops, each time in a new process."""

import json
import os
import platform
import shutil
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from rtsource.kernels.cores import share_out
from rtsource.kernels.kernel import KERNELS
from rtsource.run import compiler

PROGRAM = """
import json, numpy as np
from rtsource.kernels.kernel import KERNELS
from rtsource.kernels.products import product
from rtsource.run.compiler import compile_kernels
compile_kernels()
matrix, block = np.random.default_rng(0).standard_normal((2, 37, 37))
assert np.allclose(product(matrix.T, block), matrix.T @ block)
loops = [kernel.in_use for kernel in KERNELS if kernel.in_use is not kernel.plain]
print(json.dumps([len(loops), sum(bool(loop.stats.cache_misses) for loop in loops)]))
"""


def loops_and_compiled(cache, before="", **environment):
    environment = {**os.environ, "RTSOURCE_CACHE": str(cache), **environment}
    command = [sys.executable, "-c", before + PROGRAM]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


@pytest.fixture
def filled(tmp_path):
    compiler.compile_kernels()
    return shutil.copytree(compiler._folder(), tmp_path / compiler._folder().name)


def test_a_later_start_compiles_nothing(filled):
    assert loops_and_compiled(filled.parent) == ([len(KERNELS), 0], "")


def test_a_damaged_cache_is_cleared_and_the_run_goes_on(filled):
    for file in filled.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    assert loops_and_compiled(filled.parent) == ([len(KERNELS)] * 2, "")
    assert not filled.exists()


def test_it_compiles_for_a_processor_without_wide_vectors_where_nothing_can_be_cached(tmp_path):
    (tmp_path / "file").touch()
    plainest = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    assert loops_and_compiled(tmp_path / "file" / "cache", **plainest) == ([len(KERNELS)] * 2, "")


def test_without_a_working_numba_the_plain_forms_serve(filled):
    counts, said = loops_and_compiled(filled.parent, before="import sys; sys.modules['numba'] = None")
    assert counts == [0, 0]
    assert "numba does not work here" in said


def test_the_compiling_process_ends_with_the_one_that_started_it(tmp_path):
    program = "from rtsource.run import compiler; compiler.start_compiling(); print(compiler._helper().pid)"
    environment = {**os.environ, "RTSOURCE_CACHE": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, timeout=60, check=True)
    helper, deadline = int(done.stdout), time.monotonic() + 60
    while is_running(helper):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    assert not list(tmp_path.iterdir())


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it translates this machine's code")
def test_the_loops_translate_to_arm():
    import llvmlite.binding as llvm

    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(triple := "aarch64-unknown-linux-gnu").create_target_machine()
    except RuntimeError:
        pytest.skip("this llvmlite has no ARM target")
    loop = compiler._compiled(next(k.plain for k in KERNELS if k.plain.__name__ == "scan_patches"), None)
    module = llvm.parse_assembly(next(iter(loop.inspect_llvm().values())))
    module.triple = triple
    assert "fmla" in machine.emit_assembly(module)


@pytest.mark.parametrize("threads", ["1", "2", ""])
def test_shared_work_is_done_once_each(threads, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    done, parts = np.zeros(101), []

    def work(start, stop):
        done[start:stop] += 1
        parts.append(start)

    share_out(work, len(done), 1e12)
    assert (done == 1).all()
    assert len(parts) <= int(threads or 4)
