import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import KINDS, curved, irregular, orders, sway, uniform

import skfem_hyperbolic as sh

WAVES = np.array([3.0, 2.0, 1.0])


def exact(x, t):
    return np.sin(np.tensordot(WAVES[: len(x)], x, 1) - 2 * t)


def wind(x, t):
    """It has a divergence, and turns round at t = 0.39, so the inflow changes sides."""
    return np.cos(4 * t) * (1 + 0.5 * x)


def manufactured(mesh, conservative=False, velocity=wind, **options):
    def f(x, t):
        k = WAVES[: len(x)]
        slope = np.cos(np.tensordot(k, x, 1) - 2 * t)
        spread = 0.5 * len(x) * velocity(0 * x, t)[0] * conservative
        return (np.tensordot(k, velocity(x, t), 1) - 2) * slope + (x[0] + spread) * exact(x, t)

    return sh.Transport(
        mesh,
        velocity,
        reaction=lambda x: x[0],
        f=f,
        u0=exact,
        inflow=exact,
        conservative=conservative,
        **options,
    )


def order(make, kind, n, method, **options):
    errors = [
        sh.solve(manufactured(make(kind, m), **options), method, t_end=0.6, steps=m).error(exact)
        for m in (n, 2 * n)
    ]
    return orders(errors)[0]


@pytest.mark.parametrize("cells", ["prism", "simplex"])
@pytest.mark.parametrize("p", [1, 2, 3])
@pytest.mark.parametrize(
    ("kind", "n", "conservative"), [("line", 16, False), ("line", 16, True), ("triangle", 4, True)]
)
def test_order_with_a_wind_that_turns(kind, n, conservative, p, cells):
    method = sh.StreamlineDiffusion(p, p, cells=cells)
    assert order(irregular, kind, n, method, conservative=conservative) >= p + 0.5


@pytest.mark.parametrize(
    ("make", "kind", "n", "p"),
    [
        (curved, "quadrilateral", 4, 2),
        (irregular, "tetrahedron", 4, 1),
        (irregular, "hexahedron", 2, 2),
    ],
)
def test_order_on_the_other_cells(make, kind, n, p):
    method = sh.StreamlineDiffusion(p, p)
    assert order(make, kind, n, method, velocity=lambda x, t: 1 + 0.5 * x) >= p + 0.5


@pytest.mark.parametrize("cells", ["prism", "simplex"])
@pytest.mark.parametrize(("kind", "n"), [("line", 16), ("triangle", 4)])
def test_order_on_a_moving_mesh(kind, n, cells):
    method = sh.StreamlineDiffusion(2, 2, cells=cells)
    assert order(irregular, kind, n, method, motion=sway, conservative=True) >= 2.5


@given(
    kind=st.sampled_from(KINDS[:3]),
    simplex=st.booleans(),
    p=st.integers(1, 3),
    delta=st.sampled_from([None, 0]),
    conservative=st.booleans(),
)
def test_a_constant_stays_constant_on_a_moving_mesh(kind, simplex, p, delta, conservative):
    mesh = irregular(kind, 3)
    problem = sh.Transport(
        mesh, (0.3, -0.2)[: mesh.dim()], u0=2, inflow=2, conservative=conservative, motion=sway
    )
    cells = "simplex" if simplex and kind != "quadrilateral" else "prism"
    solution = sh.solve(
        problem, sh.StreamlineDiffusion(p, p, delta=delta, cells=cells), t_end=1, steps=3
    )
    assert max(solution.error(2, t, "Linf") for t in (0.5, 1)) < 1e-12


def ripple(X, t):
    return X + 0.05 * np.sin(2 * np.pi * X).prod(axis=0) * np.sin(3 * t)


@pytest.mark.parametrize("motion", [None, ripple])
@pytest.mark.parametrize("cells", ["prism", "simplex"])
@pytest.mark.parametrize("kind", KINDS[:2])
def test_conservative_periodic_transport_keeps_its_mass(kind, cells, motion):
    problem = sh.Transport(
        irregular(kind, 5),
        lambda x, t: 1 + 0.7 * np.sin(2 * np.pi * x + t),
        u0=lambda x: np.exp(np.sin(2 * np.pi * x).sum(axis=0)),
        conservative=True,
        periodic=True,
        motion=motion,
    )
    solution = sh.solve(problem, sh.StreamlineDiffusion(2, 2, cells=cells), t_end=0.5, steps=4)
    first, last = (
        (s.basis.interpolate(s.u) * s.basis.dx).sum() for s in map(solution.snapshot, (0, 0.5))
    )
    assert last == pytest.approx(first, rel=1e-13)


