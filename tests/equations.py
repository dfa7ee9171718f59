"""Small problems with each further term, and their right-hand sides written out independently."""

import functools

import numpy as np

import fastnlsw as nl
import reference
from common import box, smooth

T_END = 0.3
MATRIX = np.array([[-1, 0.5], [0.5, -2]])


def laplacian(*k):
    return sum(each**2 for each in k)


def fractional(*k):
    return laplacian(*k) ** 0.75


def third_order(kx, *others):
    return laplacian(kx, *others) + 0.04 * kx**3


def two_bands(*k):
    return [0.5 * laplacian(*k) + 0.3 * k[0], fractional(*k) - 0.4]


def field(*point):
    return np.exp(1j * point[0]) * (1 + 0.3 * np.cos(point[-2]) * np.sin(3 * point[-1]))


def coupling(*point):
    return [[0.3, field(*point)], [np.conj(field(*point)), -0.7 * np.cos(point[0])]]


def varying_f(a, b, x, t):
    return -(1 + 0.5 * np.cos(x - 2 * t)) * a + np.cos(3 * t) * b, 0.5 * a - np.sin(x) * b


def screened(*k):
    return 3 / (1 + laplacian(*k))


def delayed(kx, *others):
    return 2 / (1 + 0.5j * kx)


def angular_momentum(grid, psi):
    """L_zψ, with each line taken as a period. The cells must be odd."""
    x, y = grid.coords[:2]

    def slope(axis):
        k = 2 * np.pi * np.fft.fftfreq(grid.cells[axis], grid.spacing[axis])
        lines = np.moveaxis(psi, 1 + axis, -1)
        result = np.fft.ifft(1j * k * np.fft.fft(lines, grid.cells[axis]))
        return np.moveaxis(result[..., : grid.shape[axis]], -1, 1 + axis)

    return -1j * (x * slope(1) - y * slope(0))


def _arguments_and_forces(name, grid):
    """Return the arguments, the symbol, and the part of F beside the cubic one."""
    points = grid.coords
    rabi = np.array([[0.4, 1 - 2j], [1 + 2j, -0.3]])

    def convolved(kernel):
        return lambda psi, t: reference.multiplied(grid, kernel, sum(abs(psi) ** 2)) * psi

    def coupled(psi, t):
        rows = coupling(*points, t)
        return -np.array([row[0] * psi[0] + row[1] * psi[1] for row in rows])

    def steepening(psi, t):
        return -0.2 * np.cos(t) * reference.multiplied(grid, lambda *k: k[0], abs(psi) ** 2 * psi)

    def other_f(psi, t):
        rho = abs(psi) ** 2
        return (np.array(varying_f(*rho, points[0], t)) - np.tensordot(MATRIX, rho, 1)) * psi

    def nothing(psi, t):
        return 0

    entries = [
        [0.3, lambda *point, t: field(*point, t)],
        [
            lambda *point, t: np.conj(field(*point, t)),
            -0.7 * np.cos(points[0]) + np.zeros(grid.shape),
        ],
    ]
    signs = [1, -0.05, 0][: grid.ndim]
    return {
        "fractional": ({"dispersion": fractional}, fractional, nothing),
        "third order": ({"dispersion": third_order}, third_order, nothing),
        "two bands": (
            {"dispersion": two_bands},
            lambda *k: np.broadcast_arrays(*two_bands(*k)),
            nothing,
        ),
        "mixed signs": (
            {"dispersion": signs},
            lambda *k: sum(d * each**2 for d, each in zip(signs, k, strict=True)),
            nothing,
        ),
        "two species": (
            {"dispersion": [[0.5], [1.25]]},
            lambda *k: [0.5 * laplacian(*k), 1.25 * laplacian(*k)],
            nothing,
        ),
        "rabi": ({"coupling": rabi}, laplacian, lambda psi, t: -np.tensordot(rabi, psi, 1)),
        "coupled by fields": ({"coupling": entries}, laplacian, coupled),
        "varying f": ({"nonlinearity": varying_f}, laplacian, other_f),
        "screened": ({"long_range": screened}, laplacian, convolved(screened)),
        "delayed": ({"long_range": delayed}, laplacian, convolved(delayed)),
        "rotation": (
            {"rotation": 0.3},
            laplacian,
            lambda psi, t: 0.3 * angular_momentum(grid, psi),
        ),
        "steepening": ({"extra_term": steepening}, laplacian, steepening),
    }[name]


NAMES = (
    *("fractional", "third order", "two bands", "mixed signs", "two species", "rabi"),
    *("coupled by fields", "varying f", "screened", "delayed", "rotation", "steepening"),
)


@functools.cache
def system(names, cells, eps, t_end=T_END):
    """Return a problem of two components with these terms, and its ψ at t_end by DOP853.

    Axis 0 is periodic, with an odd count, so that any symbol fits and there is no Nyquist mode.
    """
    walls = "periodic" if "rotation" in names else "dirichlet"
    grid = box(cells, ["periodic", walls, "neumann"][: len(cells)])
    psi0, psi1 = smooth(grid, 1, 2), smooth(grid, 2, 2)
    parts = [_arguments_and_forces(name, grid) for name in names]
    arguments = {"nonlinearity": nl.cubic(MATRIX)}
    for given, _, _ in parts:
        arguments |= given

    def right_side(psi, t):
        force = np.tensordot(MATRIX, abs(psi) ** 2, 1) * psi
        force = force + sum(own(psi, t) for _, _, own in parts)
        return force - reference.multiplied(grid, parts[0][1], psi)

    problem = nl.Problem(grid, eps=eps, psi0=psi0, psi1=psi1, **arguments)
    return problem, reference.follow(right_side, eps, psi0, psi1, t_end)
