"""Two solitons of different polarisation collide, and each keeps a shadow of the other.

i ∂ψₖ/∂t − ε² ∂²ψₖ/∂t² + ∂²ψₖ/∂x² + (2|ψₖ|² + 4|ψⱼ|²)ψₖ = 0,    j ≠ k

python examples/soliton_collision.py        (a few seconds; writes soliton_collision.png)
"""

import matplotlib.pyplot as plt
import numpy as np

import fastnlsw as nl

grid = nl.Grid([(-50, 50)], [1024], boundary="periodic")
(x,) = grid.coords
problem = nl.Problem(
    grid,
    eps=0.05,
    psi0=[np.exp(0.8j * x) / np.cosh(x + 8), np.exp(-0.8j * x) / np.cosh(x - 8)],
    nonlinearity=nl.cubic([[2, 4], [4, 2]]),
)
times = np.linspace(0, 14, 281)
solution = nl.solve(problem, t_end=14, dt=5e-4, order=4, save_at=times)
print("mass of each component:", solution.saved[0].mass(), "→", solution.mass())

history = np.array([abs(state.psi) for state in solution.saved])
figure, panels = plt.subplots(1, 2, figsize=(9, 4), sharey=True, layout="constrained")
for k, axes in enumerate(panels):
    image = axes.pcolormesh(x, times, history[:, k], cmap="magma", vmin=0, vmax=history.max())
    axes.set(xlim=(-18, 18), xlabel="x", title=rf"$|\psi_{k + 1}|$")
panels[0].set_ylabel("t")
figure.colorbar(image)
plt.savefig("soliton_collision.png", dpi=150)
