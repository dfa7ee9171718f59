"""Living in someone else's process: threads, forks, signals, imports and the compile cache."""

import shutil

import numba
import pytest

import fastnlsw as nl
from common import ROOT, packet, python

pytestmark = pytest.mark.slow

SIDE_BY_SIDE = """
import multiprocessing, numpy as np, fastnlsw as nl
from concurrent.futures import ThreadPoolExecutor
from common import packet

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
from common import packet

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
from common import packet
with event.install_recorder("numba:run_pass") as passes:
    nl.solve(packet((64, 40, 36)), 0.02, 0.01, threads=2)
print(len(passes.buffer))
"""


def test_a_second_process_compiles_nothing():
    python(COUNT_COMPILES)
    assert int(python(COUNT_COMPILES)) == 0


ON_A_TERMINAL = """
import io, sys, fastnlsw as nl
class Stream(io.StringIO):
    def isatty(self):
        return sys.argv[1] == "terminal"
sys.stderr = Stream()
nl.cubic(2)(0.25), nl.power(1, 1.5)(0.25)
print(sys.stderr.getvalue())
"""


def test_a_terminal_is_told_once_that_kernels_are_compiled(tmp_path):
    def notices(stream, cache):
        said = python(ON_A_TERMINAL, stream, NUMBA_CACHE_DIR=str(tmp_path / cache))
        return said.count("compiling")

    assert notices("terminal", "first") == 1
    assert notices("terminal", "first") == 0
    assert notices("file", "second") == 0


def test_an_install_with_nowhere_to_write(tmp_path):
    # Files in place of the folders stop even root, whom permissions would not.
    shutil.copytree(ROOT / "fastnlsw", tmp_path / "fastnlsw", ignore=lambda *_: ["__pycache__"])
    (tmp_path / "fastnlsw" / "__pycache__").touch()
    (tmp_path / "home").touch()
    code = f"""
import sys
sys.path.insert(0, {str(tmp_path)!r})
import fastnlsw as nl
from fastnlsw.compiled.cache import cache_folder
print(cache_folder(), nl.norm(nl.Grid((0, 4), 6, "periodic"), [3] * 6))
"""
    folder, norm = python(code, XDG_CACHE_HOME=str(tmp_path / "home"), NUMBA_CACHE_DIR="").split()
    assert (folder, float(norm)) == ("None", pytest.approx(6))


NORM = """
import resource, sys
if sys.argv[1:]:
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
from numba.core import event
import fastnlsw as nl
with event.install_recorder("numba:run_pass") as passes:
    print(nl.norm(nl.Grid((0, 4), 7, "neumann"), [3] * 7), len(passes.buffer))
"""


def test_a_full_or_damaged_cache_costs_a_compile(tmp_path):
    def compiles(*full):
        norm, passes = python(NORM, *full, NUMBA_CACHE_DIR=str(tmp_path)).split()
        assert float(norm) == pytest.approx(6)
        return int(passes) > 0

    assert compiles("full")
    assert [path.name for path in tmp_path.glob("*/*")] == ["lock"]
    assert compiles()
    cut, flipped, *others = sorted(tmp_path.glob("*/fastnlsw.*"))
    cut.write_bytes(cut.read_bytes()[:1000])
    code = bytearray(flipped.read_bytes())
    code[500:900] = bytes(400)
    flipped.write_bytes(code)
    for path in others:
        path.write_bytes(b"")
    assert compiles()
    assert not compiles()


DROPPED = {
    "classes": """
del numba.core.ccallback.CFunc, numba.core.serialize.dumps
numba.cfunc = lambda signature, **options: lambda f: compiled(f, signature, options)
""",
    "methods": """
del numba.core.compiler.CompileResult._rebuild, numba.core.compiler.CompileResult._reduce
library = numba.core.codegen.CPUCodeLibrary
library.add_llvm_module = lambda self, module: self._final_module.link_in(module)
del library._optimize_functions
""",
}
WITHOUT_PRIVATE_NAMES = """
import numba.core.ccallback, numba.core.serialize, numba.core.compiler
import numba.experimental.function_type  # It needs the class that is dropped.
CFunc, dumps = numba.core.ccallback.CFunc, numba.core.serialize.dumps
def compiled(f, signature, options):
    routine = CFunc(f, (signature.args, signature.return_type), {{}}, options)
    routine.compile()
    return routine
{}
import fastnlsw as nl
numba.core.serialize.dumps = dumps  # Numba's own code still needs it.
print(nl.norm(nl.Grid((0, 4), 7, "neumann"), [3] * 7), nl.cubic(2)(0.25))
"""


@pytest.mark.parametrize("dropped", DROPPED)
def test_a_numba_without_our_private_names_costs_only_the_cache(tmp_path, dropped):
    code = WITHOUT_PRIVATE_NAMES.format(DROPPED[dropped])
    results = python(code, NUMBA_CACHE_DIR=str(tmp_path)).split()
    assert list(map(float, results)) == pytest.approx([6, 0.5])
    assert not list(tmp_path.glob("*/fastnlsw.*"))


def test_disabling_the_jit_leaves_the_solver_working(tmp_path):
    code = """
import numba, numpy as np, fastnlsw as nl
grid = nl.Grid((0, 1), 7, "neumann")
problem = nl.Problem(grid, eps=0, psi0=2, nonlinearity=numba.njit(lambda rho: -rho))
print(abs(nl.solve(problem, 0.1, 1e-4).psi - 2 * np.exp(-0.4j)).max(), numba.config.DISABLE_JIT)
"""
    error, disabled = python(code, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path)).split()
    assert float(error) < 1e-7
    assert disabled == "1"
