"""Forms of every kind, each with a method, to compare the ways of solving them."""

from dataclasses import dataclass

import numpy as np
import skfem
from samples import irregular
from skfem.helpers import curl, ddot, div, dot, grad, sym_grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt

# The corner and the side "end" are so small that some ranks have nothing of them.
MESH = (
    irregular("triangle", 4)
    .with_subdomains({"corner": lambda x: x.sum(axis=0) < 0.5})
    .with_boundaries({"end": lambda x: (x[0] > 0.999) & (x[1] > 0.7), "left": lambda x: x[0] == 0})
)
LINE = skfem.MeshLine(np.linspace(0, 1, 13) ** 1.2).with_boundaries({"end": lambda x: x[0] == 1})
DENSITY = sh.Field(MESH, np.random.default_rng(0).uniform(1, 2, MESH.nelements), on="cells")
POINTS = np.array([[0.1, 0.52, 0.93], [0.23, 0.47, 0.98], [0.7, 0.45, 0.1]])


def bump(x):
    """Exactly zero on most of the mesh."""
    return np.maximum(0.2 - (x**2).sum(axis=0), 0) ** 2 * 25


def swirl(x):
    return np.sin(3 * x[::-1]) + x**2


def source(**options):
    return [sh.PointSource((0.21, 0.13), lambda t: np.sin(4 * t), **options)]


@skfem.BilinearForm
def wave(u, v, w):
    return (w.rho * dt(dt(u)) + w.damping * dt(u)) * v + dot(grad(u), grad(v))


@skfem.BilinearForm
def viscous(u, v, w):
    inertia = (dt(dt(u)) + 40 * w.x[0] ** 2 * dt(u)) * v
    return inertia + dot(grad(u) + w.viscosity * grad(dt(u)), grad(v))


@skfem.BilinearForm
def elastic(u, v, w):
    return w.rho * dot(dt(dt(u)), v) + 2 * ddot(sym_grad(u), sym_grad(v)) + div(u) * div(v)


@skfem.BilinearForm
def membranes(a, b, p, q, w):
    inertia = dt(dt(a)) * p + dot(dt(dt(b)), q)
    return inertia + dot(grad(a), grad(p)) + ddot(grad(b), grad(q)) + w.link * (a - b[0]) * p


@skfem.BilinearForm
def heated(u, heat, v, q, w):
    elastic = dt(dt(u)) * v + dot(grad(u), grad(v)) - heat * v
    return elastic + (dt(heat) + dt(u)) * q + 0.1 * dot(grad(heat), grad(q))


@skfem.BilinearForm
def maxwell(e, v, w):
    curls = curl(e) * curl(v)
    return dot(dt(dt(e)), v) + (curls if len(w.x) == 2 else curls.sum(axis=0))


@sh.Residual
def sine_gordon(u, v, w):
    return (dt(dt(u)) + 5 * np.sin(u)) * v + dot(grad(u), grad(v))


@sh.Residual
def stiffening(u, v, w):
    return (dt(dt(u)) - 1) * v + (1 + u**2) * dot(grad(u), grad(v))


@skfem.BilinearForm
def pumped(u, v, w):
    return dt(dt(u)) * v + (1 + w.t * (w.x[0] > 0.7)) * dot(grad(u), grad(v))


@skfem.BilinearForm
def acoustics(p, u, q, v, w):
    return (dt(p) + div(u)) * q + dot(w.rho * dt(u) + grad(p), v)


@skfem.BilinearForm
def mixed(u, p, v, q, w):
    return dot(u, v) - p * div(v) + (dt(p) + div(u)) * q


@skfem.BilinearForm
def stokes(u, p, v, q, w):
    return dot(dt(u), v) + ddot(grad(u), grad(v)) - p * div(v) + div(u) * q


@skfem.BilinearForm
def heat(u, v, w):
    return dt(u) * v + w.conductivity * dot(grad(u), grad(v))


