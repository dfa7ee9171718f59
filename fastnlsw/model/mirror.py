"""Going backward in time. The complex conjugate of ψ(−t) solves an equation of the same kind."""

from .fields import mirrored_sampler
from .problem import (
    TERM_TYPES,
    Problem,
    Samplers,
    dispersion_of,
    frame_of,
    has_losses,
    samplers_of,
    term_arguments,
    with_parts,
)


def towards(problem: Problem, t_end: float) -> Problem:
    """Return the problem that is stepped forward in order to reach t_end.

    If that lies before t0, it is the *mirror image*, whose time is −t.
    """
    if t_end >= problem.t0:
        return problem
    if has_losses(problem):
        raise ValueError(
            f"t_end={t_end:g} lies before t0={problem.t0:g}, but losses cannot be run backward in "
            "time: an absorber, or a complex V or f, would amplify every error"
        )
    given = samplers_of(problem)
    samplers = Samplers(
        psi0=mirrored_sampler(given.psi0),
        psi1=given.psi1 and mirrored_sampler(given.psi1, sign=-1),
        omega=given.omega and mirrored_sampler(given.omega, sign=-1),
        potential=given.potential and mirrored_sampler(given.potential),
        source=given.source and mirrored_sampler(given.source),
    )
    terms = term_arguments(problem)
    return with_parts(
        problem,
        t0=-problem.t0,
        _original=problem,
        _frame=frame_of(problem)._replace(direction=-1),
        _samplers=samplers,
        _dispersion=dispersion_of(problem).mirrored(),
        _term_arguments={name: TERM_TYPES[name].mirrored(each) for name, each in terms.items()},
    )
