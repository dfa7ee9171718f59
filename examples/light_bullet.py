"""A light bullet: a saturable medium holds together a 2D pulse that would otherwise spread.

i ψ_t − ε²ψ_tt + Δψ + 4|ψ|²ψ/(1 + |ψ|²/2) = 0

python examples/light_bullet.py        (a few seconds; writes light_bullet.png)
"""

import matplotlib.pyplot as plt
import numpy as np

import fastnlsw as nl

grid = nl.Grid([(-24, 24), (-16, 16)], [256, 180], boundary="periodic")
x, y = grid.coords
pulse = 1.5 * np.exp(-((x + 8) ** 2 + y**2) / 2.2 + 2j * x)
times = [0, 2, 4]

figure, panels = plt.subplots(2, figsize=(8, 5.2), sharex=True, layout="compressed")
for axes, (name, f) in zip(
    panels, {"saturable": nl.saturable(4, 0.5), "linear": None}.items(), strict=True
):
    problem = nl.Problem(grid, eps=0.1, psi0=pulse, nonlinearity=f)
    states = nl.solve(problem, t_end=4, dt=2e-3, save_at=times).saved
    print(f"{name} medium, peak of |ψ|:", [round(float(abs(s.psi).max()), 2) for s in states])
    exposure = np.max([abs(state.psi) for state in states], axis=0)
    image = axes.pcolormesh(
        x.ravel(), y.ravel(), exposure.T, cmap="magma", vmin=0, vmax=2, shading="gouraud"
    )
    axes.set(xlim=(-13, 13), ylim=(-4.5, 4.5), aspect=1, ylabel="y")
    axes.set_title(f"In a {name} medium, at t = 0, 2 and 4")
panels[1].set_xlabel("x")
figure.colorbar(image, ax=panels, label="|ψ|")
plt.savefig("light_bullet.png", dpi=150)
