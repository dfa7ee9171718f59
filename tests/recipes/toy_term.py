"""A term written by the recipe in CONTRIBUTING.md. Its tests register it."""

from fastnlsw.model.problem import term_arguments
from fastnlsw.terms.term import Linearisation, Term


class Exchange(Term):
    """Adds κψ₂ to F₁ and κψ₁ to F₂. It commutes with neither f nor V, and moves mass about."""

    argument = "exchange"

    def __init__(self, problem, space):
        super().__init__(problem, space)
        self.kappa = term_arguments(problem)[self.argument]

    def force(self, block):
        return self.kappa * block.psi[::-1]

    def energy(self, block):
        first, second = block.psi
        return -2 * self.kappa * (first.conj() * second).real.sum()

    def linearise(self, block, increment):
        return Linearisation(remainder_bound=abs(self.kappa))

    @property
    def eigenvalue_range(self):
        return -abs(self.kappa), abs(self.kappa)
