"""Checks that every rank runs. A failed assertion aborts them all: see `test_mpi.py`."""

import sys
import warnings

import numpy as np
import pytest
from equations import system
from mpi4py import MPI

import fastnlsw as nl
from common import BOUNDARIES, box, gap, packet, rough_problem, smooth

WORLD = MPI.COMM_WORLD
warnings.simplefilter("ignore", nl.AccuracyWarning)


def close(a, b):
    return a.shape == b.shape and np.allclose(a, b, rtol=0, atol=1e-12)


def agreement():
    variants = [
        ((10, 9, 15), "dirichlet", {}),
        ((9, 10, 6), BOUNDARIES, {"method": "two-scale", "order": 4, "engine": "fftw"}),
        ((15, 25), ["periodic", "dirichlet"], {"order": 3, "dealias": 1.5}),
        ((7, 13), ["neumann", "periodic"], {"method": "two-scale"}),
        ((3, 2, 3), BOUNDARIES, {"order": 4}),  # Fewer planes and columns than ranks.
        ((2, 3), "dirichlet", {}),
        ((54, 50, 60), "neumann", {"threads": 2, "store_weights": False}),
        ((10, 9, 15), "periodic", {"dtype": np.complex64}),
        ((10, 9, 15), BOUNDARIES, {"method": "damped", "order": 4}),
        ((3, 2, 3), BOUNDARIES, {"method": "damped"}),
        ((15, 25), "neumann", {"method": "split", "order": 4}),
    ]
    for cells, boundary, options in variants:
        problem = rough_problem(
            cells,
            boundary,
            0.05,
            psi0=smooth(box(cells, boundary), 1, 2),
            psi1=smooth(box(cells, boundary), 2, 2),
            nonlinearity=nl.cubic([[1, -1], [-1, 0.5]]),
            potential=lambda *point: np.sin(point[0] + point[1] * point[-1]),
        )
        alone, shared = (
            nl.solve(problem, 0.05, 0.01, save_at=[0.023], comm=comm, **options)
            for comm in (None, WORLD)
        )
        part = nl.Part(problem.grid, WORLD)
        assert shared.psi.shape == (2, *part.shape)
        assert close(shared.dpsi_dt, alone.dpsi_dt[:, part.slice])
        assert close(shared.saved[0].psi, alone.saved[0].psi[:, part.slice])
        assert gap(shared.mass(), alone.mass()) < 1e-12
        assert shared.energy() == pytest.approx(alone.energy(), rel=1e-12)
        whole = part.gather(shared.psi, root=WORLD.size - 1)
        assert close(whole, alone.psi) if WORLD.rank == WORLD.size - 1 else whole is None


def adaptive_grid():
    """The planes and the pencils of each rank change with the grid."""
    grid = nl.Grid([(-8, 8.5), (-7, 7.5), (-7, 8)], [160, 144, 128], BOUNDARIES)
    x, y, z = grid.coords
    given = {
        "eps": 0,
        "psi0": lambda x, y, z: 5 * np.exp(-(x**2 + 1.2 * y**2 + 0.9 * z**2) / 2),
        "nonlinearity": nl.cubic(1),
    }
    potential = 0.1 * x**2 + 0.2 * np.sin(y) + 0 * z
    problem = nl.Problem(grid, potential=potential, **given)
    steppers = [nl.Stepper(problem, rtol=1e-3, adaptive_grid=True, comm=c) for c in (None, WORLD)]
    first = steppers[1].cells
    for stepper in steppers:
        stepper.advance_to(0.085)
    alone, shared = steppers
    assert first < shared.cells == alone.cells, (first, shared.cells, alone.cells)
    assert close(shared.psi, alone.psi[shared.part.slice])
    own = nl.Problem(grid, potential=shared.part.field(potential[shared.part.slice]), **given)
    with pytest.raises(ValueError, match="adaptive_grid needs potential as a function or a whole"):
        nl.Stepper(own, rtol=1e-3, adaptive_grid=True, comm=WORLD)


