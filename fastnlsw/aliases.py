"""Names for the types that recur. docs/architecture.md has the glossary."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias

import numpy as np
import numpy.typing as npt

#: An array of any dtype. The others hold single or double precision, as the run does.
Array: TypeAlias = npt.NDArray[Any]
RealArray: TypeAlias = npt.NDArray[np.floating[Any]]
ComplexArray: TypeAlias = npt.NDArray[np.inexact[Any]]
IndexArray: TypeAlias = npt.NDArray[np.integer[Any]]

Boundary: TypeAlias = Literal["dirichlet", "neumann", "periodic"]
MethodName: TypeAlias = Literal["ewi", "damped", "two-scale", "split"]
Engine: TypeAlias = Literal["auto", "fftw", "tiled"]
Planning: TypeAlias = Literal["estimate", "measure", "patient"]
NormKind: TypeAlias = Literal["l2", "h1", "max"]
#: What a picture shows of a field.
Shown: TypeAlias = Literal["density", "phase", "real", "imag"]
#: The two fields of a solution.
Quantity: TypeAlias = Literal["psi", "dpsi_dt"]


class HasValues(Protocol):
    """An array that is marked with where it lies, as `Part.field` returns it."""

    @property
    def values(self) -> Array: ...


#: A function of the coordinates, and for V or S perhaps of t.
FieldCallable: TypeAlias = Callable[..., Any]
_OneField: TypeAlias = npt.ArrayLike | FieldCallable | HasValues
#: What a user may give as a field: a number, an array, a function, or one of them per component.
FieldLike: TypeAlias = _OneField | Sequence[_OneField]
#: f: a function of one density per component.
NonlinearityLike: TypeAlias = Callable[..., Any]
#: D: the factors of Δ, a function of the wavenumbers, or a list with either for each component.
DispersionLike: TypeAlias = float | Sequence[Any] | Callable[..., Any]
#: C: a square matrix whose entries are fields.
CouplingLike: TypeAlias = Sequence[Sequence[_OneField]] | Array
#: X: a function of the whole of ψ, and of t.
ExtraTermLike: TypeAlias = Callable[[ComplexArray, float], npt.ArrayLike]
#: Plain numbers, strings and lists under their names, as JSON and TOML hold them.
Record: TypeAlias = dict[str, Any]

if TYPE_CHECKING:
    import h5py
    from mpi4py import MPI

    Hdf5File: TypeAlias = h5py.File
    Communicator: TypeAlias = MPI.Intracomm
else:  # Both packages are optional.
    Hdf5File = Communicator = Any
