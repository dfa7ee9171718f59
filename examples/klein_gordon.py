"""The cost of a real Klein–Gordon field as c grows, against a leapfrog spectral solver.

    u_tt/c² − u_xx + c²u = −u³,    u(0) = 1.5·exp(−x²/2),    u_t(0) = c²·exp(−(x − 1)²)

Leapfrog must follow the phase c²t, which takes a number of steps like c³. Our errors are checked
by leapfrog where that is affordable, and at large c by the limit u → 2 Re(exp(−ic²t)·v), where
2iv_t + v_xx = 3|v|²v. That limit is itself off by about 1/c².

    python examples/klein_gordon.py        (about ten seconds; writes klein_gordon.png)
"""

import matplotlib.pyplot as plt
import numpy as np

import fastnlsw as nl

RTOL = 1e-5
grid = nl.Grid((-16, 16), 160, "periodic")
(x,) = grid.coords
k2 = (2 * np.pi * np.fft.fftfreq(160, 0.2)) ** 2
height, push = 1.5 * np.exp(-(x**2) / 2), np.exp(-((x - 1) ** 2))


def leapfrog(c, steps):
    def acceleration(u):
        return -(c**2) * (np.fft.irfft((k2[:81] + c**2) * np.fft.rfft(u)) + u**3)

    u, v = height, c**2 * push + 0.5 / steps * acceleration(height)
    for _ in range(steps):
        u = u + v / steps
        v = v + acceleration(u) / steps
    return u


def limit(steps=4000):
    v = (height + 1j * push) / 2
    for _ in range(steps):
        v = v * np.exp(-0.75j * abs(v) ** 2 / steps)
        v = np.fft.ifft(np.exp(-0.5j * k2 / steps) * np.fft.fft(v))
        v = v * np.exp(-0.75j * abs(v) ** 2 / steps)
    return v


def distance(u, exact):
    return np.linalg.norm(u - exact) / np.linalg.norm(exact)


speeds, v = [1, 2, 4, 8, 16, 32, 100, 300, 1000], limit()
ours, theirs, by_leapfrog, by_limit = {}, {}, {}, {}
for c in speeds:
    problem = nl.KleinGordon(
        grid, u0=height, u1=c**2 * push, mass=1, c=c, nonlinearity=nl.cubic(-1)
    )
    solution = nl.solve(problem, t_end=1, rtol=RTOL)
    ours[c] = solution.evaluations
    if c <= 8:
        steps = 400 + 60 * c**3
        coarse, fine = leapfrog(c, steps), leapfrog(c, 2 * steps)
        exact = (4 * fine - coarse) / 3
        theirs[c] = 2 * steps * np.sqrt(distance(fine, exact) / RTOL)  # It is of second order.
        by_leapfrog[c] = distance(solution.psi, exact)
    elif c >= 32:
        by_limit[c] = distance(solution.psi, 2 * (np.exp(-1j * c**2) * v).real)
    print(f"c = {c}: {ours[c]} evaluations of method {solution.method!r}")
print(f"greatest error against leapfrog: {max(by_leapfrog.values()):.0e}")

_, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
left.loglog(*zip(*theirs.items(), strict=True), "o-C1", label="leapfrog")
left.loglog(
    speeds[3:], [theirs[8] * (c / 8) ** 3 for c in speeds[3:]], ":C1", label="the same, as c³"
)
left.loglog(*zip(*ours.items(), strict=True), "o-C0", label="fastnlsw")
left.set(xlabel="c", ylabel="evaluations of the nonlinearity", title="Cost of an error of 10⁻⁵")
right.loglog(*zip(*by_leapfrog.items(), strict=True), "o-C1", label="from extrapolated leapfrog")
right.loglog(*zip(*by_limit.items(), strict=True), "s-C2", label="from the limit c → ∞")
right.axhline(RTOL, color="0.5", linestyle="--", label="rtol")
right.set(xlabel="c", ylabel="relative L² distance", title="Distance of fastnlsw's result at t = 1")
left.legend(), right.legend()
plt.savefig("klein_gordon.png", dpi=150)