def host_solver():
    """Each half of the ranks runs its own problem, from arrays that only hold its part."""
    comm, grid = WORLD.Split(WORLD.rank % 2), box((12, 10, 9))
    part, psi0 = nl.Part(grid, comm), smooth(grid, WORLD.rank % 2)
    alone = nl.Stepper(rough_problem(grid.cells, psi0=psi0), 0.01)
    shared = nl.Stepper(
        rough_problem(grid.cells, psi0=part.field(psi0[part.slice])), 0.01, comm=comm
    )
    for _ in range(3):
        alone.potential = abs(alone.psi) * grid.coords[0]
        shared.potential = part.field(abs(shared.psi) * shared.part.coords[0])
        alone.advance(), shared.advance()
    assert np.array_equal(shared.psi, alone.psi[part.slice])
    assert shared.norm("max") == alone.norm("max")
    problem = packet((64, 40))
    found = [nl.solve(problem, 0.05, tol=1e-5, comm=c).error_estimate for c in (None, comm)]
    assert found[0] == pytest.approx(found[1])
    comm.Free()


def long_steps():
    """A trap, for long enough that the damped method retunes, the splitting, and step control."""
    problem = packet(
        (48, 30, 27), 0, nonlinearity=nl.cubic(6), potential=lambda x, y, z, t: x * x * (1 + t) + z
    )
    for options in ({"method": "damped", "order": 4}, {"method": "split", "order": 2}):
        alone, shared = (nl.solve(problem, 0.5, 0.005, comm=c, **options) for c in (None, WORLD))
        assert close(shared.psi, alone.psi[nl.Part(problem.grid, WORLD).slice])
    for eps in (0, 0.01):
        problem = packet((48, 30, 27), eps, potential=lambda x, y, z, t: x * x * (t > 0.03) + z)
        alone, shared = (nl.solve(problem, 0.1, rtol=1e-4, comm=c) for c in (None, WORLD))
        assert shared.evaluations == alone.evaluations
        assert close(shared.psi, alone.psi[nl.Part(problem.grid, WORLD).slice])


def open_walls():
    """An absorber with its χ, and Klein–Gordon."""
    grid = box((12, 11, 10), BOUNDARIES)
    terms = {"nonlinearity": nl.cubic(-1), "absorber": [2.5, 2.4, 0]}
    problem = nl.KleinGordon(grid, u0=smooth(grid), u1=smooth(grid, 1), mass=2, c=1.5, **terms)
    for options in ({"dt": 0.01, "order": 3}, {"dt": 0.02, "method": "split", "order": 4}):
        alone, shared = (nl.solve(problem, 0.1, comm=c, **options) for c in (None, WORLD))
        assert close(shared.dpsi_dt, alone.dpsi_dt[nl.Part(grid, WORLD).slice])
        assert (shared.absorbed(), shared.energy()) == pytest.approx(
            (alone.absorbed(), alone.energy())
        )


def further_terms():
    """Terms that reach across the ranks, and the integrals that go with them."""
    local = ("two bands", "coupled by fields", "varying f", "screened")
    grid = box((12, 10, 9), BOUNDARIES)
    isolated = nl.Problem(grid, eps=0.3, psi0=smooth(grid), long_range=nl.dipolar(1, isolated=True))
    problems = [
        system((*local, "rotation"), (9, 7, 6), 0, 0.01)[0],
        system((*local, "steepening"), (9, 7), 0.3, 0.01)[0],
        isolated,
    ]
    for problem in problems:
        for t_end, method in ((0.02, "ewi"), (-0.02, "split")):
            options = {"dt": 0.005, "method": method, "order": 4}
            alone, shared = (nl.solve(problem, t_end, comm=c, **options) for c in (None, WORLD))
            planes = nl.Part(problem.grid, WORLD).slice
            own = alone.psi[planes] if problem is isolated else alone.psi[:, planes]
            assert close(shared.psi, own)
            assert shared.momentum() == pytest.approx(alone.momentum())
            assert shared.angular_momentum() == pytest.approx(alone.angular_momentum())
    assert shared.energy_parts() == pytest.approx(alone.energy_parts())


