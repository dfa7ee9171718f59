"""Two boson stars that fall together and merge, in a periodic box.

    i ψ_t − ε²ψ_tt + Δψ + Φψ = 0,    −ΔΦ = |ψ|² − its mean

Each star is a ground state, which its own gravity holds together. They start slightly off a head-on
course, so the star that remains turns.

    python examples/boson_stars.py [CELLS]        (writes boson_stars.png)
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm

import fastnlsw as nl

cells = int(sys.argv[1]) if len(sys.argv) > 1 else 80
grid = nl.Grid([(-15, 15)] * 3, cells, "periodic")
medium = {"eps": 0.05, "long_range": nl.poisson(1)}

star = nl.ground_state(grid, mass=44, **medium)
left = star.placed(at=[-4, -0.5, 0], velocity=[0.3, -0.1, 0])
right = star.placed(at=[4, 0.5, 0], velocity=[-0.3, 0.1, 0])
pair = left + right
problem = nl.Problem(grid, psi0=pair.psi, psi1=pair.dpsi_dt, **medium)
solution = nl.solve(problem, t_end=6, rtol=1e-3, save_at=[0, 2, 4, 6])
first = solution.saved[0]
print(f"a star has the frequency {star.frequency:.4f}")
print(f"the energy has changed by {abs(solution.energy() / first.energy() - 1):.0e}")

x, y = (each.ravel() for each in grid.coords[:2])
columns = [(abs(state.psi) ** 2).sum(axis=2) * grid.spacing[2] for state in solution.saved]
figure, panels = plt.subplots(1, 4, figsize=(11, 2.9), sharey=True, layout="constrained")
scale = PowerNorm(0.5, 0, np.max(columns))
for panel, state, column in zip(panels, solution.saved, columns, strict=True):
    picture = panel.pcolormesh(x, y, column.T, norm=scale, cmap="magma", shading="gouraud")
    panel.set(title=f"t = {state.t:g}", xlabel="x", xlim=(-10, 10), ylim=(-10, 10), aspect=1)
panels[0].set_ylabel("y")
figure.colorbar(picture, label="∫|ψ|² dz")
plt.savefig("boson_stars.png", dpi=150)
