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
from ...slabs.patches import Factors, Quadrature, Values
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


def _slope(g: Data, quadrature: Quadrature, step: Array) -> Array:
    """The change of g over a short step in space, by fourth-order differences."""
    values = [sample(g, quadrature, quadrature.x + i * step) for i in (-2, -1, 1, 2)]
    return (values[0] - values[3] + 8 * (values[2] - values[1])) / 12


def _rate(g: Data, quadrature: Quadrature, degree: int) -> Array:
    """dg/dt along the mesh points, from an interpolant through both ends of the slab.

    Its integral over the slab is the change of g, however steep or sudden that is.
    """
    slab, patch = quadrature.slab, quadrature.patch
    slopes = lagrange(LINE, degree, patch.tau.reshape(1, -1))[1].T / quadrature.length
    quadrature.timed, values = True, []
    for tau in lobatto_nodes(LINE, degree).reshape(-1, 1, 1, 1):
        x = slab.points(patch.cells, patch.X, tau)
        values.append(sample(g, quadrature, x, (1 - tau) * slab.t0 + tau * slab.t1))
    terms = zip(values, slopes, strict=True)
    return np.sum([(value - values[0]) * s.reshape(patch.tau.shape) for value, s in terms], axis=0)


class _Terms:
    def __init__(self, data: WaveData, degree: int, time_degree: int, delta: float | None) -> None:
        self._data, self._degrees, self._delta = data, (degree, time_degree), delta

    def _materials(self, quadrature: Quadrature) -> tuple[Array, Array]:
        a = sample(self._data.a, quadrature)
        if not a.all():
            raise DataError(
                "a must be positive on simplex slabs and moving meshes, but is zero in places"
            )
        return a, sample(self._data.density, quadrature)

    def _weight(self, quadrature: Quadrature) -> Array | float:
        a, density = self._materials(quadrature)
        rate = sample(self._data.damping, quadrature) / density
        if self._delta is None:
            return local_delta(
                np.sqrt(a / density) / quadrature.h, rate, quadrature.length, *self._degrees
            )
        if self._delta * rate.max() > 1:
            raise DataError(
                f"delta={self._delta:g} could let the energy grow: with this damping the bound is "
                f"delta <= {0.9995 / rate.max():.4g}; use a smaller one, or delta=None"
            )
        return self._delta

    def volume(self, quadrature: Quadrature) -> Kernel:
        (a, density), delta = self._materials(quadrature), self._weight(quadrature)
        damping, moving = sample(self._data.damping, quadrature), quadrature.velocity
        axes = np.eye(quadrature.dim)[:, :, None, None, None]

        def kernel(fields: Sequence[Values]) -> Factors:
            u, v, *parts = fields
            stress = _stress(fields)
            drift = u.dt + _dot(moving, u.grad - stress / a) - v.value
            inertia = density * v.dt + damping * v.value
            force = delta * (inertia - sum(s.grad[i] for i, s in enumerate(parts)))
            strain = np.array(
                np.broadcast_arrays(*(s.dt / a - v.grad[i] for i, s in enumerate(parts)))
            )
            fluxes = quadrature.tested(U, drift, delta * drift * moving, delta * drift)
            fluxes |= quadrature.tested(V, inertia, stress - delta * a * strain, force)
            for i, axis in enumerate(axes):
                fluxes |= quadrature.tested(
                    STRESS + i, strain[i], -force / density * axis, delta * strain[i]
                )
            return fluxes

        return kernel

    def source(self, quadrature: Quadrature) -> Factors:
        f = sample(self._data.f, quadrature)
        force, density = self._weight(quadrature) * f, self._materials(quadrature)[1]
        fluxes = quadrature.tested(V, f, dt=force)
        for i, axis in enumerate(np.eye(quadrature.dim)[:, :, None, None, None]):
            fluxes |= quadrature.tested(STRESS + i, grad=-force / density * axis)
        return fluxes

    def jump(self, quadrature: Quadrature) -> Kernel:
        a, density = self._materials(quadrature)
        weights = [1.0, density] + [1 / a] * quadrature.dim
        return lambda fields: {(f, 0, 0): weights[f] * u.value for f, u in enumerate(fields)}

    def energy(self, quadrature: Quadrature, fields: Sequence[Values]) -> Array:
        a, density = self._materials(quadrature)
        return (density * fields[V].value ** 2 + (_stress(fields) ** 2).sum(axis=0) / a) / 2

    def _wall(
        self, kind: str, quadrature: Quadrature
    ) -> tuple[Array | float, Array | float, Array, Array]:
        """α and β of the condition α v + β s·n = γ, Z, and the weight of its defect."""
        a, density = self._materials(quadrature)
        impedance, speed = np.sqrt(a * density), np.sqrt(a / density)
        outward = _dot(quadrature.velocity, quadrature.n)
        if (np.abs(outward) >= speed).any():
            raise DataError("motion moves the boundary as fast as the waves or faster")
        alpha: Any = {"dirichlet": 1.0, "neumann": 0.0, "absorbing": impedance}[kind]
        beta = outward / a if kind == "dirichlet" else 1.0
        return alpha, beta, impedance, (speed + outward) / (a * (alpha / impedance + beta))

    @staticmethod
    def _upwind(
        quadrature: Quadrature, value: Array, impedance: Array, defect: Array, slope: Array
    ) -> Factors:
        """`defect` enters along the incoming characteristic, and `slope` where the domain grows."""
        growth = np.maximum(_dot(quadrature.velocity, quadrature.n), 0)
        stress = defect * quadrature.n + growth * (slope - quadrature.n * _dot(slope, quadrature.n))
        return {(V, 0, 0): value + impedance * defect} | {
            (STRESS + i, 0, 0): s for i, s in enumerate(stress)
        }

    def boundary(self, kind: str, quadrature: Quadrature) -> Kernel:
        alpha, beta, impedance, weight = self._wall(kind, quadrature)
        a = self._materials(quadrature)[0]

        def kernel(fields: Sequence[Values]) -> Factors:
            stress = _stress(fields)
            normal = _dot(stress, quadrature.n)
            defect = weight * (alpha * fields[V].value + beta * normal)
            slope = stress / a - (0 if kind == "dirichlet" else fields[U].grad)
            return self._upwind(quadrature, -normal, impedance, defect, slope)

        return kernel

    def boundary_data(self, kind: str, g: Data, quadrature: Quadrature) -> Factors:
        _, _, impedance, weight = self._wall(kind, quadrature)
        slope = np.zeros((quadrature.dim, 1, 1, 1))
        if kind == "neumann":
            return self._upwind(
                quadrature, slope[0], impedance, weight * sample(g, quadrature), slope
            )
        # g is known on the boundary only, so it is differenced along the boundary only.
        normal = quadrature.n
        if quadrature.slab.moving and quadrature.dim > 1:
            dx, axes = 2e-4 * quadrature.h, np.eye(quadrature.dim)[:, :, None, None, None]
            steps = (dx * (axis - normal * normal[i]) for i, axis in enumerate(axes))
            slope = np.array([_slope(g, quadrature, step) / dx for step in steps])
        rate = _rate(g, quadrature, self._degrees[1] + 2) - _dot(quadrature.velocity, slope)
        return self._upwind(quadrature, np.zeros((1, 1, 1)), impedance, weight * rate, slope)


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
