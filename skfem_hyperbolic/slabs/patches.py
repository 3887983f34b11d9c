"""Quadrature on a slab: its cells, sides, bottom or top.

Arrays at the points end in the axes ``(rows, times, n)``, any of which may be 1 where nothing
varies along it. So what is steady, or constant in each cell, is computed once. On prisms the rule
is a product; on simplices there is one time, and τ varies along n.

A *jet* holds a field's reference components, as ``(order, component, rows, times, n)``: its value,
reference gradient and so on, and on prisms their derivatives in τ as the second order.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..space.fields import Fields
from ..space.geometry import cofactors
from .motion import SlabMap, check_upright

#: A field's position, an order in τ and a reference component
Key = tuple[int, int, int]
#: An integrand that is linear in the test functions, as its factors of their jets
Factors = dict[Key, Array]


@dataclass(frozen=True, eq=False, repr=False)
class Patch:
    """The part of a rule that is the same on every slab.

    Attributes
    ----------
    owners, cells
        The cell of the slab, and that of the mesh, in which each row lies.
    X, tau, weights
        Reference points ``(dim, n)`` or ``(dim, rows, n)``, times, and weights without time's.
    time_weights, time_table
        ``(times,)``, and the time basis with its derivative, ``(orders, times, functions)``.
    tables
        For each field, ``(components, rows or 1, n, functions)``.
    normals
        On sides, the scaled reference normals ``(dim, rows)``.
    level
        Whether this is the bottom or the top, where the measure has no dt.
    to_prism
        On simplices, ∂Y_j/∂(X, τ)_i as ``(i, j, rows)``, for their own coordinates Y.
    """

    fields: Fields
    owners: Array
    cells: Array
    X: Array
    tau: Array
    weights: Array
    time_weights: Array
    time_table: Array
    tables: Sequence[Array]
    normals: Array | None = None
    level: bool = False
    to_prism: Array | None = None
    _still: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def dofs(self) -> Array:
        """The unknowns ``(rows, functions)``."""
        return self.fields.cell_dofs[self.owners]

    @cached_property
    def keys(self) -> list[Key]:
        """All components of all fields."""
        orders = range(len(self.time_table))
        return [(f, m, a) for f, t in enumerate(self.tables) for m in orders for a in range(len(t))]

    def constant_jet(self, f: int, values: dict[Key, float]) -> Array:
        """The jet of field `f` whose components are the same at all points."""
        jet = np.zeros((len(self.time_table), len(self.tables[f]), 1, 1, 1))
        for (g, m, a), value in values.items():
            if g == f:
                jet[m, a] = value
        return jet

    def jets(self, coefficients: Array) -> list[Array]:
        """The jets of the slab function with the coefficients ``(unknowns, time functions)``."""
        jets = []
        for table, local in zip(self.tables, self.fields.local, strict=True):
            own = coefficients[self.dofs[:, local]].mT
            if table.shape[1] == 1:
                spatial = own.reshape(-1, own.shape[2]) @ table[:, 0].mT
                spatial = spatial.reshape(len(table), *own.shape[:2], -1)
            else:
                spatial = own @ table.mT
            jets.append(self.time_table[:, None, None] @ spatial)
        return jets


class Values(NamedTuple):
    """A field in physical terms. `dt` is at fixed x; `more` has such parts as the curl."""

    value: Array
    grad: Array
    dt: Array
    more: dict[str, Array]

    def minus(self, other: "Values") -> "Values":
        """The difference of two fields at the same points."""
        grad: Any = None if self.grad is None else self.grad - other.grad
        more = {name: part - other.more[name] for name, part in self.more.items()}
        return Values(self.value - other.value, grad, self.dt - other.dt, more)


class Quadrature:
    """A patch on one slab. `timed` turns true once anything that depends on time was asked for."""

    def __init__(self, patch: Patch, slab: SlabMap) -> None:
        self.patch, self.slab = patch, slab
        self.timed = slab.moving
        self.length = slab.length
        self.dim = slab.geometry.dim
        self._where = patch.cells, patch.X, patch.tau
        self._store = {} if slab.moving else patch._still
        if not self._store:
            self._store.update(self._measure())
        self.inverse, self.h, self.n = (self._store[name] for name in ("inverse", "h", "n"))
        #: The weights, without those of the times
        self.dx = self._store["dx"] * (1.0 if patch.level else slab.length)
        self.velocity = (
            slab.velocities(*self._where) if slab.moving else np.zeros((self.dim, 1, 1, 1))
        )

    def _measure(self) -> dict[str, Any]:
        patch = self.patch
        cofactor, determinant = cofactors(self.slab.jacobians(*self._where))
        orientation = self.slab.geometry.orientation[patch.cells, None, None]
        volume = determinant * orientation
        check_upright(volume.min(axis=(1, 2)) <= 0, self.slab.t1)
        size, normal, h = volume, None, volume ** (1 / self.dim)
        if patch.normals is not None:
            scaled = np.einsum("ijctq,jc->ictq", cofactor, patch.normals) * orientation
            size = np.linalg.norm(scaled, axis=0)
            normal = scaled / size
            h = size ** (1 / (self.dim - 1)) if self.dim > 1 else h
        return {"inverse": cofactor / determinant, "dx": size * patch.weights, "n": normal, "h": h}

    @property
    def x(self) -> Array:
        """The physical points."""
        if "x" not in self._store:
            self._store["x"] = self.slab.points(*self._where)
        return self._store["x"]

    @property
    def t(self) -> Array:
        """The times."""
        self.timed = True
        return self.slab.t0 + self.length * self.patch.tau

    def _parts(self, f: int, jet: Array) -> dict[str, Array]:
        parts, start = {}, 0
        for name, shape in self.patch.fields.spaces[f].parts:
            count = int(np.prod(shape))
            parts[name] = jet[start : start + count].reshape(*shape, *jet.shape[1:])
            start += count
        return parts

    def _physical(self, reference: Array) -> Array:
        """Reference gradients ``(..., dim, rows, times, n)`` as physical ones."""
        return np.asarray(
            sum(self.inverse[:, j] * reference[..., j, None, :, :, :] for j in range(self.dim))
        )

    def values(self, f: int, jet: Array) -> Values:
        """Field `f` from its jet."""
        more = self._parts(f, jet[0])
        value, reference = more.pop("value"), more.pop("grad", None)
        if self.patch.to_prism is None:
            rates = self._parts(f, jet[1] / self.length)
            dt = rates.pop("value")
            more |= {f"dt {name}": rate for name, rate in rates.items()}
            if "grad" in rates:
                more["dt grad"] = self._physical(rates["grad"])
        else:
            assert reference is not None
            both = (self.patch.to_prism[..., None, None] * reference).sum(axis=1)
            reference, dt = both[:-1], both[-1] / self.length
        grad: Any = None if reference is None else self._physical(reference)
        if self.slab.moving:
            dt = dt - (self.velocity * grad).sum(axis=-4)
            more.pop("dt grad", None)
        return Values(value, grad, dt, more)

    def fields(self, coefficients: Array) -> list[Values]:
        """All fields of the slab function with these coefficients."""
        return [self.values(f, jet) for f, jet in enumerate(self.patch.jets(coefficients))]

    def tested(self, f: int, value: Any = None, grad: Any = None, dt: Any = None) -> Factors:
        """The integrand value·v + grad·∇v + dt·v_t, for the scalar test function v of field `f`."""
        fluxes = {} if value is None else {(f, 0, 0): value}
        if dt is not None and self.slab.moving:
            grad = (0 if grad is None else grad) - dt * self.velocity
        factors: dict[int, Any] = {}
        if grad is not None:
            factors = {j: (self.inverse[:, j] * grad).sum(axis=0) for j in range(self.dim)}
        if dt is not None:
            factors[self.dim] = dt / self.length
        if self.patch.to_prism is not None and factors:
            matrix = self.patch.to_prism[..., None, None]
            return fluxes | {
                (f, 0, 1 + j): np.asarray(sum(matrix[i, j] * c for i, c in factors.items()))
                for j in range(self.dim + 1)
            }
        return fluxes | {
            (f, 0, 1 + j) if j < self.dim else (f, 1, 0): c for j, c in factors.items()
        }

    def integrate(self, values: Array) -> Array:
        """The integral over each row."""
        weighted = values * self.dx
        weights = self.patch.time_weights
        return weighted.sum(axis=2) @ (weights if weighted.shape[1] > 1 else [weights.sum()])
