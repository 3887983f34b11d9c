"""SEVV with what surrounds a method: steps, failures, restarts, estimates and reconstruction."""

import meshio
import numpy as np
import pytest
import skfem
from half_line_cases import breaking, breaking_problem, linear_problem, sine
from riemann import RIEMANN, burgers, shock

import skfem_hyperbolic as sh
from skfem_hyperbolic.methods.protocol import Context

MESH = skfem.MeshLine(np.linspace(-1, 1, 33))
SHOCK = sh.ConservationLaw(MESH, burgers, u0=shock)
SINE = sh.ConservationLaw(MESH, burgers, u0=sine, periodic=True)
GROWING = sh.ConservationLaw(sh.HalfLine(4), burgers, u0=0.1, inflow=lambda x, t: 0.1 + 3 * t)
METHODS = [
    sh.SEVV(3),
    sh.SEVV(14),
    sh.SEVV(10, shock_capturing=False, stepper="adams-bashforth"),
]


def test_steps_follow_the_solution():
    solution = sh.solve(SINE, sh.SEVV(4), t_end=0.62)
    steps = np.diff(solution.times)
    assert solution.times[-1] == 0.62
    assert steps[:3].mean() > 1.3 * steps[-3:].mean()
    given = sh.solve(SINE, sh.SEVV(4), t_end=0.62, steps=400)
    assert given.times == pytest.approx(np.linspace(0, 0.62, 401))
    assert given.energy[0] == pytest.approx(0.75)


@pytest.mark.parametrize("method", METHODS)
def test_a_runs_times_reproduce_it(method):
    first = sh.solve(GROWING, method, t_end=0.3, callback=lambda step: step.t > 0.2)
    again = sh.solve(GROWING, method, times=first.times)
    assert np.array_equal(first.energy, again.energy)


@pytest.mark.parametrize("method", METHODS)
def test_a_resumed_run_is_the_unbroken_one(method):
    def begin():
        stepper = method._stepper(GROWING._equation, Context(free_steps=True))
        assert stepper.self_timed
        return stepper, stepper.start(np.array([0, 0.1, 0.3]))[1]

    def finish(stepper, state, t):
        while state.t < t:
            state = stepper.advance(state, t)[1]
        return state

    (first, state), (second, _) = begin(), begin()
    state = finish(first, state, 0.1)
    resumed = second.resume(state.t, first.export(state))
    ends = first.export(finish(first, state, 0.3)), second.export(finish(second, resumed, 0.3))
    assert np.array_equal(*ends)


@pytest.mark.parametrize("steps", [1, 10, 40])
@pytest.mark.parametrize("method", METHODS)
def test_an_unstable_step_is_named(method, steps):
    with pytest.raises(sh.SolverError, match=r"time step .* is unstable") as caught:
        sh.solve(SINE, method, t_end=2, steps=steps)
    assert np.isfinite(caught.value.solution(np.linspace(-1, 1, 9))).all()


def test_a_blow_up_gives_the_cause_and_the_run_so_far():
    with pytest.raises(sh.SolverError, match=r"blew up.*shock_capturing=True") as caught:
        sh.solve(breaking_problem(64), sh.SEVV(4, shock_capturing=False), t_end=0.62)
    assert 0.3 < caught.value.t == caught.value.solution.times[-1]
    assert np.isfinite(caught.value.solution.energy).all()


def test_default_frames_and_traces(tmp_path):
    solution = sh.solve(SHOCK, sh.SEVV(2), t_end=0.8, receivers=[0.0], output=tmp_path / "run.pvd")
    assert 50 < (tmp_path / "run.pvd").read_text().count("<DataSet") <= 300
    passing = solution.trace_times[np.argmax(solution.traces[0] > 0.5)]
    assert passing == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize(
    ("problem", "exact", "cell"), [(SHOCK, shock, 16), (breaking_problem(16), breaking, 8)]
)
def test_indicators_locate_the_shock(problem, exact, cell, tmp_path):
    solution = sh.solve(problem, sh.SEVV(4), t_end=0.62)
    estimate = sh.estimate(solution)
    last = estimate.indicators[-1]
    assert last.argmax() == cell
    assert last[cell - 1 : cell + 2].sum() > 0.8 * last.sum()
    errors = [solution.error(exact, t, "L1") for t in (np.arange(6) + 0.5) * 0.62 / 6]
    assert 0.5 < estimate.total / (0.62 * np.mean(errors)) < 3
    estimate.save(tmp_path / "run.pvd", frames=1)
    written = meshio.read(next(tmp_path.rglob("*.vtu"))).cell_data["indicator"][0]
    assert written == pytest.approx(last)


def test_reconstruction_of_the_papers_case():
    solution = sh.solve(breaking_problem(2), sh.SEVV(40, shock_capturing=False), t_end=0.62)
    sharp = sh.reconstruct(solution)
    assert sharp.shock == pytest.approx(0.7125954, abs=1e-3)
    assert sharp.states == pytest.approx((0.859345, -0.995871), abs=0.02)
    y = np.linspace(0, 6, 2001)
    away = y[np.abs(y - 0.7125954) > 0.05]
    assert np.abs(sharp(away) - breaking(away[None], 0.62)).max() < 4e-3


@pytest.mark.parametrize(("problem", "exact", "t"), [(SHOCK, shock, 0.62), (SINE, sine, 1.9)])
def test_reconstruction_sharpens_a_smeared_shock(problem, exact, t):
    solution, x = sh.solve(problem, sh.SEVV(6), t_end=2), np.linspace(-1, 1, 8001)
    sharp, truth = sh.reconstruct(solution, t), exact(x[None], t)
    assert sharp.shock == pytest.approx(x[np.diff(truth).argmin()], abs=2e-3)
    assert np.abs(sharp(x) - truth).mean() < np.abs(solution(x, t) - truth).mean() / 3


def test_reconstruction_needs_a_shock():
    flux, fan, _ = RIEMANN["fan"]
    for u0, t_end in (fan, 0.6), (fan, 0.01), (1, 0.1), (sine, 0.1):
        with pytest.raises(ValueError, match="no shock"):
            sh.reconstruct(sh.solve(sh.ConservationLaw(MESH, flux, u0=u0), sh.SEVV(4), t_end=t_end))


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 0},
        {"degree": 2.5},
        {"viscosity": -1},
        {"cutoff": np.nan},
        {"shock_capturing": "yes"},
        {"stepper": "euler"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        sh.SEVV(**{"degree": 4} | options)


def test_refusals():
    with pytest.raises(ValueError, match="SEVV cannot adapt"):
        sh.solve(linear_problem(2), sh.SEVV(4), t_end=1, adapt=sh.Adaptive(1e-2))
    plane = sh.ConservationLaw(skfem.MeshTri(), lambda u: (u, u), u0=0)
    with pytest.raises(ValueError, match=r"1D.*StreamlineDiffusion"):
        sh.solve(plane, sh.SEVV(4), t_end=1)
    with pytest.raises(ValueError, match="flux must return"):
        sh.solve(sh.ConservationLaw(MESH, lambda u: 1.0, u0=shock), sh.SEVV(4), t_end=1)
