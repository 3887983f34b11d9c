"""What `SemidiscreteStepper` asks of a discretisation in space."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...arrays import Array
from ...linalg.sparse import Matrix
from ...slabs.prisms import Outputs


class Operators(NamedTuple):
    """M and A, ``(size, size)``: both arrays, both CSR matrices, or both `LinearOperator`."""

    mass: Matrix | LinearOperator
    operator: Matrix | LinearOperator


class LinearSystem(ABC):
    """M(t) u′ + A(t) u = F(t), in which given values replace the equations of some unknowns.

    Attributes
    ----------
    size
        The number of unknowns, the fixed ones included.
    dim
        The dimension of the mesh.
    steady
        Whether M and A are the same at all times.
    banded
        Whether sparse operators are narrow bands, to be factorised as such.
    outputs
        With the one field ``"u"``, whose vectors come from `decode`.
    """

    size: int
    dim = 1
    steady: bool
    banded = False
    outputs: Outputs

    @abstractmethod
    def operators(self, t: float) -> Operators:
        """M and A at the time `t`.

        Returning the very same objects as for another time lets their factors be used again.
        """

    def preconditioner(self, t: float) -> Operators:
        """For `LinearOperator` only: banded matrices near M and A."""
        raise NotImplementedError

    @abstractmethod
    def load(self, times: Array) -> Array:
        """F, as ``(size, times)`` or, if it is steady, ``(size, 1)``."""

    def fixed(self, t0: float, t1: float) -> Array:
        """The indices of the unknowns that are given during this slab."""
        return np.empty(0, dtype=int)

    def held(self, fixed: Array, times: Array) -> Array:
        """The values ``(fixed, times)`` of these unknowns."""
        return np.zeros((len(fixed), len(times)))

    @abstractmethod
    def initial(self, times: Array) -> Array:
        """Check the data for a run with these slab ends, and give u at the first."""

    @abstractmethod
    def energy(self, u: Array) -> float:
        """½∫u²."""

    @abstractmethod
    def suggested_steps(self, t0: float, t1: float, time_degree: int) -> int:
        """As for a `Stepper`. Crank-Nicolson asks with the degree 1."""

    @property
    def decode(self) -> Callable[[Array], Array]:
        """The function from columns of unknowns to vectors of the space in `outputs`.

        Kept slabs hold on to it, so it should not hold on to large matrices.
        """
        return np.asarray
