"""A condensate in the physicists' convention, with a heavier mass along y, let out of its trap.

    i ψ_t = −½ψ_xx − ⅛ψ_yy + Vψ + 100|ψ|²ψ,    V = ½(x² + y²) until t = 0

`dispersion` takes both factors as they stand. The round cloud expands faster along the light axis.

    python examples/anisotropic.py        (a few seconds; writes anisotropic.png)
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.colors import PowerNorm

import fastnlsw as nl

grid = nl.Grid([(-20, 20), (-12, 12)], [256, 256])
x, y = grid.coords
medium = {"eps": 0, "nonlinearity": nl.cubic(-100), "dispersion": [1 / 2, 1 / 8]}
trapped = nl.ground_state(grid, potential=(x**2 + y**2) / 2, mass=1, **medium)
print(f"chemical potential {-trapped.frequency:.3f}; Thomas-Fermi gives {np.sqrt(100 / np.pi):.3f}")
solution = nl.solve(nl.Problem(grid, psi0=trapped.psi, **medium), 3, rtol=1e-4, save_at=[0, 1.5, 3])

figure, panels = plt.subplots(1, 3, figsize=(11, 2.9), layout="compressed", sharey=True)
scale = PowerNorm(0.5, vmin=0, vmax=abs(trapped.psi).max() ** 2)  # It is linear in |ψ|.
for axes, state in zip(panels, solution.saved, strict=True):
    density = abs(state.psi.T) ** 2
    image = axes.pcolormesh(
        x.ravel(), y.ravel(), density, cmap="magma", norm=scale, shading="gouraud"
    )
    axes.set(xlim=(-14, 14), ylim=(-9, 9), xlabel="x", aspect=1, title=f"t = {state.t:g}")
panels[0].set_ylabel("y")
figure.colorbar(image, ax=panels, label="|ψ|²")
plt.savefig("anisotropic.png", dpi=150, bbox_inches="tight")
