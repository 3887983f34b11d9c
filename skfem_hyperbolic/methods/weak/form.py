"""A weak form on a slab, as the stepper takes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...problems.data import Data, Points
from ...problems.sources import Sources
from ...slabs.assembly import Kernel
from ...slabs.patches import Factors, Patch, Quadrature, Values
from ...slabs.prisms import Outputs
from ...slabs.slab_spaces import SlabSpace


@dataclass(frozen=True, eq=False)
class Integral:
    """One integral of the left-hand side, over `patch`.

    `prepare` evaluates what does not depend on the trial functions, and returns the kernel. On
    interior facets the functions come from the `test` and `trial` sides, which it is then given.
    """

    patch: Patch
    prepare: Callable[..., Kernel]
    linear: bool = True
    sides: tuple[Patch, Patch] | None = None


@dataclass(frozen=True, eq=False)
class Source:
    """One integral of the right-hand side."""

    patch: Patch
    fluxes: Callable[[Quadrature], Factors]


@dataclass(frozen=True, eq=False)
class WeakForm:
    """Σ integrals(u, v) + jump(u₊ − u₋, v₊) = Σ sources(v), and what a run needs around it.

    Attributes
    ----------
    dirichlet
        For each field, pairs of data and facets.
    initial
        The state at a time, given for each field the mask of its free unknowns and the others'
        values.
    energy
        The energy density.
    speeds
        The speed of signals in each cell at a time of a run of some duration, if it is known.
    point_sources
        The field whose equation they enter, and the sources.
    lagged
        Before each of so many first Newton steps, the nonlinear kernels get ``update(fields)``.
    """

    space: SlabSpace
    outputs: Outputs
    integrals: Sequence[Integral]
    sources: Sequence[Source]
    jump: Callable[[Quadrature], Kernel]
    dirichlet: Sequence[Sequence[tuple[Data, Array]]]
    initial: Callable[[float, Sequence[tuple[Array, Array]]], list[Array]]
    energy: Callable[[Quadrature, Sequence[Values]], Array]
    speeds: Callable[[float, float], Array] | None = None
    point_sources: tuple[int, Sources] | None = None
    lagged: int = 0


def sample(
    data: Data, quadrature: Quadrature, x: Array | None = None, t: Array | None = None
) -> Array:
    """`data` at the points of a patch, or at others of the same shape."""
    cells = quadrature.patch.cells
    if data.piecewise_constant:
        return data.at(Points(quadrature.x[:, :, 0, :1], cells))[..., None]
    x = quadrature.x if x is None else x
    when = (quadrature.t if t is None else t) if data.unsteady else np.zeros((1, 1, 1))
    shape = np.broadcast_shapes(x.shape[1:], when.shape)
    points = Points(np.broadcast_to(x, (len(x), *shape)).reshape(len(x), len(cells), -1), cells)
    values = data.at(
        points, np.broadcast_to(when, shape).reshape(len(cells), -1) if data.unsteady else 0.0
    )
    return values[..., None] if values.shape[-1] == 1 else values.reshape(*data.components, *shape)


def l2_jump(quadrature: Quadrature) -> Kernel:
    """The L2 product of all fields."""

    def kernel(fields: Sequence[Values]) -> Factors:
        return {
            (f, 0, a): component
            for f, u in enumerate(fields)
            for a, component in enumerate(u.value.reshape(-1, *u.value.shape[-3:]))
        }

    return kernel


def l2_energy(quadrature: Quadrature, fields: Sequence[Values]) -> Array:
    """½ Σ u² over all fields."""
    return np.sum([component**2 for component in l2_jump(quadrature)(fields).values()], axis=0) / 2
