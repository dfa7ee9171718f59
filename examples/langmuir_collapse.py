"""The collapse of a Langmuir wave packet, on a grid that follows it.

    i ψ_t − ε²ψ_tt + Δψ + |ψ|²ψ = 0

Where the ions follow the wave's pressure at once, a packet digs its own cavity and contracts. It
may use 512³ cells, but it starts on far fewer.

    python examples/langmuir_collapse.py [CELLS [END]]     (it needs 5 GB on 512³ cells)
"""

import sys
import time

import matplotlib.pyplot as plt
import numpy as np

import fastnlsw as nl

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 512
t_end = float(sys.argv[2]) if len(sys.argv) > 2 else 0.0634
problem = nl.Problem(
    nl.Grid([(-6, 6)] * 3, cells),
    eps=0.02,
    psi0=lambda x, y, z: 6 * np.exp(-(x**2 + 1.2 * y**2 + 0.9 * z**2) / 2),
    nonlinearity=nl.cubic(1),
)

began = time.perf_counter()
stepper = nl.Stepper(problem, rtol=1e-3, adaptive_grid=True)
times = t_end * (1 - np.linspace(1, 0, 11) ** 2)  # They crowd towards the collapse.
peaks, counts = [], []
for t in times:
    stepper.advance_to(t)
    peaks.append(stepper.norm("max") ** 2)
    counts.append(stepper.cells)
seconds = time.perf_counter() - began
print(f"the peak density has grown {peaks[-1] / peaks[0]:.0f}-fold, in {seconds:.0f} s")
print(f"the cells have grown from {counts[0]} to {counts[-1]}")

figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(7, 5), layout="constrained")
top.semilogy(times, peaks, "o-")
top.set(ylabel="peak of |ψ|²", title=f"A collapse on up to {cells}³ cells, in {seconds:.0f} s")
for axis, along, marker in zip("xyz", np.transpose(counts), "s+x", strict=True):
    bottom.plot(times, along, marker, markersize=8, fillstyle="none", label=f"along {axis}")
bottom.axhline(cells, color="grey", linestyle=":", label="the problem's grid")
bottom.set(xlabel="t", ylabel="cells in use", ylim=(0, None))
bottom.legend(loc="center left")
plt.savefig("langmuir_collapse.png", dpi=150)
