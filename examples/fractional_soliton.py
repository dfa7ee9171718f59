"""Solitons of the fractional equation, whose tails fall as a power of x.

    i ψ_t − ε²ψ_tt − (−Δ)^(α/2) ψ + |ψ|²ψ = 0

At α = 2 the soliton is a hyperbolic secant. Below that it falls as |x|^(−1 − α). One of them is
then stepped in time, where it should only turn its phase.

    python examples/fractional_soliton.py        (writes fractional_soliton.png)
"""

import matplotlib.pyplot as plt
import numpy as np

import fastnlsw as nl

grid = nl.Grid((-600, 600), 24000, "periodic")
(x,) = grid.coords
is_shown = (x > 0) & (x < 100)

figure, (cores, tails) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for alpha in (2, 1.7, 1.4):
    medium = {
        "eps": 0.3,
        "nonlinearity": nl.cubic(1),
        "dispersion": lambda k, alpha=alpha: abs(k) ** alpha,
    }
    wave = nl.standing_wave(grid, guess=np.exp(-(x**2)), frequency=1, **medium)
    cores.plot(x, abs(wave.psi), label=f"α = {alpha}")
    tails.loglog(x[is_shown], abs(wave.psi[is_shown]))

problem = nl.Problem(grid, psi0=wave.psi, psi1=1j * wave.psi, **medium)
end = nl.solve(problem, t_end=3, rtol=1e-7)
print(f"the soliton has changed by {abs(end.psi - np.exp(3j) * wave.psi).max():.0e}")
near, far = np.interp([30, 60], x, abs(wave.psi))
print(f"its tail falls with the power {np.log2(far / near):.1f}")

cores.set(xlim=(-6, 6), xlabel="x", ylabel="|ψ|", title="The cores")
cores.legend()
tails.set(xlim=(0.3, 100), ylim=(1e-7, 3), xlabel="x", title="The tails")
plt.savefig("fractional_soliton.png", dpi=150)
