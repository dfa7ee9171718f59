"""A host solver: Langmuir waves dig a cavity in the ion density n, which traps them.

    i ψ_t − ε²ψ_tt + ψ_xx − nψ = 0,    n_tt − n_xx = (|ψ|²)_xx

The host advances n by leapfrog and hands it to the stepper as V. Each side gives the other its
value at the present time, and the pair is of second order.

    python examples/langmuir.py        (about ten seconds; writes langmuir.png)
"""

import itertools

import matplotlib.pyplot as plt
import numpy as np

import fastnlsw as nl

grid = nl.Grid([(-20, 20)], [320], boundary="periodic")
(x,) = grid.coords
transform = nl.Transform(grid)


def second_derivative(u):
    return transform.backward(-(transform.mu[0] ** 2) * transform.forward(u)).real


def run(steps, t_end=4.0):
    dt = t_end / steps
    stepper = nl.Stepper(nl.Problem(grid, eps=0.2, psi0=1.2 / np.cosh(x / 1.2)), dt)
    n, n_t = np.zeros((2, *grid.shape))
    for step in range(steps):
        n_t += (dt if step else dt / 2) * second_derivative(n + abs(stepper.psi) ** 2)
        stepper.potential = n
        stepper.advance()
        n += dt * n_t
    return stepper.psi, n


steps = np.array([200, 400, 800, 1600, 3200])
results = [run(count) for count in steps]
changes = [nl.norm(grid, a[0] - b[0]) for a, b in itertools.pairwise(results)]
order = -np.polyfit(np.log(steps[:-1]), np.log(changes), 1)[0]
print(f"order of convergence: {order:.2f}")

_, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
left.plot(x, abs(results[-1][0]) ** 2, label="wave intensity |ψ|²")
left.plot(x, results[-1][1], label="ion density n")
left.set(xlim=(-12, 12), xlabel="x", title="t = 4")
left.legend(loc="lower left", fontsize="small")
right.loglog(4 / steps[:-1], changes, "o-", base=2)
right.set(xlabel="dt", ylabel="change in ψ when dt is halved", title=f"Order {order:.2f}")
plt.savefig("langmuir.png", dpi=150)
