"""The ground state of a condensate in a rotating trap, which is a lattice of vortices.

    i ψ_t + ½Δψ − ½(x² + y²)ψ + ΩL_zψ − g|ψ|²ψ = 0

The cloud imitates a rigid rotation with Ω/π vortices per unit area. The phase winds once around
each of them.

    python examples/vortex_lattice.py        (writes vortex_lattice.png)
"""

import matplotlib.pyplot as plt
import numpy as np

import fastnlsw as nl

grid = nl.Grid([(-10, 10), (-10, 10)], 96, "periodic")
x, y = grid.coords
state = nl.ground_state(
    grid,
    eps=0,
    mass=1,
    dispersion=0.5,
    potential=(x**2 + y**2) / 2,
    nonlinearity=nl.cubic(-250),
    rotation=0.7,
)
print(f"energy {state.energy():.4f}, angular momentum {state.angular_momentum():.2f}")

density = abs(state.psi) ** 2
phase = np.where(density > 1e-3 * density.max(), np.angle(state.psi), np.nan)
figure, panels = plt.subplots(1, 2, figsize=(9, 3.7), layout="constrained")
pictures = [(density, "|ψ|²", "magma", "gouraud"), (phase, "arg ψ", "twilight", "nearest")]
for panel, (values, name, colours, shading) in zip(panels, pictures, strict=True):
    picture = panel.pcolormesh(x.ravel(), y.ravel(), values.T, cmap=colours, shading=shading)
    panel.set(xlabel="x", ylabel="y", xlim=(-7, 7), ylim=(-7, 7), aspect=1)
    figure.colorbar(picture, label=name)
plt.savefig("vortex_lattice.png", dpi=150)
