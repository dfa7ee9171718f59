"""Living in someone else's process: threads, forks, signals, imports and the compile cache."""

import shutil

import numba
import pytest

import fastnlsw as nl
from support import ROOT, packet, python

SIDE_BY_SIDE = """
import multiprocessing, numpy as np, fastnlsw as nl
from concurrent.futures import ThreadPoolExecutor
from support import packet

def run(engine):
    return nl.solve(packet((64, 40, 36)), 0.05, 0.01, threads=2, engine=engine).psi

engines = ["tiled", "fftw"] * 2
expected = list(map(run, engines))
with ThreadPoolExecutor(4) as pool:
    print(np.array_equal(list(pool.map(run, engines)), expected))
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(np.array_equal(pool.map(run, engines), expected))
with multiprocessing.get_context("spawn").Pool(1) as pool:
    problem = packet((64, 40, 36), nonlinearity=lambda rho: -rho)
    print(np.allclose(pool.apply(nl.solve, (problem, 0.05, 0.01)).psi, expected[0], 0, 1e-14))
"""


@pytest.mark.parametrize("layer", ["default", "workqueue"])
def test_threads_and_pools(layer):
    assert python(SIDE_BY_SIDE, NUMBA_THREADING_LAYER=layer).split() == ["True"] * 3


def test_no_global_setting_changes():
    numba.set_num_threads(1)
    before = numba.config.CACHE_DIR
    nl.solve(packet((64, 40, 36)), 0.02, 0.01, threads=2)
    assert (numba.get_num_threads(), numba.config.CACHE_DIR) == (1, before)
    numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)


INTERRUPT = """
import os, signal, sys, threading, numpy as np, fastnlsw as nl
from support import packet

signal.signal(signal.SIGINT, signal.default_int_handler)
stepper, twin = (nl.Stepper(packet(eval(sys.argv[1])), 1e-5, threads=2) for _ in range(2))
stepper.advance(1)
threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    stepper.advance(10**12)
except KeyboardInterrupt:
    stepper.advance(2)
    twin.advance(stepper.steps)
    print(np.array_equal(stepper.psi, twin.psi))
"""


@pytest.mark.parametrize("cells", [(160,), (64, 40, 36)])
def test_ctrl_c_leaves_a_usable_stepper(cells):
    assert python(INTERRUPT, cells).strip() == "True"


def test_the_core_needs_no_extra():
    blocked = "h5py", "matplotlib", "tqdm", "mpi4py", "scipy"
    code = f"""
import sys
sys.modules.update(dict.fromkeys({blocked}))
import fastnlsw as nl
print(nl.solve(nl.Problem(nl.Grid((0, 1), 16, "neumann"), eps=0, psi0=2), 0.1, 0.05).psi[0].real)
try:
    nl.run({{}}, "unused")
except ImportError as error:
    print(error)
"""
    value, message = python(code).splitlines()
    assert float(value) == pytest.approx(2)
    assert "[runs]" in message


COUNT_COMPILES = """
from numba.core import event
import fastnlsw as nl
from support import packet
with event.install_recorder("numba:run_pass") as passes:
    nl.solve(packet((64, 40, 36)), 0.02, 0.01, threads=2)
print(len(passes.buffer))
"""


def test_a_second_process_compiles_nothing():
    python(COUNT_COMPILES)
    assert int(python(COUNT_COMPILES)) == 0


def test_an_install_with_nowhere_to_write(tmp_path):
    # Files in place of the folders stop even root, whom permissions would not.
    shutil.copytree(ROOT / "fastnlsw", tmp_path / "fastnlsw", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "fastnlsw" / "__pycache__").touch()
    (tmp_path / "home").touch()
    code = f"""
import sys
sys.path.insert(0, {str(tmp_path)!r})
import fastnlsw as nl
from fastnlsw.compiled.jit import cache_folder
print(cache_folder(), nl.norm(nl.Grid((0, 4), 6, "periodic"), [3] * 6))
"""
    folder, norm = python(code, XDG_CACHE_HOME=str(tmp_path / "home"), NUMBA_CACHE_DIR="").split()
    assert (folder, float(norm)) == ("None", pytest.approx(6))
