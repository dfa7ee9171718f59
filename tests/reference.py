"""Solutions that share no code with the solver: dense matrices and SciPy's ODE integrator."""

import numpy as np
from scipy.integrate import solve_ivp


def axis(a, b, cells, boundary, factor=1):
    """Return the points, the eigenfunctions there and their wavenumbers, from the definitions."""
    h = (b - a) / (factor * cells)
    j = np.arange(factor * cells)
    if boundary == "dirichlet":
        x, mu = h * j[1:], np.pi * np.arange(1, cells) / (b - a)
        return a + x, np.sin(np.outer(x, mu)), mu
    if boundary == "neumann":
        x, mu = h * (j + 0.5), np.pi * np.arange(cells) / (b - a)
        return a + x, np.cos(np.outer(x, mu)), mu
    x, mu = h * j, 2 * np.pi * np.fft.fftfreq(cells, (b - a) / cells)
    return a + x, np.exp(1j * np.outer(x, mu)), mu


def along(matrix, values, axis):
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)


def integrate(
    grid,
    eps,
    psi0,
    f,
    t_end,
    *,
    psi1=None,
    potential=None,
    source=None,
    factor=1,
    rtol=1e-12,
    dispersion=(1, 1, 1),
    friction=0,
    extra=None,
):
    """Integrate the method of lines, and return ψ and ψ_t as [component, ...].

    `f` takes a list of densities to a list of values. With `factor`, F is projected from a grid
    that much finer. `friction` is an absorber's rate s at the grid's points. `extra` takes ψ to a
    further term of F.
    """
    specs = list(zip(grid.bounds, grid.cells, grid.boundary, strict=True))
    coarse = [axis(*bounds, cells, boundary) for bounds, cells, boundary in specs]
    fine = [axis(*bounds, cells, boundary, factor) for bounds, cells, boundary in specs]
    laplacians = [
        phi * -(d * mu**2) @ np.linalg.inv(phi)
        for (_, phi, mu), d in zip(coarse, dispersion, strict=False)
    ]
    ups = [big[1] @ np.linalg.inv(small[1]) for small, big in zip(coarse, fine, strict=True)]
    downs = [np.linalg.pinv(up) for up in ups]
    points = np.ix_(*(x for x, _, _ in fine))
    psi0 = np.array(psi0, complex).reshape(-1, *grid.shape)

    def right_side(t, psi):
        u = psi
        for k, up in enumerate(ups, 1):
            u = along(up, u, k)
        force = np.array(np.broadcast_arrays(*f(abs(u) ** 2), u[0])[:-1]) * u
        if potential:
            force = force - np.asarray(potential(*points, t)) * u
        if source:
            force = force - source(*points, t)
        if extra:
            force = force + extra(u)
        for k, down in enumerate(downs, 1):
            force = along(down, force, k)
        return force + sum(along(matrix, psi, k) for k, matrix in enumerate(laplacians, 1))

    def rates(t, y):
        psi, velocity = y.reshape(2, *psi0.shape)
        if eps == 0:
            return np.ravel([1j * right_side(t, psi) - friction * psi, 0 * psi])
        drag = friction * (1j * psi - 2 * eps**2 * velocity)
        return np.ravel([velocity, (1j * velocity + right_side(t, psi) + drag) / eps**2])

    velocity = 1j * right_side(0, psi0) if psi1 is None else np.reshape(psi1, psi0.shape)
    y0 = np.ravel([psi0, velocity])
    run = solve_ivp(rates, (0, t_end), y0, "DOP853", [t_end], rtol=rtol, atol=rtol / 10)
    psi, velocity = run.y.reshape(2, *psi0.shape)
    return psi, velocity if eps else 1j * right_side(t_end, psi) - friction * psi


def multiplied(grid, symbol, values):
    """Return [..., grid] with each mode multiplied by `symbol(kx, ky, …)`, by dense matrices."""
    specs = zip(grid.bounds, grid.cells, grid.boundary, strict=True)
    axes = [axis(*bounds, cells, boundary)[1:] for bounds, cells, boundary in specs]
    first = values.ndim - grid.ndim
    for k, (functions, _) in enumerate(axes, first):
        values = along(np.linalg.inv(functions), values, k)
    values = np.asarray(symbol(*np.ix_(*(mu for _, mu in axes)))) * values
    for k, (functions, _) in enumerate(axes, first):
        values = along(functions, values, k)
    return values


def follow(right_side, eps, psi0, psi1, t_end):
    """Return ψ at t_end for iψ_t − ε²ψ_tt + right_side(ψ, t) = 0, from t = 0."""

    def rates(t, y):
        if not eps:
            return 1j * right_side(y.reshape(psi0.shape), t).ravel()
        psi, velocity = y.reshape(2, *psi0.shape)
        return np.ravel([velocity, (1j * velocity + right_side(psi, t)) / eps**2])

    y0 = np.ravel([psi0, psi1] if eps else psi0).astype(complex)
    run = solve_ivp(rates, (0, t_end), y0, "DOP853", [t_end], rtol=1e-12, atol=1e-13)
    return run.y[: psi0.size].reshape(psi0.shape)
