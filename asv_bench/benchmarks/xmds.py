"""A `Task` at ε = 0 as a program of XMDS2, which generates C++ on FFTW and OpenMP.

The script follows the advice of its manual: the interaction picture, an operator for each axis, and
the state in Fourier space between the steps. The program times itself, once its plans are made.
"""

import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from .rivals import DRIFTS, KICKS

_SCRIPT = """<?xml version="1.0" encoding="UTF-8"?>
<simulation xmds-version="2">
  <name>rival</name>
  <features>
    <auto_vectorise/>
    <fftw plan="measure" threads="{threads}"/>
    {openmp}
    <arguments><argument name="amplitude" type="real" default_value="1"/></arguments>
    <globals><![CDATA[
      #include <chrono>
      std::chrono::steady_clock::time_point began;
    ]]></globals>
  </features>
  <geometry>
    <propagation_dimension>t</propagation_dimension>
    <transverse_dimensions>{dimensions}</transverse_dimensions>
  </geometry>
  <vector name="given" type="real">
    <components>re im V</components>
    <initialisation kind="hdf5"><filename>given.h5</filename></initialisation>
  </vector>
  <vector name="trap" type="real">
    <components>U</components>
    <initialisation><dependencies>given</dependencies><![CDATA[ U = V; ]]></initialisation>
  </vector>
  <vector name="field" type="complex"><components>psi</components></vector>
  {vectors}
  <sequence>
    {planning}
    <filter><![CDATA[ began = std::chrono::steady_clock::now(); ]]></filter>
    {start}
    {steps}
    {end}
    <filter><![CDATA[
      std::chrono::duration<double> taken = std::chrono::steady_clock::now() - began;
      printf("\\nTook %.6f s\\n", taken.count());
    ]]></filter>
    <breakpoint filename="result" format="hdf5">
      <dependencies basis="{points}">field</dependencies>
    </breakpoint>
  </sequence>
  <output format="hdf5"/>
</simulation>
"""


def is_installed():
    return shutil.which("xmds2") is not None


def _axes(task):
    return "xyz"[: task.grid.ndim]


def _points(task):
    return " ".join(_axes(task))


def _modes(task):
    return " ".join(f"k{axis}" for axis in _axes(task))


def _filter(basis, vectors, code):
    dependencies = f'<dependencies basis="{basis}">{vectors}</dependencies>'
    return f"<filter>{dependencies}<![CDATA[ {code}; ]]></filter>\n"


def runge_kutta(task, algorithm, steps, tolerance=None):
    """Return the vectors and the steps of one of its own methods. A tolerance makes it adaptive."""
    control = f'tolerance="{tolerance}"' if tolerance else ""
    constant = "no" if tolerance else "yes"
    operators = "".join(
        f"""<operator kind="ip" type="imaginary" dimensions="{axis}" constant="{constant}">
          <operator_names>D{axis}</operator_names><![CDATA[ D{axis} = -i * k{axis} * k{axis}; ]]>
        </operator>"""
        for axis in _axes(task)
    )
    laplacian = " + ".join(f"D{axis}[psi]" for axis in _axes(task))
    integration = f"""
    <integrate algorithm="{algorithm}" interval="{task.t_end}" steps="{steps}" {control}
               home_space="k">
      <operators>
        {operators}
        <integration_vectors basis="{_points(task)}">field</integration_vectors>
        <dependencies>trap</dependencies>
        <![CDATA[ dpsi_dt = {laplacian} + i * (({task.g} * mod2(psi) - U) * psi); ]]>
      </operators>
    </integrate>"""
    return "", integration


def splitting(task, steps):
    """Return the same for our splitting of order 6, which XMDS2 has not, written in its filters."""
    dt = task.t_end / steps
    lengths = sorted(set(DRIFTS))
    vectors = "".join(
        f"""<vector name="drift{axis}{n}" type="complex" dimensions="{axis}"
                    initial_basis="k{axis}">
          <components>E{axis}{n}</components>
          <initialisation><![CDATA[ E{axis}{n} = cis({-dt * a} * k{axis} * k{axis}); ]]>
          </initialisation>
        </vector>"""
        for n, a in enumerate(lengths)
        for axis in _axes(task)
    )

    def kick(b):
        code = f"psi *= cis({dt * b} * ({task.g} * mod2(psi) - U))"
        return _filter(_points(task), "field trap", code)

    def drift(a):
        names = [f"{axis}{lengths.index(a)}" for axis in _axes(task)]
        tables = " ".join(f"drift{name}" for name in names)
        product = " * ".join(f"E{name}" for name in names)
        return _filter(_modes(task), f"field {tables}", f"psi *= {product}")

    # Each step's last kick holds the next one's first, which the end takes back.
    kicks = [*KICKS[1:-1], KICKS[-1] + KICKS[0]]
    stages = "".join(drift(a) + kick(b) for a, b in zip(DRIFTS, kicks, strict=True))
    cycle = f'<sequence cycles="{steps}">{stages}</sequence>'
    return vectors, kick(KICKS[0]) + cycle + kick(-KICKS[0])


class Program:
    """The compiled program for `method(task, **settings)`, with a `shift` taken off V.

    A good shift lets a Runge–Kutta method take far longer steps.
    """

    def __init__(self, task, threads, method, shift=0, **settings):
        self._temporary = tempfile.TemporaryDirectory()
        self._folder = Path(self._temporary.name)
        self._phase = np.exp(-1j * shift * task.t_end)
        self._write_data(task, shift)
        vectors, steps = method(task, **settings)
        points = _points(task)
        sides = zip(_axes(task), task.grid.cells, task.grid.bounds, strict=True)
        script = _SCRIPT.format(
            threads=threads,
            openmp=f'<openmp threads="{threads}"/>' if threads > 1 else "",
            dimensions="".join(
                f'<dimension name="{axis}" lattice="{cells}" domain="({low}, {high})"/>'
                for axis, cells, (low, high) in sides
            ),
            points=points,
            vectors=vectors,
            planning="".join(
                _filter(basis, "field", "psi = 0") for basis in (_modes(task), points)
            ),
            start=_filter(points, "field given", "psi = amplitude * (re + i * im)"),
            steps=steps,
            end=_filter(points, "field", "psi *= 1.0"),
        )
        (self._folder / "rival.xmds").write_text(script)
        self._run("xmds2", "rival.xmds")

    def _write_data(self, task, shift):
        import h5py

        psi0, potential = task.arrays()
        with h5py.File(self._folder / "given.h5", "w") as file:
            file.update({"re": psi0.real, "im": psi0.imag, "V": potential - shift})
            for axis, points in zip(_axes(task), task.grid.coords, strict=True):
                file[axis] = points.ravel()

    def _run(self, *command):
        # XMDS2 keeps its configuration and FFTW's wisdom in the home folder.
        environment = os.environ | {"HOME": str(self._folder)}
        done = subprocess.run(
            command, cwd=self._folder, env=environment, capture_output=True, text=True
        )
        if done.returncode:
            raise RuntimeError(done.stdout + done.stderr)
        return done.stdout

    def __call__(self, amplitudes):
        """Return the seconds for all these multiples of ψ₀, and each one's ψ at t_end."""
        import h5py

        seconds = 0.0
        results = []
        for amplitude in amplitudes:
            said = self._run("./rival", f"--amplitude={amplitude}")
            seconds += float(re.search(r"Took (\S+) s", said)[1])
            with h5py.File(self._folder / "result.h5") as file:
                results.append(self._phase * (file["1/psiR"][...] + 1j * file["1/psiI"][...]))
        return seconds, results
