"""The limit ε → 0: solutions approach that of the NLS like ε², however they are prepared.

i ψ_t − ε²ψ_tt + ψ_xx − |ψ|²ψ = 0,    ψ_t(0) = i(ψ_xx − |ψ|²ψ) + ε^α ω

python examples/nls_limit.py        (a few seconds; writes nls_limit.png)
"""

import matplotlib.pyplot as plt
import numpy as np

import fastnlsw as nl

grid = nl.Grid([(-16, 16)], [256])
(x,) = grid.coords
gaussian = np.exp(-(x**2) / 2)


def solution(eps, alpha):
    problem = nl.Problem(
        grid, eps=eps, psi0=gaussian, nonlinearity=nl.cubic(-1), omega=3 * gaussian, alpha=alpha
    )
    return nl.solve(problem, t_end=1, dt=1e-3, method="two-scale", order=4)


limit, eps = solution(0, 2), 2.0 ** -np.arange(2, 11)
_, axes = plt.subplots(figsize=(6, 4.2), layout="constrained")
for alpha, label in [(2, "well prepared, α = 2"), (0, "ill prepared, α = 0")]:
    gaps = [nl.error(solution(each, alpha), limit) for each in eps]
    rate = np.polyfit(np.log(eps[2:]), np.log(gaps[2:]), 1)[0]
    print(f"{label}: rate {rate:.2f}")
    axes.loglog(eps, gaps, "o-", label=label)
axes.loglog(eps, 5 * eps**2, "k:", label="ε²")
axes.set(xlabel="ε", ylabel="$H^1$ distance from the NLS at t = 1")
axes.legend()
plt.savefig("nls_limit.png", dpi=150)