@dataclass(frozen=True)
class KleinGordon(sh.Problem):
    mass: float

    def forms(self):
        lhs = skfem.BilinearForm(
            lambda u, v, w: (dt(dt(u)) + w.m**2 * u) * v + dot(grad(u), grad(v))
        )
        return sh.Forms(self.mesh, lhs, u0=bump, data={"m": self.mass}, periodic=(0,))


def _acoustics():
    return sh.Forms(
        MESH,
        acoustics,
        skfem.LinearForm(lambda q, v, w: bump(w.x) * w.t * q),
        u0={"p": bump},
        fields=("p", "u"),
        components={"u": 2},
        data={"rho": DENSITY},
        sources=source(field="u", force=(1, 2)),
        boundary={"left": sh.Dirichlet({"p": 0})},
    )


DASHPOT = sh.BoundaryForm(
    skfem.BilinearForm(lambda u, v, w: w.rho * dt(u) * v),
    skfem.LinearForm(lambda v, w: w.t * w.n[0] * v),
)
GALERKIN = sh.SpaceTimeGalerkin(2, 2)
STREAMLINE = sh.StreamlineDiffusion(3, 2)
#: By name, a function that makes the problem, and the method
FORMS = {
    "wave": (
        lambda: sh.Forms(
            MESH,
            wave,
            data={"rho": DENSITY, "damping": {"corner": bump}},
            sources=source(),
            boundary={"end": DASHPOT, "left": sh.Dirichlet(lambda x, t: t**2 * x[1])},
        ),
        STREAMLINE,
    ),
    "at rest": (
        lambda: sh.Forms(MESH, wave, data={"rho": 1, "damping": 0}, sources=source()),
        GALERKIN,
    ),
    "viscous": (
        lambda: sh.Forms(MESH, viscous, u0=bump, data={"viscosity": {"corner": 1e-3}}),
        STREAMLINE,
    ),
    "elastic": (
        lambda: sh.Forms(
            MESH,
            elastic,
            v0=swirl,
            components=2,
            data={"rho": sh.Grid([[0, 1], [0, 1]], [[1, 2], [3, 2]])},
            sources=source(force=(0, -1)),
            boundary={"left": sh.Dirichlet(0), "end": sh.Neumann((1, 0))},
        ),
        STREAMLINE,
    ),
    "membranes": (
        lambda: sh.Forms(
            MESH,
            membranes,
            u0={"a": bump, "b": swirl},
            fields=("a", "b"),
            components={"b": 2},
            data={"link": {"corner": 3}},
            boundary={"end": sh.Dirichlet({"a": lambda x, t: t**2})},
        ),
        STREAMLINE,
    ),
    "heated": (lambda: sh.Forms(MESH, heated, u0={"T": bump}, fields=("u", "T")), GALERKIN),
    "maxwell": (
        lambda: sh.Forms(
            skfem.MeshTri(MESH.p, MESH.t).with_defaults(),
            maxwell,
            u0=swirl,
            element=skfem.ElementTriN2(),
            sources=source(force=(1, 1)),
            boundary={"left": sh.Dirichlet(lambda x, t: np.cos(t) * swirl(x))},
        ),
        STREAMLINE,
    ),
    "maxwell in 3D": (
        lambda: sh.Forms(
            irregular("tetrahedron", 2),
            maxwell,
            u0=swirl,
            element=skfem.ElementTetN1(),
            periodic=(0,),
        ),
        GALERKIN,
    ),
    "sine-Gordon": (lambda: sh.Forms(LINE, sine_gordon, u0=lambda x: 3 * bump(x)), STREAMLINE),
    "stiffening": (
        lambda: sh.Forms(
            LINE,
            stiffening,
            u0=bump,
            boundary={"end": sh.BoundaryForm(sh.Residual(lambda u, v, w: (dt(u) + u**3) * v))},
        ),
        STREAMLINE,
    ),
    "pumped": (lambda: sh.Forms(LINE, pumped, u0=bump, periodic=True), GALERKIN),
    "acoustics": (_acoustics, GALERKIN),
    "stabilised acoustics": (_acoustics, sh.StreamlineDiffusion(2, 2)),
    "mixed": (
        lambda: sh.Forms(
            MESH,
            mixed,
            u0={"p": bump},
            fields=("u", "p"),
            element=(skfem.ElementTriRT0(), skfem.ElementTriP0()),
        ),
        GALERKIN,
    ),
    "stokes": (
        lambda: sh.Forms(
            MESH,
            stokes,
            skfem.LinearForm(lambda v, q, w: w.t * dot(swirl(w.x), v)),
            fields=("u", "p"),
            element=(
                skfem.ElementVector(skfem.ElementTriCCR()),
                skfem.ElementDG(skfem.ElementTriP1()),
            ),
            boundary={"left": sh.Dirichlet({"u": 0})},
        ),
        GALERKIN,
    ),
    "heat": (
        lambda: sh.Forms(
            MESH,
            heat,
            u0=bump,
            data={"conductivity": {"corner": lambda x, t: 0.1 + t}},
            boundary={"end": sh.BoundaryForm(skfem.BilinearForm(lambda u, v, w: u * v))},
        ),
        GALERKIN,
    ),
    "discontinuous": (
        lambda: sh.Forms(
            MESH,
            skfem.BilinearForm(lambda u, v, w: (dt(u) + w.x[0] * u) * v),
            u0=bump,
            element=skfem.ElementDG(skfem.ElementTriP1()),
        ),
        GALERKIN,
    ),
    "subclass": (lambda: KleinGordon(MESH, 2.0), STREAMLINE),
}