def same_warnings():
    """The tail's monitor and the absorber's add up over the ranks, and rank 0 speaks."""

    def said(problem, t_end, **options):
        with warnings.catch_warnings(record=True, action="always") as caught:
            nl.solve(problem, t_end, **options)
        return [str(each.message) for each in caught]

    ring = nl.Grid([(0, 2 * np.pi), (-16, 16)], (6, 320), "periodic")
    breather = nl.Problem(ring, eps=0, psi0=lambda x, y: 3 / np.cosh(y), nonlinearity=nl.cubic(2))
    strip = nl.Grid([(-30, 31), (0, 2 * np.pi)], (192, 8), ["dirichlet", "periodic"])
    slow_packet = nl.Problem(
        strip, eps=0, psi0=lambda x, y: np.exp(0.8j * x - x * x / 18), absorber=(12, 0)
    )
    for problem, t_end, dt, cause in [
        (breather, np.pi / 4, 4e-3, "too coarse along axis 1 for a while"),
        (slow_packet, 30, 0.05, "too long for it. Along axis 0"),
    ]:
        options = {"dt": dt, "method": "split", "order": 6}
        alone = said(problem, t_end, **options)
        assert cause in " ".join(alone)
        assert said(problem, t_end, comm=WORLD, **options) == ([] if WORLD.rank else alone)


def real_fields():
    """Data that is complex on the last rank's planes alone is complex on all."""
    grid = box((12, 11), "periodic")
    real = smooth(grid).real
    in_one_plane = real + 0j
    in_one_plane[-1] *= 1j
    for u0 in (real + 0j, in_one_plane):
        problem = nl.KleinGordon(grid, u0=u0, u1=0, mass=1, nonlinearity=nl.cubic(-1))
        alone, shared = (nl.solve(problem, 0.1, 0.01, comm=c) for c in (None, WORLD))
        assert close(shared.psi, alone.psi[nl.Part(grid, WORLD).slice])
        assert alone.psi.imag.any() == u0.imag.any()


def failures():
    """What goes wrong on the last rank is raised on all."""
    last = WORLD.rank == WORLD.size - 1

    def late(x, y, t):
        return x + y + 1 // (not (last and t > 0.02))

    with pytest.raises(ZeroDivisionError):
        nl.solve(rough_problem((12, 10), potential=late), 0.1, 0.01, comm=WORLD)
    with pytest.raises(KeyError):
        nl.solve(
            rough_problem((12, 10)), 0.1, 0.01, comm=WORLD, callback=lambda _: {False: 0}[last]
        )
    assert (
        nl.solve(rough_problem((12, 10)), 0.1, 0.01, comm=WORLD, callback=lambda _: last).steps == 1
    )
    with pytest.raises(nl.BlowUpError):
        nl.solve(packet((64, 40), 0, nonlinearity=nl.power(40, 3)), 5, 0.02, comm=WORLD)
    if WORLD.size > 1:
        with pytest.raises(ValueError, match="only 2D and 3D"):
            nl.Stepper(packet(), 0.01, comm=WORLD)


def no_leaks():
    """MPI hands out the same handles again only if the earlier ones were freed."""

    def handles():
        objects = [MPI.DOUBLE.Create_contiguous(2) for _ in range(50)] + [WORLD.Dup()]
        found = {each.py2f() for each in objects}
        for each in objects:
            each.Free()
        return found

    problem = rough_problem((6, 10))
    nl.Stepper(problem, 0.01, comm=WORLD).advance()
    before = handles()
    for _ in range(100):
        nl.Stepper(problem, 0.01, comm=WORLD).advance()
    assert len(handles() - before) < 10


def cores_are_shared():
    threads = nl.Stepper(packet((64, 48, 45)), 0.01, comm=WORLD)._simulation.settings.threads
    cores = set().union(*nl.Part(box((4, 4)), WORLD)._ranks.neighbours())
    assert WORLD.allreduce(threads) <= max(WORLD.size, len(cores))


for name in sys.argv[1:]:
    globals()[name]()
assert WORLD.allreduce(1) == WORLD.size
if not WORLD.rank:
    print("done")
