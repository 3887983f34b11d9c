from itertools import product

import numpy as np
import pytest
import skfem
from samples import PlaneWave, curved, irregular, orders, standing, standing_v, uniform

import skfem_hyperbolic as sh

DEGREES = list(product((1, 2, 3), repeat=2))


def test_reference_errors():
    expected = {8: 2.12e-2, 16: 5.09e-3, 32: 1.24e-3, 64: 3.05e-4, 128: 7.58e-5}
    for n, reference in expected.items():
        problem = sh.Wave(uniform("line", n), u0=lambda x: np.sin(np.pi * x[0]))
        method = sh.StreamlineDiffusion(1, 1, delta=0.1 / n)
        solution = sh.solve(problem, method, t_end=1.25, steps=5 * n // 4)
        error = solution.error(lambda x, t: np.sin(np.pi * x[0]) * np.cos(np.pi * t))
        assert error == pytest.approx(reference, rel=0.01)


@pytest.mark.parametrize(("delta", "variation"), [(0, 17.0), (1 / 200, 8.2)])
def test_delta_damps_the_ripples_behind_a_kink(delta, variation):
    mesh = uniform("line", 200)
    problem = sh.Wave(mesh, u0=lambda x: np.maximum(0, 0.1 - abs(x[0] - 0.5)))
    solution = sh.solve(problem, sh.StreamlineDiffusion(1, 1, delta=delta), t_end=0.25, steps=200)
    assert abs(np.diff(solution(mesh.p, field="v"))).sum() == pytest.approx(variation, rel=0.01)


def observed_order(meshes, steps, methods, driven, norm="L2"):
    errors = []
    methods = methods if isinstance(methods, list) else [methods] * 2
    for mesh, count, method in zip(meshes, steps, methods, strict=True):
        wave = PlaneWave(mesh.dim())
        u, v = (wave.u, wave.v) if driven else (standing, standing_v)
        problem = sh.Wave(mesh, u0=u, v0=v, boundary=sh.Dirichlet(u if driven else 0))
        errors.append(sh.solve(problem, method, t_end=0.7, steps=count).error(u, norm=norm))
    return orders(errors)[-1]


@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize("delta", [None, 0])
@pytest.mark.parametrize(("p", "q"), DEGREES)
@pytest.mark.parametrize(("kind", "n"), [("line", 32), ("triangle", 10)])
def test_order_at_slab_ends(kind, n, p, q, delta, driven):
    meshes = irregular(kind, n), irregular(kind, 2 * n)
    order = observed_order(meshes, (n, 2 * n), sh.StreamlineDiffusion(p, q, delta=delta), driven)
    assert order > min(p + 1, 2 * q + 1) - 0.3


@pytest.mark.parametrize("weight", [0.1, 0])
@pytest.mark.parametrize("driven", [False, True])
@pytest.mark.parametrize("q", [0, 1, 2, 3])
def test_time_superconverges(q, driven, weight):
    meshes, n = [uniform("line", 2)] * 2, 64 >> q
    # A δ that shrinks with k, as the default does when the mesh is refined too.
    methods = [sh.StreamlineDiffusion(12, q, delta=weight / m) for m in (n, 2 * n)]
    # Driven boundaries cap the order of any Radau-type method, here at q + 3.
    expected = min(2 * q + 1, q + 3) if driven else 2 * q + 1
    assert observed_order(meshes, (n, 2 * n), methods, driven) > expected - 0.3


@pytest.mark.parametrize("q", [1, 2])
def test_order_inside_slabs(q):
    meshes = uniform("line", 16), uniform("line", 32)
    order = observed_order(meshes, (16, 32), sh.StreamlineDiffusion(3, q), False, "L2L2")
    assert order == pytest.approx(q + 1, abs=0.3)


@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize("make", [irregular, curved])
@pytest.mark.parametrize(
    ("kind", "n"), [("quadrilateral", 8), ("tetrahedron", 3), ("hexahedron", 3)]
)
def test_order_on_the_other_cells(kind, n, make, p):
    n *= 2 if p == 1 else 1
    meshes = make(kind, n), make(kind, 2 * n)
    assert observed_order(meshes, (n, 2 * n), sh.SpaceTimeGalerkin(p, 2), True) > p + 1 - 0.3


@pytest.mark.parametrize(
    ("kind", "p", "bound"),
    [
        ("line", 40, 1e-10),
        ("triangle", 14, 1e-10),
        ("quadrilateral", 12, 1e-10),
        ("tetrahedron", 6, 1e-6),
        ("hexahedron", 6, 1e-6),
    ],
)
def test_high_degrees_are_accurate(kind, p, bound):
    mesh = irregular(kind, 2)
    wave = PlaneWave(mesh.dim(), size=2)
    problem = sh.Wave(mesh, u0=wave.u, v0=wave.v, boundary=sh.Dirichlet(wave.u))
    assert sh.solve(problem, sh.SpaceTimeGalerkin(p, 9), t_end=0.6, steps=2).error(wave.u) < bound


@pytest.mark.parametrize("delta", [None, 0])
def test_neumann_data_that_changes_in_time(delta):
    wave, errors = PlaneWave(2), []
    boundary = {
        "right": sh.Neumann(wave.flux(0)),
        "top": sh.Neumann(wave.flux(1)),
        "left": sh.Neumann(lambda x, t: -wave.flux(0)(x, t)),
        "bottom": sh.Neumann(lambda x, t: -wave.flux(1)(x, t)),
    }
    for n in (6, 12):
        problem = sh.Wave(irregular("triangle", n), u0=wave.u, v0=wave.v, boundary=boundary)
        method = sh.StreamlineDiffusion(3, 2, delta=delta)
        errors.append(sh.solve(problem, method, t_end=1, steps=n).error(wave.u))
    assert orders(errors)[0] > 3.7


def test_dirichlet_data_on_part_of_a_side_and_the_velocity_there():
    wave = PlaneWave(2)
    mesh = skfem.MeshQuad().refined(2)
    mesh = mesh.with_boundaries(
        {
            "free": lambda x: (x[0] == 1) & (x[1] > 0.5),
            "held": lambda x: (x[0] < 1) | (x[1] < 0.5),
        }
    )
    boundary = {"free": sh.Neumann(wave.flux(0)), "held": sh.Dirichlet(wave.u)}
    problem = sh.Wave(mesh, u0=wave.u, v0=wave.v, boundary=boundary)
    solution = sh.solve(problem, sh.StreamlineDiffusion(6, 5), t_end=1, steps=8)
    assert solution.error(wave.u, norm="Linf") < 1e-7
    assert solution.error(wave.v, norm="Linf", field="v") < 1e-5
