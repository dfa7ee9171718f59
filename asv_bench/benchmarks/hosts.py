"""Ways in which another solver calls ours. Each class has `advance(steps)`, as a stepper has."""

import numpy as np

import fastnlsw as nl

from . import common


class Coupled:
    """In every step it sets V and reads ψ."""

    def __init__(self, cells, **options):
        self._stepper = common.stepper(cells, **options)
        self._stepper.advance()
        self._potential = common.gaussian(*self._stepper.grid.coords)
        self._psi = self._stepper.psi

    def advance(self, steps):
        stepper = self._stepper
        for _ in range(steps):
            stepper.potential = self._potential
            stepper.advance()
            stepper.get_psi(out=self._psi)


class Measuring:
    """After every step it asks for the energy."""

    def __init__(self, cells, **options):
        self._stepper = common.stepper(cells, **options)

    def advance(self, steps):
        for _ in range(steps):
            self._stepper.advance()
            self._stepper.energy()


class Transforming:
    """A step is one `Transform.forward`, into an array that exists."""

    def __init__(self, cells, threads):
        grid = common.grid(cells)
        self._transform, self._threads = nl.Transform(grid, threads=threads), threads
        self._values = common.gaussian(*grid.coords) * (1 + 2j)
        self._out = np.zeros_like(self._values)

    def advance(self, steps):
        for _ in range(steps):
            self._transform.forward(self._values, self._out)


class DuccTransforming(Transforming):
    """The same by `ducc0.fft.dst`."""

    def advance(self, steps):
        import ducc0

        values, out = (a.view(float).reshape(*a.shape, 2) for a in (self._values, self._out))
        axes = list(range(self._values.ndim))
        for _ in range(steps):
            ducc0.fft.dst(values, 1, axes, inorm=2, out=out, nthreads=self._threads)
