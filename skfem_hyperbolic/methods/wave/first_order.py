"""Streamline diffusion for waves on simplex slabs and moving meshes.

There ∇u_t is not square integrable, or not a slab function, so the energy product of u is not
available. With the stress s = a∇u the equation is the symmetric system

    ρ v_t + σ v − ∇·s = f,   s_t/a − ∇v = 0,

and u follows the mesh points by du/dt = v + ẋ·s/a. A boundary condition sets the incoming
characteristic s·n + Z v, with Z = √(ρa), by the upwind flux.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import DataError
from ...problems.data import Data, Points
from ...problems.wave import WaveData
from ...slabs.assembly import Kernel
from ...slabs.patches import Fluxes, Placed, Values
from ...slabs.prisms import Outputs
from ...space.cells import LINE
from ...space.elements import MAX_DEGREE
from ...space.integration import CellIntegrals
from ...space.polynomials import lagrange, lobatto_nodes
from ...space.projection import solve_mass
from ...space.spaces import LagrangeSpace
from ..boundary import DirichletNodes
from ..initial import initial_values, interpolate
from ..scales import local_delta
from ..weak.form import Integral, Source, WeakForm, sample
from ..weak.spaces import slab_space

U, V, STRESS = range(3)


def _dot(a: Array, b: Array) -> Array:
    return (a * b).sum(axis=0)


def _stress(fields: Sequence[Values]) -> Array:
    return np.array(np.broadcast_arrays(*(s.value for s in fields[STRESS:])))


def _slope(g: Data, placed: Placed, step: Array) -> Array:
    """The change of g over a short step in space, by fourth-order differences."""
    values = [sample(g, placed, placed.x + i * step) for i in (-2, -1, 1, 2)]
    return (values[0] - values[3] + 8 * (values[2] - values[1])) / 12


def _rate(g: Data, placed: Placed, degree: int) -> Array:
    """dg/dt along the mesh points, from an interpolant through both ends of the slab.

    Its integral over the slab is the change of g, however steep or sudden that is.
    """
    slab, patch = placed.slab, placed.patch
    slopes = lagrange(LINE, degree, patch.tau.reshape(1, -1))[1].T / placed.length
    placed.timed, values = True, []
    for tau in lobatto_nodes(LINE, degree).reshape(-1, 1, 1, 1):
        x = slab.points(patch.cells, patch.X, tau)
        values.append(sample(g, placed, x, (1 - tau) * slab.t0 + tau * slab.t1))
    terms = zip(values, slopes, strict=True)
    return np.sum([(value - values[0]) * s.reshape(patch.tau.shape) for value, s in terms], axis=0)


class _Terms:
    def __init__(self, data: WaveData, degree: int, time_degree: int, delta: float | None) -> None:
        self._data, self._degrees, self._delta = data, (degree, time_degree), delta

    def _materials(self, placed: Placed) -> tuple[Array, Array]:
        a = sample(self._data.a, placed)
        if not a.all():
            raise DataError(
                "a must be positive on simplex slabs and moving meshes, but is zero in places"
            )
        return a, sample(self._data.density, placed)

    def _weight(self, placed: Placed) -> Array | float:
        a, density = self._materials(placed)
        rate = sample(self._data.damping, placed) / density
        if self._delta is None:
            return local_delta(np.sqrt(a / density) / placed.h, rate, placed.length, *self._degrees)
        if self._delta * rate.max() > 1:
            raise DataError(
                f"delta={self._delta:g} could let the energy grow: with this damping the bound is "
                f"delta <= {0.9995 / rate.max():.4g}; use a smaller one, or delta=None"
            )
        return self._delta

    def volume(self, placed: Placed) -> Kernel:
        (a, density), delta = self._materials(placed), self._weight(placed)
        damping, moving = sample(self._data.damping, placed), placed.velocity
        axes = np.eye(placed.dim)[:, :, None, None, None]

        def kernel(fields: Sequence[Values]) -> Fluxes:
            u, v, *parts = fields
            stress = _stress(fields)
            drift = u.dt + _dot(moving, u.grad - stress / a) - v.value
            inertia = density * v.dt + damping * v.value
            force = delta * (inertia - sum(s.grad[i] for i, s in enumerate(parts)))
            strain = np.array(
                np.broadcast_arrays(*(s.dt / a - v.grad[i] for i, s in enumerate(parts)))
            )
            fluxes = placed.tested(U, drift, delta * drift * moving, delta * drift)
            fluxes |= placed.tested(V, inertia, stress - delta * a * strain, force)
            for i, axis in enumerate(axes):
                fluxes |= placed.tested(
                    STRESS + i, strain[i], -force / density * axis, delta * strain[i]
                )
            return fluxes

        return kernel

    def source(self, placed: Placed) -> Fluxes:
        f = sample(self._data.f, placed)
        force, density = self._weight(placed) * f, self._materials(placed)[1]
        fluxes = placed.tested(V, f, dt=force)
        for i, axis in enumerate(np.eye(placed.dim)[:, :, None, None, None]):
            fluxes |= placed.tested(STRESS + i, grad=-force / density * axis)
        return fluxes

    def jump(self, placed: Placed) -> Kernel:
        a, density = self._materials(placed)
        weights = [1.0, density] + [1 / a] * placed.dim
        return lambda fields: {(f, 0, 0): weights[f] * u.value for f, u in enumerate(fields)}

    def energy(self, placed: Placed, fields: Sequence[Values]) -> Array:
        a, density = self._materials(placed)
        return (density * fields[V].value ** 2 + (_stress(fields) ** 2).sum(axis=0) / a) / 2

    def _wall(self, kind: str, placed: Placed) -> tuple[Array | float, Array | float, Array, Array]:
        """α and β of the condition α v + β s·n = γ, Z, and the weight of its defect."""
        a, density = self._materials(placed)
        impedance, speed = np.sqrt(a * density), np.sqrt(a / density)
        outward = _dot(placed.velocity, placed.n)
        if (np.abs(outward) >= speed).any():
            raise DataError("motion moves the boundary as fast as the waves or faster")
        alpha: Any = {"dirichlet": 1.0, "neumann": 0.0, "absorbing": impedance}[kind]
        beta = outward / a if kind == "dirichlet" else 1.0
        return alpha, beta, impedance, (speed + outward) / (a * (alpha / impedance + beta))

    @staticmethod
    def _upwind(
        placed: Placed, value: Array, impedance: Array, defect: Array, slope: Array
    ) -> Fluxes:
        """`defect` enters along the incoming characteristic, and `slope` where the domain grows."""
        growth = np.maximum(_dot(placed.velocity, placed.n), 0)
        stress = defect * placed.n + growth * (slope - placed.n * _dot(slope, placed.n))
        return {(V, 0, 0): value + impedance * defect} | {
            (STRESS + i, 0, 0): s for i, s in enumerate(stress)
        }

    def boundary(self, kind: str, placed: Placed) -> Kernel:
        alpha, beta, impedance, weight = self._wall(kind, placed)
        a = self._materials(placed)[0]

        def kernel(fields: Sequence[Values]) -> Fluxes:
            stress = _stress(fields)
            normal = _dot(stress, placed.n)
            defect = weight * (alpha * fields[V].value + beta * normal)
            slope = stress / a - (0 if kind == "dirichlet" else fields[U].grad)
            return self._upwind(placed, -normal, impedance, defect, slope)

        return kernel

    def boundary_data(self, kind: str, g: Data, placed: Placed) -> Fluxes:
        _, _, impedance, weight = self._wall(kind, placed)
        slope = np.zeros((placed.dim, 1, 1, 1))
        if kind == "neumann":
            return self._upwind(placed, slope[0], impedance, weight * sample(g, placed), slope)
        # g is known on the boundary only, so it is differenced along the boundary only.
        normal = placed.n
        if placed.slab.moving and placed.dim > 1:
            dx, axes = 2e-4 * placed.h, np.eye(placed.dim)[:, :, None, None, None]
            steps = (dx * (axis - normal * normal[i]) for i, axis in enumerate(axes))
            slope = np.array([_slope(g, placed, step) / dx for step in steps])
        rate = _rate(g, placed, self._degrees[1] + 2) - _dot(placed.velocity, slope)
        return self._upwind(placed, np.zeros((1, 1, 1)), impedance, weight * rate, slope)


def _initial_stress(data: WaveData, space: LagrangeSpace, t: float) -> list[Array]:
    """The projection of a∇u0, from an interpolant of higher degree so that it keeps the order."""
    domain, geometry = data.domain, data.domain.at(t)
    degree = min(space.degree + 1, MAX_DEGREE[geometry.dim])
    richer = domain.space(degree)
    held = DirichletNodes(richer, data.dirichlet, domain.motion)
    u = interpolate(richer.moved(geometry), data.u0, t)
    u[held.fixed] = held.values([t])[:, 0]
    integrals = CellIntegrals(space.moved(geometry), 2 * degree)
    rule, local = integrals.rule, u[richer.cell_dofs]
    reference = (local - local[:, :1]) @ richer.table(rule.X)[1:].mT
    stress = data.a.at(rule) * (rule.gradients * reference).sum(axis=1)
    return [
        solve_mass(integrals, integrals.load(s), np.ones(space.size, bool), 1e-13) for s in stress
    ]


def first_order_form(
    data: WaveData, degree: int, time_degree: int, delta: float | None, cells: str
) -> WeakForm:
    """Set a wave up as a first-order system."""
    domain, dim = data.domain, data.domain.geometry.dim
    scalar = stress = domain.space(degree)
    if data.a.regions is not None:
        # Between materials the stress along the interface jumps.
        stress = LagrangeSpace(domain.geometry, degree, domain.periodicity, data.a.regions)
    space = slab_space(domain, [scalar, scalar] + [stress] * dim, time_degree, cells)
    terms = _Terms(data, degree, time_degree, delta)
    integrals = [Integral(space.cells, terms.volume)]
    sources = [] if data.f.zero else [Source(space.cells, terms.source)]
    walls: list[tuple[str, Data | None, Array]] = [("absorbing", None, f) for f in data.absorbing]
    walls += [("dirichlet", *part) for part in data.dirichlet]
    walls += [("neumann", *part) for part in data.neumann]
    for kind, g, facets in walls:
        if not np.isin(facets, domain.boundary_facets).all():
            raise ValueError("a Dirichlet condition inside the mesh needs prisms that do not move")
        patch = space.sides(facets)
        integrals.append(Integral(patch, partial(terms.boundary, kind)))
        if g is not None and not (g.piecewise_constant if kind == "dirichlet" else g.zero):
            sources.append(Source(patch, partial(terms.boundary_data, kind, g)))

    def initial(t: float, held: Sequence[tuple[Array, Array]]) -> list[Array]:
        values = initial_values([scalar] * 2, domain.at(t), [data.u0, data.v0], t, held[:2])
        return values + _initial_stress(data, stress, t)

    def speeds(t: float, duration: float) -> Array:
        geometry = domain.at(t)
        centers = Points(geometry.points(geometry.cell.center), np.arange(geometry.count))
        moving = np.linalg.norm(domain.mesh_velocity(geometry.cell.center, t, duration), axis=0)
        return (np.sqrt(data.a.at(centers) / data.density.at(centers)) + moving)[:, 0]

    return WeakForm(
        space,
        Outputs({"u": scalar, "v": scalar}, motion=domain.motion),
        integrals,
        sources,
        terms.jump,
        [data.dirichlet] + [[]] * (dim + 1),
        initial,
        terms.energy,
        speeds,
        (V, data.sources) if data.sources else None,
    )