@pytest.mark.parametrize(
    "method",
    [
        sh.SpaceTimeGalerkin(7, 5),
        sh.StreamlineDiffusion(6, 4),
        sh.StreamlineDiffusion(6, 6, cells="simplex"),
    ],
)
def test_once_round_a_periodic_interval(method):
    def pulse(x, t):
        return np.exp(2 * np.cos(2 * np.pi * (x[0] + 2 * t)))

    problem = sh.Transport(irregular("line", 12), -2, u0=pulse, periodic=True)
    solution = sh.solve(problem, method, t_end=0.5, receivers=[0.3])
    assert max(solution.error(pulse, t) for t in (0.123, 0.5)) < 1e-4
    np.testing.assert_allclose(solution.traces[0], pulse([0.3], solution.trace_times), atol=1e-3)
    assert (np.diff(solution.energy) < 1e-12).all()
    assert solution.stats.factorizations == 1


def test_a_slowly_changing_wind_reuses_its_factorisation():
    problem = manufactured(
        uniform("triangle", 11), velocity=lambda x, t: (1 + 0.1 * t) * (1 + 0.5 * x)
    )
    solution = sh.solve(problem, sh.StreamlineDiffusion(4, 2), t_end=0.08, steps=5)
    assert solution.stats.factorizations == 1 < solution.stats.iterations
    assert solution.error(exact) < 2e-7


def test_inflow_by_boundary_name():
    problem = sh.Transport(
        uniform("quadrilateral", 2), (1, 0), inflow={"left": lambda x: x[1], "right": 7}
    )
    solution = sh.solve(problem, sh.StreamlineDiffusion(1, 0), t_end=1e3, steps=8)
    assert solution.error(lambda x: x[1]) < 1e-10


def test_other_units_give_the_same_run():
    def run(L, T):
        problem = sh.Transport(
            irregular("triangle", 4).scaled([L, L]),
            lambda x: (1 + x / L) * L / T,
            inflow=lambda x, t: np.sin(t / T),
            conservative=True,
        )
        return sh.solve(problem, sh.StreamlineDiffusion(2, 2), t_end=T).snapshot().u

    np.testing.assert_allclose(run(1e-4, 1e-9), run(1.0, 1.0), atol=1e-10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"velocity": 1.0}, r"velocity must have the shape \(2,\)"),
        ({"velocity": lambda x: x[0]}, "velocity returned the shape"),
        ({"velocity": (1, np.nan)}, "velocity must be finite"),
        ({"inflow": {"west": 1}}, "no boundary named 'west'"),
        ({"motion": lambda X: X}, r"motion\(X, t\)"),
        ({"motion": lambda X, t: X[0]}, "motion returned the shape"),
        ({"motion": lambda X, t: X * (1 + t), "periodic": True}, "periodic sides alike"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        problem = sh.Transport(uniform("triangle", 2), **{"velocity": (1, 0)} | arguments)
        sh.solve(problem, sh.StreamlineDiffusion(1, 1), t_end=1)


@pytest.mark.parametrize("kind", KINDS[:3])
def test_a_motion_that_turns_a_cell_inside_out(kind):
    def motion(X, t):
        return X + t * (X == 0.5).all(axis=0)

    mesh = uniform(kind, 2)
    problem = sh.Transport(mesh, (1, 0)[: mesh.dim()], motion=motion)
    with pytest.raises(sh.SolverError, match="inside out") as error:
        sh.solve(problem, sh.StreamlineDiffusion(1, 1), t_end=1, steps=9)
    assert 0 < error.value.solution.times[-1] < 0.5


def test_inflow_names_are_boundaries_before_subdomains():
    mesh = uniform("quadrilateral", 4).with_subdomains({"left": lambda x: x[0] < 2})
    problem = sh.Transport(mesh, (0, 1), inflow={"left": 1})
    assert sh.solve(problem, sh.StreamlineDiffusion(1, 1), t_end=1).error(0) == 0


def test_the_default_step_sees_the_mesh_move():
    def wave(x):
        return np.sin(2 * np.pi * x)

    problem = sh.Transport(
        uniform("line", 12), 0, u0=wave, periodic=True, motion=lambda X, t: X + 3 * t
    )
    assert sh.solve(problem, sh.StreamlineDiffusion(2, 2), t_end=1).error(wave) < 3e-3


@pytest.mark.parametrize("cells", ["prism", "simplex"])
def test_functions_written_for_one_time_or_for_many(cells):
    def run(velocity, inflow):
        problem = sh.Transport(uniform("triangle", 2), velocity, inflow=inflow)
        return sh.solve(problem, sh.StreamlineDiffusion(1, 1, cells=cells), t_end=1).snapshot().u

    awkward = run(lambda x, t: np.array([x[1], np.cos(t)]), lambda x, t: 1.0 if t < 0.5 else 0.0)
    np.testing.assert_allclose(awkward, run(lambda x, t: (x[1], np.cos(t)), lambda x, t: t < 0.5))
