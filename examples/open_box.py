"""A pulse sheds radiation and settles to a soliton, in a closed box and in an open one.

    i ψ_t − ε²ψ_tt + ψ_xx + 2|ψ|²ψ = 0

Between bare walls the radiation returns, and beats with the soliton for ever.

    python examples/open_box.py        (about ten seconds; writes open_box.png)
"""

import matplotlib.pyplot as plt
import numpy as np

import fastnlsw as nl

grid, times = nl.Grid((-75, 75), 1000), np.linspace(0, 60, 241)
figure, panels = plt.subplots(1, 3, figsize=(12, 3.8), layout="constrained")
for axes, width in zip(panels, (None, 38), strict=False):
    problem = nl.Problem(
        grid,
        eps=0.2,
        psi0=lambda x: 1.7 * np.exp(-2 * x**2),
        nonlinearity=nl.cubic(2),
        absorber=width,
    )
    states = nl.solve(problem, 60, rtol=1e-4, save_at=times).saved
    history = np.log10(abs(np.array([state.psi for state in states])) + 1e-9)
    image = axes.pcolormesh(grid.coords[0], times, history, vmin=-3, vmax=0, cmap="magma")
    axes.set(xlabel="x", ylabel="t", title=f"absorber={width}")
figure.colorbar(image, ax=panels[:2], label="log₁₀ |ψ|")

mass, absorbed = np.array([(state.mass(), state.absorbed()) for state in states]).T
print(f"absorbed {absorbed[-1] / mass[0]:.0%}; the sum drifts by {np.ptp(mass + absorbed):.0e}")
for values, label in ((mass + absorbed, "sum"), (mass, "mass"), (absorbed, "absorbed")):
    panels[2].plot(times, values, label=label)
panels[2].set(xlabel="t", title="The balance in the open box")
panels[2].legend()
plt.savefig("open_box.png", dpi=150)
