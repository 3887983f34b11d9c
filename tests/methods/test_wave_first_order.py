"""Waves on simplex slabs and on moving meshes."""

import numpy as np
import pytest
import skfem
from samples import PlaneWave, curved, irregular, orders, sway, uniform

import skfem_hyperbolic as sh


def order(problem, exact, method, n, t_end=0.7):
    runs = [sh.solve(problem(m), method, t_end=t_end, steps=m) for m in (n, 2 * n)]
    return orders([run.error(exact) for run in runs])[0]


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize(("kind", "n"), [("line", 16), ("triangle", 4)])
def test_order_on_simplices(kind, n, p):
    wave = PlaneWave(1 + (kind == "triangle"))
    boundary = {"left": sh.Dirichlet(wave.u), "right": sh.Neumann(wave.flux(0))}
    if kind == "triangle":
        boundary |= dict.fromkeys(("top", "bottom"), sh.Dirichlet(wave.u))

    def problem(m):
        return sh.Wave(
            irregular(kind, m),
            damping=0.5,
            f=lambda x, t: 0.5 * wave.v(x, t),
            u0=wave.u,
            v0=wave.v,
            boundary=boundary,
        )

    assert order(problem, wave.u, sh.StreamlineDiffusion(p, p, cells="simplex"), n) >= p + 0.5


@pytest.mark.slow
@pytest.mark.parametrize("cells", ["prism", "simplex"])
@pytest.mark.parametrize("speed", [0.4, -0.3])
@pytest.mark.parametrize("p", [1, 2, 3])
def test_a_string_with_a_moving_end(p, speed, cells):
    # Both terms are equal at x = 0 and at x = 1 + speed·t.
    beta = 2 * np.pi / np.log((1 + speed) / (1 - speed))

    def exact(x, t):
        right, left = (np.log(1 + speed * (t + sign * x[0])) for sign in (1, -1))
        return np.sin(beta * right) - np.sin(beta * left)

    def v0(x):
        right, left = 1 + speed * x[0], 1 - speed * x[0]
        return (
            beta
            * speed
            * (np.cos(beta * np.log(right)) / right - np.cos(beta * np.log(left)) / left)
        )

    def problem(m):
        return sh.Wave(uniform("line", m), u0=exact, v0=v0, motion=lambda X, t: X * (1 + speed * t))

    assert order(problem, exact, sh.StreamlineDiffusion(p, p, cells=cells), 16) >= p + 0.5


@pytest.mark.parametrize(("kind", "cells"), [("triangle", "simplex"), ("quadrilateral", "prism")])
def test_a_moving_domain_needs_its_data_on_the_boundary_only(kind, cells):
    wave = PlaneWave(2)

    def g(x, t):
        return wave.u(x, t) + 5 * (x * (1 + 0.3 * t - x)).prod(axis=0)

    def problem(m):
        return sh.Wave(
            irregular(kind, m),
            u0=wave.u,
            v0=wave.v,
            boundary=sh.Dirichlet(g),
            motion=lambda X, t: X * (1 + 0.3 * t),
        )

    assert order(problem, wave.u, sh.StreamlineDiffusion(2, 2, cells=cells), 3) >= 2.5


@pytest.mark.parametrize("boundary", [sh.Dirichlet(3), sh.Neumann(), sh.Absorbing()])
@pytest.mark.parametrize("cells", ["prism", "simplex"])
def test_a_constant_stays_constant(cells, boundary):
    problem = sh.Wave(curved("triangle", 2), u0=3, boundary=boundary, motion=sway, a=4)
    solution = sh.solve(problem, sh.StreamlineDiffusion(2, 2, cells=cells), t_end=0.5, steps=2)
    assert solution.error(3, norm="Linf") < 1e-12


def test_a_free_boundary_that_moves_outward():
    def exact(x, t):
        return np.cos(3 * (x[1] - t))

    def problem(m):
        return sh.Wave(
            irregular("triangle", m),
            u0=exact,
            v0=lambda x: 3 * np.sin(3 * x[1]),
            boundary={
                "right": sh.Neumann(),
                "left": sh.Neumann(),
                "top": sh.Absorbing(),
                "bottom": sh.Dirichlet(exact),
            },
            motion=lambda X, t: X * (1 + 0.3 * t),
        )

    assert order(problem, exact, sh.StreamlineDiffusion(2, 2), 3) >= 2.5


@pytest.mark.parametrize("boundary", [sh.Dirichlet(), sh.Neumann(), sh.Absorbing()])
@pytest.mark.parametrize("delta", [None, 0, 1.0])
def test_energy_never_grows_on_simplices(boundary, delta):
    problem = sh.Wave(
        irregular("triangle", 3),
        a=lambda x: 1 + x[0],
        u0=lambda x: np.sin(40 * x[0] * x[1]),
        v0=1,
        boundary=boundary,
    )
    method = sh.StreamlineDiffusion(2, 2, delta=delta, cells="simplex")
    energy = sh.solve(problem, method, times=[0, 0.01, 0.02, 0.5, 30]).energy
    assert (np.diff(energy) <= 1e-12 * energy[0]).all()


@pytest.mark.parametrize("dim", [1, 2])
def test_simplices_agree_with_prisms_across_materials(dim):
    mesh = uniform("line" if dim == 1 else "triangle", 20 if dim == 1 else 6)
    mesh = mesh.with_subdomains({"soft": lambda x: x[0] < 0.5, "hard": lambda x: x[0] > 0.5})
    options = {"sources": [sh.PointSource(0.3, sh.Ricker(3))]}
    if dim == 2:
        options = {
            "f": lambda x, t: np.sin(3 * t) ** 3 * np.cos(2 * np.pi * x[1]),
            "periodic": (1,),
        }
    problem = sh.Wave(mesh, a={"soft": 1, "hard": 4}, density={"soft": 1, "hard": 2}, **options)
    simplex, prism = (
        sh.solve(problem, method, t_end=1, steps=20, receivers=np.full((dim, 1), 0.7)).traces[0]
        for method in (sh.StreamlineDiffusion(3, 3, cells="simplex"), sh.SpaceTimeGalerkin(6, 3))
    )
    assert abs(simplex - prism).max() < 0.01 * abs(prism).max()


def test_refusals():
    line, method = uniform("line", 4), sh.StreamlineDiffusion(1, 1, cells="simplex")
    with pytest.raises(ValueError, match="as fast as the waves"):
        sh.solve(sh.Wave(line, motion=lambda X, t: X * (1 + 2 * t)), method, t_end=1)
    with pytest.raises(ValueError, match="lines or triangles"):
        sh.solve(sh.Wave(skfem.MeshQuad()), method, t_end=1)
    with pytest.raises(ValueError, match="time_degree must be 2"):
        sh.StreamlineDiffusion(2, 1, cells="simplex")


@pytest.mark.parametrize(
    "g", [lambda x, t: t > 0.1, lambda x, t: 0.5 + 0.5 * np.tanh((t - 0.2) / 0.002)]
)
def test_a_sudden_boundary_value_arrives_whole(g):
    problem = sh.Wave(uniform("line", 40), boundary={"left": sh.Dirichlet(g)})
    solution = sh.solve(problem, sh.StreamlineDiffusion(2, 2, cells="simplex"), t_end=0.8, steps=32)
    assert solution(0.3) == pytest.approx(1, abs=0.01)
