"""Meshes and exact solutions that several test files use."""

from itertools import permutations, product
from pathlib import Path

import numpy as np
import skfem
from scipy.spatial import Delaunay
from skfem.helpers import dot, grad

from skfem_hyperbolic.helpers import dt
from skfem_hyperbolic.space.bisection import Forest
from skfem_hyperbolic.space.geometry import Geometry
from skfem_hyperbolic.space.periodic import Periodicity

ROOT = Path(__file__).parents[1]
KINDS = ("line", "triangle", "quadrilateral", "tetrahedron", "hexahedron")
_CLASSES = dict(
    zip(
        KINDS,
        (skfem.MeshLine1, skfem.MeshTri1, skfem.MeshQuad1, skfem.MeshTet1, skfem.MeshHex1),
        strict=True,
    )
)
_CURVED = {
    skfem.MeshTri1: skfem.MeshTri2,
    skfem.MeshQuad1: skfem.MeshQuad2,
    skfem.MeshTet1: skfem.MeshTet2,
    skfem.MeshHex1: skfem.MeshHex2,
}


def named(mesh):
    """scikit-fem's default side names, which it cannot give to a line itself."""
    if mesh.dim() > 1:
        return mesh.with_defaults()
    return mesh.with_boundaries({"left": lambda x: x[0] == 0, "right": lambda x: x[0] == 1})


def uniform(kind, n):
    """The unit interval, square or cube with n cells a side, and scikit-fem's side names."""
    cls = _CLASSES[kind]
    return named(cls.init_tensor(*[np.linspace(0, 1, n + 1)] * cls.elem.refdom.dim()))


def _symmetries(refdom):
    corners = refdom.p.T
    if len(corners) == refdom.dim() + 1:
        return np.array(list(permutations(range(len(corners)))))
    images = [
        np.abs(corners[:, axes] - flips)
        for axes in permutations(range(refdom.dim()))
        for flips in product((0, 1), repeat=refdom.dim())
    ]
    return np.array([(image[:, None] == corners).all(axis=2).argmax(axis=1) for image in images])


def irregular(kind, n, seed=0):
    """The same domain with jittered vertices, numbered at random, each cell turned at random."""
    rng = np.random.default_rng(seed)
    mesh = uniform(kind, n)
    points = mesh.p + rng.uniform(-0.15, 0.15, mesh.p.shape) / n * (mesh.p % 1 > 0).all(axis=0)
    cells = Delaunay(points.T).simplices.T if kind == "triangle" else mesh.t
    turns = rng.choice(_symmetries(mesh.refdom), cells.shape[1]).T
    order = rng.permutation(points.shape[1])
    cells = np.argsort(order)[np.take_along_axis(cells, turns, axis=0)]
    return named(type(mesh)(points[:, order].copy(), cells, sort_t=False))


def curved(kind, n, seed=0):
    """`irregular` with second-order cells that are bent inside the domain."""
    mesh = irregular(kind, n, seed)
    bent = _CURVED[type(mesh)].from_mesh(mesh)
    bump = np.sin(np.pi * bent.p).prod(axis=0)
    return type(bent)(bent.p + 0.05 * bump, bent.t, _boundaries=mesh.boundaries)


def orders(errors):
    """The observed orders of errors on meshes that halve."""
    return np.log2(np.divide(errors[:-1], errors[1:]))


class PlaneWave:
    """u = sin(k·x − |k| t + 0.3), which solves u_tt = Δu."""

    def __init__(self, dim, size=3.0):
        self.k = size * np.array([0.8, 0.5, 0.3])[:dim]
        self.omega = np.linalg.norm(self.k)

    def _phase(self, x, t):
        return np.tensordot(self.k, x, 1) - self.omega * t + 0.3

    def u(self, x, t):
        return np.sin(self._phase(x, t))

    def v(self, x, t):
        return -self.omega * np.cos(self._phase(x, t))

    def flux(self, axis):
        return lambda x, t: self.k[axis] * np.cos(self._phase(x, t))


def standing(x, t):
    """The lowest mode of the unit interval, square or cube."""
    return np.sin(np.pi * x).prod(axis=0) * np.cos(np.pi * np.sqrt(len(x)) * t + 0.4)


def standing_v(x, t):
    omega = np.pi * np.sqrt(len(x))
    return -omega * np.sin(np.pi * x).prod(axis=0) * np.sin(omega * t + 0.4)


def sway(X, t):
    """A motion that stretches, shifts and distorts the unit interval or square."""
    return X * (1 + 0.2 * np.sin(2 * t)) + 0.1 * t + 0.05 * np.sin(3 * X[::-1]) * np.sin(3 * t)


def forest_of(mesh, periodic=False):
    geometry = Geometry(mesh)
    return Forest(geometry, Periodicity(geometry, periodic))


def refine_at_random(forest, seed, rounds=5):
    rng, mesh = np.random.default_rng(seed), forest.conforming(forest.roots.starts)
    for _ in range(rounds):
        levels = np.zeros(len(mesh.starts), dtype=int)
        levels[rng.integers(len(levels), size=3)] = rng.integers(1, 4, size=3)
        mesh = forest.conforming(forest.changed(mesh.leaves, levels))
    return mesh


@skfem.BilinearForm
def heat(u, v, w):
    return dt(u) * v + dot(grad(u), grad(v))
