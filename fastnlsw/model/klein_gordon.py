"""The nonlinear Klein–Gordon equation, as the envelope of its rest frequency."""

import math
from collections.abc import Sequence

from ..aliases import FieldLike, NonlinearityLike
from ..domain.grid import Grid
from ..support import checks
from .fields import U0, U1
from .problem import Frame, Problem


class KleinGordon(Problem):
    """u_tt/c² − Δu + m²c²u + Vu = f(|u|²)u on a grid, with u and u_t given at t0.

    `solve` and `Stepper` take it in place of a `Problem`. Then `t` is its time, `psi` is u and
    `dpsi_dt` is u_t. Both are complex arrays. A component whose u0 and u1 are real stays real.

        energy = ∫ |u_t|²/c² + |∇u|² + (m²c² + V)|u|² − G(|u|²),    charge = −∫ Im(ūu_t)/(mc²).

    What is stepped is ψ = exp(imc²(t − t0))·u. It solves a `Problem` with ε² = 1/(2mc²), whose Δ,
    f and V are divided by 2m, and its mass is the charge. Warnings speak of that ε, and so do the
    attributes `eps` and `dispersion`. A massless field borrows an m with mc = π/L for the longest
    side L, and its f gives the term m²c²u back.

    Args:
        grid: The domain and its points.
        u0: The field u(t0), real or complex, in any form that `Problem` takes.
        u1: The field u_t(t0). A particle at rest has −imc²·u0.
        mass: m ≥ 0. At m = 0 this is the wave equation, and the charge is that of m = 1.
        c: The speed of light.
        nonlinearity: The real f, as for `Problem`.
        potential: The real field V, which may be a function of t.
        t0: The initial time.
        absorber: The width of absorbing layers, as for `Problem`.

    Example:
        >>> grid = nl.Grid((0, 2 * np.pi), 16, "periodic")
        >>> problem = nl.KleinGordon(grid, u0=lambda x: np.cos(4 * x), u1=0, mass=3)
        >>> u = nl.solve(problem, t_end=1).psi  # The frequency is √(3² + 4²).
        >>> print(f"{u[0].real:.5f} {np.cos(5):.5f}")
        0.28366 0.28366
    """

    _roles = U0, U1

    def __init__(
        self,
        grid: Grid,
        *,
        u0: FieldLike,
        u1: FieldLike = 0.0,
        mass: float,
        c: float = 1.0,
        nonlinearity: NonlinearityLike | None = None,
        potential: FieldLike | None = None,
        t0: float = 0.0,
        absorber: float | Sequence[float | None] | None = None,
    ) -> None:
        self.mass = checks.real("mass", mass, 0)
        self.c = checks.positive("c", c)
        longest = max(b - a for a, b in checks.instance("grid", grid, Grid).bounds)
        m = self.mass or math.pi / (longest * self.c)
        self._frame = Frame(carrier=m * self.c**2, factor=0.5 / m)
        if not self.mass:
            self._frame = self._frame._replace(offset=0.5 * m * self.c**2, mass_unit=m)
        super().__init__(
            grid,
            eps=math.sqrt(0.5 / self._frame.carrier),
            psi0=u0,
            psi1=0.0 if u1 is None else u1,
            nonlinearity=nonlinearity,
            potential=potential,
            t0=t0,
            absorber=absorber,
            dispersion=self._frame.factor,
        )

    def __repr__(self) -> str:
        text = f"{self.grid}, mass={self.mass:g}, c={self.c:g}, nonlinearity={self.nonlinearity}"
        return f"KleinGordon({text})"
