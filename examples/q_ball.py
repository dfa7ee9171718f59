"""Standing waves of a cubic-quintic medium in 2D: a family of Q-balls, and one that spins.

    Δφ + (|φ|² − |φ|⁴)φ = (ω − ε²ω²)φ,    ψ = φ·exp(iωt)

Light ones are nearly the Townes soliton. Heavy ones are drops with a flat top. The spinning one is
then boosted to 0.6 times the speed of light, and travels unchanged.

    python examples/q_ball.py        (about ten seconds; writes q_ball.png)
"""

import matplotlib.pyplot as plt
import numpy as np

import fastnlsw as nl

grid = nl.Grid([(-60, 60), (-50, 50)], [216, 160])
medium = {"eps": 0.5, "nonlinearity": nl.cubic_quintic(1, -1)}
x, y = grid.coords
bump = np.exp(-(x**2 + y**2) / 40)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.6), layout="constrained")
for mass in (15, 40, 150, 500):
    wave = nl.standing_wave(grid, guess=bump, mass=mass, **medium)
    print(f"mass {mass}: frequency {wave.frequency:.5f} after {wave.evaluations} evaluations")
    left.plot(x, wave.psi[:, 79].real, label=f"mass {mass}, ω = {wave.frequency:.3f}")
left.set(xlim=(0, 32), xlabel="r", ylabel="φ", title="Q-balls")
left.legend()

vortex = nl.standing_wave(grid, guess=(x + 1j * y) * bump, frequency=0.15, **medium)
start = vortex.placed(at=[-15, 0], velocity=[1.2, 0])
end = nl.solve(nl.Problem(grid, psi0=start.psi, psi1=start.dpsi_dt, **medium), t_end=25, rtol=1e-5)
change = abs(abs(end.psi) - abs(vortex.placed(at=[15, 0], velocity=[1.2, 0]).psi)).max()
print(f"the moving vortex has changed by {change:.0e}")

image = right.pcolormesh(
    x.ravel(), y.ravel(), (abs(start.psi) + abs(end.psi)).T ** 2, cmap="magma", shading="gouraud"
)
right.set(xlim=(-30, 30), ylim=(-19, 19), xlabel="x", ylabel="y", aspect=1)
right.set_title("A boosted vortex at t = 0 and 25")
figure.colorbar(image, ax=right, label="|ψ|²")
plt.savefig("q_ball.png", dpi=150, bbox_inches="tight")