#: The cases that choose their own steps. Trial runs would make the others slow.
DEFAULT_STEPS = ("wave", "viscous", "elastic", "sine-Gordon", "acoustics", "heat", "subclass")


def solve_form(name, **options):
    make, method = FORMS[name]
    problem = make()
    receivers = POINTS[: problem.mesh.dim()]
    steps = None if name in DEFAULT_STEPS else 4
    defaults = {"t_end": 0.1, "steps": steps, "receivers": receivers}
    return sh.solve(problem, method, **defaults | options)


def form_results(solution):
    """Numbers that tell two runs apart."""
    x = np.random.default_rng(0).uniform(size=(solution.problem.mesh.dim(), 10))
    values = [solution.times, solution.energy, solution.traces, solution.stats.unknowns]
    for field in getattr(solution.problem, "fields", ["u"]):
        values += [solution(x, field=field), solution.error(0, field=field)]
    return np.concatenate([np.ravel(value) for value in values]).tolist()


def in_units(kind, factor=1e-9, **options):
    """Two fields at some points. A `factor` that must change nothing goes where `kind` says."""
    impedance, equation, size, weight = (
        factor if kind == own else 1 for own in ("impedance", "equation", "size", "weight")
    )

    def sound(p, u, q, v, w):
        return equation * (dt(p) / impedance + div(u)) * q + dot(impedance * dt(u) + grad(p), v)

    def two_waves(p, u, q, v, w):
        slow = dt(dt(u)) * v + 0.01 * dot(grad(u), grad(v))
        return slow + weight * (dt(dt(p)) * q + 30 * dot(grad(p), grad(q)))

    first_order = kind in ("impedance", "equation")
    problem = sh.Forms(
        irregular("triangle", 6),
        skfem.BilinearForm(sound if first_order else two_waves),
        u0={"p": lambda x: impedance * size * swirl(x)[0], "u": swirl if first_order else bump},
        fields=("p", "u"),
        components={"u": 2} if first_order else None,
    )
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(3, 1), t_end=0.05, steps=2, **options)
    pressure = solution(POINTS[:2], field="p") / (impedance * size)
    return np.append(pressure, solution(POINTS[:2], field="u")).tolist()
