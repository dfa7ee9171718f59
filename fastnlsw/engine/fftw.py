"""FFTW's transforms, planned by pyFFTW and run from compiled code.

Plans are single-threaded and the passes share them among their own threads. So FFTW's OpenMP
pool never starts: it would spin against Numba's, and hang after a fork.
"""

import ctypes
import functools
import os
import re
import threading
from pathlib import Path
from typing import Any

import numpy as np
import pyfftw
from numpy.typing import DTypeLike

from ..aliases import Array
from ..compiled.jit import pointer_to, routine
from ..compiled.views import View, address, call

#: pyFFTW sets the planner's thread count outside its own lock.
_planner = threading.Lock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_planner.acquire, after_in_parent=_planner.release, after_in_child=_planner.release
    )


class _Executable(ctypes.Structure):
    """pyFFTW's `fftw_exe`: `function(plan, source, target)` runs a plan without the GIL."""

    _fields_ = tuple((name, ctypes.c_ssize_t) for name in ("function", "plan", "source", "target"))


@functools.cache
def _get_fftw_exe() -> Any:
    """Return `FFTW.get_fftw_exe`, which pyFFTW documents for callers in Cython.

    We reach it as Cython does: its place in the class's table of C methods is its place in the
    declarations that pyFFTW ships.
    """
    declared = Path(pyfftw.__file__).with_name("pyfftw.pxd").read_text("utf-8")
    methods = re.findall(r"^ +cp?def .*?(\w+)\(self\b", declared.split("class FFTW")[1], re.M)
    opener = ctypes.PYFUNCTYPE(ctypes.POINTER(ctypes.c_void_p), ctypes.py_object, ctypes.c_char_p)
    table = opener(("PyCapsule_GetPointer", ctypes.pythonapi))(pyfftw.FFTW.__pyx_vtable__, None)
    return ctypes.PYFUNCTYPE(_Executable, ctypes.py_object)(table[methods.index("get_fftw_exe")])


def _hartley(plan: View, tile: View, _: View) -> None:
    """Compute the DHT, which pyFFTW does not offer, from FFTW's complex transform."""
    function = plan[0]
    fourier = plan[1]
    size = plan[2]
    width = plan[3]
    call(function, (fourier, address(tile, 0), address(tile, 0)))
    for k in range(1, (size + 1) // 2):
        for lane in range(width):
            low = k * width + lane
            high = (size - k) * width + lane
            a = tile[low]
            b = tile[high]
            cosine = 0.5 * (a + b)
            sine = 0.5j * (a - b)
            tile[low] = cosine + sine
            tile[high] = cosine - sine


class FftwPlan:
    """An in-place transform down the columns of a tile of `size` rows of `width` complex numbers.

    `function(plan, tile, tile)` runs it on any aligned tile, from any thread.
    """

    def __init__(self, kind: str, size: int, width: int, dtype: DTypeLike, planning: str) -> None:
        tile = pyfftw.empty_aligned((size, width), dtype, n=64)
        if kind == "DHT":
            self._plan(tile, "FFTW_FORWARD", planning)
            self._inner = np.array([self.function, self.plan, size, width], np.int64)
            tiles = pointer_to(np.dtype(dtype))
            self.function: int = routine(_hartley, pointer_to(np.int64), tiles, tiles).address
            self.plan: int = self._inner.ctypes.data
        elif kind in ("FORWARD", "BACKWARD"):
            self._plan(tile, f"FFTW_{kind}", planning)
        else:
            self._plan(tile.view(tile.real.dtype), [f"FFTW_{kind}"], planning)

    def _plan(self, tile: Array, direction: Any, planning: str) -> None:
        with _planner:
            flags = [f"FFTW_{planning.upper()}"]
            self._owner = pyfftw.FFTW(tile, tile, (0,), direction, flags, threads=1)
        executable = _get_fftw_exe()(self._owner)
        if executable.source != tile.ctypes.data:
            raise RuntimeError(f"pyFFTW {pyfftw.__version__} has changed its C interface")
        self.function = executable.function
        self.plan = executable.plan
