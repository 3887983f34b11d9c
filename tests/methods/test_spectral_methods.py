"""Accuracy, solvers, output and refusals of the spectral methods."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from samples import irregular, uniform
from skfem import Functional, MeshLine

import skfem_hyperbolic as sh
from skfem_hyperbolic.methods.protocol import Context
from skfem_hyperbolic.methods.spectral import conversion

MESH = MeshLine(np.linspace(-1, 1, 4))
X = np.linspace(-1, 1, 401)
POLYNOMIAL = {
    "dissipative": sh.DissipativeSpectral(32, time_degree=6),
    "galerkin": sh.DissipativeSpectral(32, delta=0, time_degree=6),
    "legendre": sh.DualPetrovGalerkin(32, time_degree=6),
    "chebyshev": sh.DualPetrovGalerkin(32, basis="chebyshev", time_degree=6),
}
FOURIER = sh.DissipativeSpectral(16, basis="fourier", time_degree=6)
FAST = POLYNOMIAL | {"fourier": FOURIER}
DENSE = {
    f"{basis}-{form}-{skew}": replace(POLYNOMIAL[basis], form=form, skew=skew)
    for basis in ("legendre", "chebyshev")
    for form, skew in [("nodal", False), ("nodal", True), ("frequency", True)]
}
ALL = FAST | DENSE
# The velocity and its derivative, for the four boundary cases
CASES = {
    "both": (lambda x: -np.sin(x), lambda x: -np.cos(x)),
    "left": (lambda x: 2 + np.sin(x), np.cos),
    "right": (lambda x: np.sin(x) - 2, np.cos),
    "none": (np.sin, np.cos),
}
PERIODIC = (lambda x: 0.3 + np.sin(np.pi * x) / 2, lambda x: np.pi * np.cos(np.pi * x) / 2)


def wave(x, t):
    return np.sin(np.pi * x[0] - 2 * t + 0.3)


def posed(a, slope, conservative=False, periodic=False, pace=None):
    """The problem that `wave` solves, with the velocity a(x)·pace(t) and the reaction cos πx."""

    def f(x, t):
        factor, cosine = pace(t) if pace else 1, np.cos(np.pi * x[0] - 2 * t + 0.3)
        reaction = np.cos(np.pi * x[0]) + conservative * factor * slope(x[0])
        return (np.pi * factor * a(x[0]) - 2) * cosine + reaction * wave(x, t)

    return sh.Transport(
        MESH,
        (lambda x, t: a(x) * pace(t)) if pace else a,
        reaction=lambda x: np.cos(np.pi * x),
        f=f,
        u0=wave,
        inflow=wave,
        conservative=conservative,
        periodic=periodic,
    )


def run(problem, method, steps=5):
    return sh.solve(problem, method, t_end=0.5, steps=steps)


def for_method(name, case="left", **options):
    periodic = name == "fourier"
    return posed(*(PERIODIC if periodic else CASES[case]), periodic=periodic, **options)


@pytest.mark.parametrize("conservative", [False, True])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", ALL)
def test_smooth_data_to_round_off(name, case, conservative):
    solution = run(for_method(name, case, conservative=conservative), ALL[name])
    assert solution.error(wave, norm="Linf") < 1e-11
    assert solution.stats.factorizations == 1
    assert solution.energy == pytest.approx(0.5, abs=1e-11)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", FAST)
def test_the_iteration_is_as_accurate(name, case):
    solution = run(for_method(name, case), replace(FAST[name], solver="iterative"))
    assert solution.stats.iterations > 0
    assert solution.error(wave, norm="Linf") < 1e-11


@pytest.mark.parametrize("case", ["left", "both"])
@pytest.mark.parametrize("name", [*FAST, "legendre-nodal-True"])
def test_the_flow_turns_at_the_ends(name, case):
    solution = run(for_method(name, case, pace=lambda t: np.cos(5 * t)), ALL[name])
    assert solution.error(wave, norm="Linf") < 1e-10
    if name != "fourier":
        assert np.abs(solution.times - np.pi / 10).min() < 1e-12


@pytest.mark.parametrize("name", FAST)
def test_crank_nicolson_is_of_second_order(name):
    problem = for_method(name, pace=lambda t: 1 + t)
    method = replace(FAST[name], stepper="crank-nicolson")
    coarse, fine = (run(problem, method, steps).error(wave) for steps in (16, 32))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("basis", ["legendre", "chebyshev"])
@pytest.mark.parametrize("case", CASES)
def test_nodal_and_frequency_forms_agree(basis, case):
    method = sh.DualPetrovGalerkin(8, basis=basis, skew=True)
    problem = for_method(basis, case)
    nodal = run(problem, replace(method, form="nodal"))
    assert nodal.error(wave) > 1e-6
    assert nodal(X) == pytest.approx(run(problem, method)(X), abs=1e-11)


def test_the_skew_form_aliases():
    problem = posed(lambda x: 2 + np.sin(2 * np.pi * x), np.zeros_like)
    methods = (sh.DualPetrovGalerkin(8, form="nodal", skew=skew) for skew in (False, True))
    plain, skew = (run(problem, method).error(wave) for method in methods)
    assert skew > 30 * plain


@pytest.mark.parametrize("velocity", [1.5, -1.5, 0])
@pytest.mark.parametrize("name", FAST)
def test_constant_coefficients_at_a_high_degree(name, velocity):
    def exact(x, t):
        return np.exp(-t) * np.sin(np.pi * (x[0] - velocity * t))

    problem = sh.Transport(
        MESH, velocity, reaction=1, u0=exact, inflow=exact, periodic=name == "fourier"
    )
    solution = run(problem, replace(FAST[name], degree=1500))
    assert (solution.stats.factorizations, solution.stats.iterations) == (1, 0)
    # With no flow only the mass matrix is solved, which magnifies round-off by N² at the ends.
    tolerance = 1e-10 if velocity else 10 * 1500**2 * np.finfo(float).eps
    assert solution(X) == pytest.approx(exact(X[None], 0.5), abs=tolerance)


@pytest.mark.parametrize("name", ["chebyshev", "fourier"])
@pytest.mark.parametrize("mean", [2, 0.5])
def test_iterations_do_not_grow_with_the_degree(name, mean):
    problem = posed(lambda x: mean + np.sin(np.pi * x), np.zeros_like, periodic=name == "fourier")
    problem = replace(problem, reaction=0, f=0, inflow=wave)
    method = replace(FAST[name], solver="iterative", time_degree=1)
    low, high = (run(problem, replace(method, degree=n), 2).stats.iterations for n in (128, 2048))
    assert high <= 1.5 * low + 4


def test_the_fast_conversion_matches_the_dense_one(monkeypatch):
    columns = np.random.default_rng(0).normal(size=(701, 2))
    functions = conversion.chebyshev_coefficients, conversion.legendre_moments
    dense = [function(columns) for function in functions]
    monkeypatch.setattr(conversion, "_DENSE", 0)
    for function, expected in zip(functions, dense, strict=True):
        assert function(columns) == pytest.approx(expected, abs=1e-13)


def test_frames_hold_the_highest_mode():
    def mode(x):
        return np.cos(300 * np.arccos(x))

    method = sh.DualPetrovGalerkin(300, basis="chebyshev")
    solution = run(sh.Transport(MESH, 1, u0=mode), method, 1)
    assert solution(X, 0) == pytest.approx(mode(X), abs=1e-10)


@pytest.mark.parametrize("name", FAST)
@pytest.mark.parametrize(("start", "length", "duration"), [(0, 1e-6, 1e-9), (3e4, 1e3, 1e5)])
def test_units_and_intervals(name, start, length, duration):
    def solved(start, length, duration):
        def unit(x):
            return (x - start) / length

        problem = sh.Transport(
            MeshLine(start + length * np.array([0, 0.3, 1])),
            lambda x: length / duration * (1 + np.sin(2 * np.pi * unit(x)) / 2),
            u0=lambda x: np.abs(unit(x) - 0.5),
            inflow=0.5,
            conservative=True,
            periodic=name == "fourier",
        )
        solution = sh.solve(problem, FAST[name], t_end=0.3 * duration)
        return solution(start + length * (X + 1) / 2)

    assert solved(start, length, duration) == pytest.approx(solved(0, 1, 1), abs=1e-9)


@pytest.mark.parametrize("name", POLYNOMIAL)
def test_data_by_name_and_a_velocity_that_jumps(name):
    mesh = uniform("line", 4).with_subdomains(
        {"slow": lambda x: x[0] < 0.5, "fast": lambda x: x[0] > 0.5}
    )

    def exact(x, t):
        return np.sin(3 * (t - np.minimum(x[0], 0.25 + x[0] / 2)))

    problem = sh.Transport(mesh, {"slow": 1, "fast": 2}, u0=exact, inflow={"left": exact})
    assert run(problem, replace(POLYNOMIAL[name], degree=128), 20).error(exact) < 3e-3


@pytest.mark.parametrize("solver", ["direct", "iterative"])
@pytest.mark.parametrize("name", FAST)
def test_a_conservative_flow_through_jumps(name, solver):
    def velocity(x):
        return np.where(x[0] < 0, 1, 2)

    def exact(x, t):
        return np.sin(4 * np.pi / 3 * (t - x[0] / velocity(x))) / velocity(x)

    problem = sh.Transport(
        MESH, velocity, u0=exact, inflow=exact, conservative=True, periodic=name == "fourier"
    )
    methods = (replace(FAST[name], degree=n, time_degree=2, solver=solver) for n in (16, 128))
    coarse, fine = (run(problem, method).error(exact) for method in methods)
    assert fine < coarse / 2 < 0.1


@pytest.mark.parametrize("name", FAST)
def test_a_step_converges(name):
    def exact(x, t):
        return 1.0 * (np.abs(x[0] - t + 0.3) < 0.4)

    problem = sh.Transport(MESH, 1, u0=exact, periodic=name == "fourier")
    coarse, fine = (
        sh.solve(problem, replace(FAST[name], degree=n), t_end=0.5).error(exact, norm="L1")
        for n in (32, 256)
    )
    assert fine < coarse / 2 < 0.2


@pytest.mark.parametrize("name", ["dissipative", "chebyshev", "fourier"])
def test_resuming_changes_nothing(name):
    problem = for_method(name, pace=lambda t: np.cos(5 * t))
    first, second = (FAST[name]._stepper(problem._equation, Context()) for _ in range(2))
    state = first.start(np.array([0, 0.4]))[1]
    while state.t < 0.4:
        state = first.advance(state, 0.4)[1]
    resumed = second.resume(state.t, first.export(state))
    assert np.array_equal(first.frame(state).vectors["u"], second.frame(resumed).vectors["u"])
    ends = first.advance(state, 0.5)[1], second.advance(resumed, 0.5)[1]
    assert np.array_equal(first.export(ends[0]), second.export(ends[1]))


def test_the_shared_features(tmp_path):
    def exact(x, t):
        return np.sin(x[0] - t)

    problem = sh.Transport(irregular("line", 5), 1, u0=exact, inflow=exact)
    solution = sh.solve(
        problem, POLYNOMIAL["chebyshev"], t_end=1, receivers=[0.3], output=tmp_path / "run.pvd"
    )
    assert solution.traces[0] == pytest.approx(np.sin(0.3 - solution.trace_times), abs=1e-11)
    assert solution.error(exact, norm="L2L2") < 1e-11
    snapshot = solution.snapshot(0.25)
    mass = Functional(lambda w: w.u).assemble(snapshot.basis, u=snapshot.u)
    assert mass == pytest.approx(np.cos(0.25) - np.cos(0.75), abs=1e-11)
    solution.save(tmp_path / "run.vtu")
    assert solution.plot().lines
    plt.close("all")


@pytest.mark.parametrize(
    ("problem", "method", "words"),
    [
        (sh.Transport(uniform("triangle", 2), (1, 0)), FOURIER, "2D.*StreamlineDiffusion"),
        (sh.Transport(MESH, 1, motion=lambda X, t: X + t), FOURIER, "motion.*StreamlineDiffusion"),
        (sh.Transport(MESH, 1), FOURIER, "periodic=True.*DualPetrovGalerkin"),
        (sh.Transport(MESH, 1, periodic=True), FAST["legendre"], "DissipativeSpectral.*fourier"),
        (sh.Transport(MESH.remove_elements(np.array([1])), 1), FAST["legendre"], "gaps"),
        (sh.Wave(MESH), FOURIER, "StreamlineDiffusion"),
        (sh.Transport(MESH, np.sin), sh.DissipativeSpectral(8, delta=3), "bound is delta < 2"),
        (sh.Transport(MESH, lambda x: 2 + np.sign(x)), DENSE["legendre-nodal-True"], "jumps"),
    ],
)
def test_unfit_problems(problem, method, words):
    with pytest.raises(ValueError, match=words):
        run(problem, method)


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 2},
        {"basis": "fourier"},
        {"source": "nodes"},
        {"time_degree": 10},
        {"stepper": "euler"},
        {"form": "physical"},
        {"skew": "yes"},
        {"solver": "iterative", "skew": True},
        {"degree": 10**4, "form": "nodal"},
    ],
)
def test_bad_arguments(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        sh.DualPetrovGalerkin(**{"degree": 8} | options)


def test_a_failed_iteration_ends_the_run(monkeypatch):
    monkeypatch.setattr("skfem_hyperbolic.linalg.krylov._RESTART", 1)
    problem = sh.Transport(MESH, lambda x: np.sin(60 * x), u0=np.cos)
    with pytest.raises(sh.SolverError, match="iteration"):
        sh.solve(problem, sh.DualPetrovGalerkin(128, solver="iterative"), t_end=50, steps=1)
