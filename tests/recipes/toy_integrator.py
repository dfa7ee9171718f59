"""An integrator written by the recipe in CONTRIBUTING.md: Lawson's exponential midpoint rule."""

import numpy as np

from fastnlsw.equation.passes import ForceEvaluator
from fastnlsw.equation.state import ArrayState
from fastnlsw.integrators.branches import Branches
from fastnlsw.integrators.protocol import Integrator
from fastnlsw.integrators.saved import ModeArray, SavedState


class Midpoint(Integrator):
    """Each branch obeys Y′ = iβY + γF̂. A step is Y ← exp(iτβ)Y + τ·exp(iτβ/2)·γF̂(t + τ/2)."""

    orders = (2,)

    def __init__(self, equation, options, segment, step, modes):
        super().__init__(equation, options, segment, step)
        self.modes = modes  # ψ̂ and ψ̂_t
        self.force = ForceEvaluator(equation)

    @classmethod
    def start(cls, options, segment, initial):
        return cls(initial.equation, options, segment, initial.step, initial.array)

    def advance(self, steps):
        for _ in range(steps):
            self.modes = self.dense_output(1.0).array
            self.step += 1
        return not self.equation.space.ranks.any(not np.isfinite(self.modes).all())

    def dense_output(self, fraction):
        now = ArrayState(self.equation, self.time(), self.step, self.eps2, self.modes)
        midpoint = self.propagated(now, fraction / 2, now)
        return self.propagated(now, fraction, midpoint)

    def propagated(self, now, fraction, sample):
        """Return the state this fraction of a step on, with F taken at the state `sample`."""
        self.force.evaluate(sample.psi, sample.t)
        t = self.time(fraction)
        branches = Branches(self.eps2)
        modes = self.equation.space.modes(2, self.equation.components)

        def propagate(block):
            mu2 = self.equation.linear.symbol(block)
            r, fast, slow = branches.frequencies(mu2)
            beta = np.stack([fast, slow])[:, None]
            gamma = np.array([-1j if self.eps2 else 0, 1j])[:, None, None] / r
            free = np.exp(1j * beta * (t - now.t)) * branches.split(mu2, *now.modes(block))
            forced = np.exp(1j * beta * (t - sample.t)) * gamma * self.force[block]
            modes[..., block.span] = branches.join(mu2, free + (t - now.t) * forced)

        self.equation.space.map(propagate)
        return ArrayState(self.equation, t, self.step, self.eps2, modes)

    def save(self):
        return SavedState({"step": self.step}, {"modes": ModeArray(self.modes)})

    @classmethod
    def restore(cls, equation, options, segment, saved):
        modes = equation.space.modes(2, equation.components)
        saved.load(equation.space, {"modes": ModeArray(modes)})
        return cls(equation, options, segment, saved.record["step"], modes)
