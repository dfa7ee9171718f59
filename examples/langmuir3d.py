"""A 3D host solver, and what the coupling costs: a Langmuir wave packet digs an ion cavity.

    i ψ_t − ε²ψ_tt + Δψ − nψ = 0,    n_tt − Δn = Δ|ψ|²

The host keeps n's coefficients, and advances them by leapfrog with `Transform`. In each step it
reads ψ into its own buffer and hands n to the stepper as V.

    python examples/langmuir3d.py [CELLS]     (about twenty seconds; writes langmuir3d.png)
"""

import sys
import time

import matplotlib.pyplot as plt
import numpy as np

import fastnlsw as nl

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 96
grid = nl.Grid([(-9, 9), (-8, 8), (-8, 8)], cells)
dt, steps = 0.01, 150
problem = nl.Problem(
    grid, eps=0.2, psi0=lambda x, y, z: 2 * np.exp(-(x**2 / 5 + (y**2 + z**2) / 3.5))
)
stepper, transform = nl.Stepper(problem, dt), nl.Transform(grid)
laplacian = -sum(mu**2 for mu in transform.mu)

psi, n, coefficients, rate = stepper.psi, *np.zeros((3, *grid.shape), complex)
ours, theirs = [], []
for step in range(steps):
    began = time.perf_counter()
    pressure = transform.forward(psi.real**2 + psi.imag**2)
    rate += (dt if step else dt / 2) * laplacian * (coefficients + pressure)
    density = transform.backward(coefficients, out=n).real.copy()
    coefficients += dt * rate
    handed = time.perf_counter()

    stepper.potential = density
    stepper.advance()
    stepper.get_psi(out=psi)
    theirs.append(handed - began)
    ours.append(time.perf_counter() - handed)

alone, plain = nl.Stepper(problem, dt), []
for _ in range(9):
    began = time.perf_counter()
    alone.advance(4)
    plain.append((time.perf_counter() - began) / 4)
ours, theirs, plain = (1e3 * np.median(times) for times in (ours, theirs, plain))
print(f"a coupled step takes {ours:.1f} ms, or {ours / plain:.2f} plain steps")
print(f"the host's own work takes {theirs:.1f} ms")
print(
    f"deepest cavity: n = {density.min():.2f}; mass drift {stepper.mass() / alone.mass() - 1:.0e}"
)

x, y, _ = (axis.ravel() for axis in grid.coords)
middle = grid.shape[2] // 2
figure, panels = plt.subplots(1, 2, figsize=(10, 3.9), layout="constrained")
cuts = {"wave intensity |ψ|²": (abs(psi) ** 2, "magma"), "ion density n": (density, "viridis")}
for axes, (title, (values, colours)) in zip(panels, cuts.items(), strict=True):
    figure.colorbar(axes.pcolormesh(x, y, values[..., middle].T, cmap=colours, shading="gouraud"))
    axes.set(xlabel="x", ylabel="y", title=f"{title} at t = {stepper.t:g}", aspect=1)
    axes.set(xlim=(-5, 5), ylim=(-4, 4))
plt.savefig("langmuir3d.png", dpi=150, bbox_inches="tight")
