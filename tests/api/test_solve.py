import logging
import re
import tracemalloc

import numpy as np
import pytest
import skfem
from samples import irregular, standing, standing_v, uniform

import skfem_hyperbolic as sh

METHOD = sh.StreamlineDiffusion(6, 4)


def run(kind="line", n=4, **options):
    problem = sh.Wave(irregular(kind, n), u0=standing, v0=standing_v)
    return sh.solve(problem, METHOD, **{"t_end": 1.0, "steps": 10} | options)


def test_values_keep_the_shape_of_the_points():
    solution = run("triangle")
    x = np.random.default_rng(0).uniform(size=(2, 3, 4))
    np.testing.assert_allclose(solution(x, 0.333), standing(x, 0.333), atol=1e-5)
    np.testing.assert_allclose(solution(x, field="v"), standing_v(x, 1), atol=1e-4)
    assert np.shape(solution((0.2, 0.3))) == ()
    assert solution(np.empty((2, 0))).shape == (0,)
    assert run()([0.1, 0.2, 0.3]).shape == run()([[0.1, 0.2, 0.3]]).shape == (3,)


def test_a_slab_end_has_the_value_from_below():
    problem = sh.Wave(uniform("line", 4), u0=standing)
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(2, 0), t_end=1, steps=10)
    assert solution(0.5, 0.1 + 0.2) == solution(0.5, 0.3) == solution(0.5, 0.25)
    assert solution(0.5, 0.3) != solution(0.5, 0.31)
    assert solution(0.5, 0) == pytest.approx(np.cos(0.4), rel=0.01)
    assert solution(0.5, 0) != solution(0.5, 0.01)


def test_norms_of_a_known_difference():
    solution = run()

    def shifted(x, t):
        return standing(x, t) + t * (x[0] - 0.25)

    expected = {"L2": (7 / 48) ** 0.5, "L1": 5 / 16, "Linf": 0.75, "L2L2": (7 / 144) ** 0.5}
    for norm, value in expected.items():
        assert solution.error(shifted, norm=norm) == pytest.approx(value, rel=1e-4)


def test_snapshot_serves_scikit_fem_functionals():
    snapshot = run("triangle").snapshot(0.45)
    integral = skfem.Functional(lambda w: w.u).assemble(snapshot.basis, u=snapshot.u)
    assert integral == pytest.approx(standing(np.full(2, 0.5), 0.45) * 4 / np.pi**2, rel=1e-5)
    np.testing.assert_allclose(snapshot.u, standing(snapshot.basis.doflocs, 0.45), atol=1e-5)


def test_kept_times_and_traces():
    x = np.array([0.3, 0.5])
    whole, some, last = (run(keep=keep, receivers=x) for keep in ("all", [0, 0.25, 0.7], "last"))
    for t in (0, 0.25, 0.7, 1):
        np.testing.assert_allclose(some(x, t), whole(x, t), atol=1e-14)
    np.testing.assert_array_equal(last(x), whole(x))
    np.testing.assert_array_equal(last.traces, whole.traces)
    np.testing.assert_array_equal(last.energy, whole.energy)
    assert (np.diff(last.trace_times) > 0).all()
    np.testing.assert_allclose(last.traces, standing(x[None, :, None], last.trace_times), atol=1e-5)
    with pytest.raises(ValueError, match="not kept"):
        some(x, 0.5)
    with pytest.raises(ValueError, match="outside the run"):
        whole(x, 1.1)
    with pytest.raises(ValueError, match='keep="all"'):
        last.error(standing, norm="L2L2")


def test_keeping_the_last_slab_only_saves_the_memory():
    def held(keep):
        tracemalloc.start()
        solution = run(n=100, steps=100, keep=keep)
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size if solution else 0

    assert held("all") > 10 * held("last")


def test_statistics():
    stats = run(steps=37).stats
    assert (stats.unknowns, stats.factorizations, stats.iterations) == (37 * 2 * 5 * 25, 1, 0)
    assert stats.seconds > 0


def test_a_late_start_with_thin_slabs_is_factorised_once():
    solution = run(t_end=None, steps=None, times=np.linspace(1000, 1000.1, 101))
    assert solution.stats.factorizations == 1
    assert solution.error(standing) < 1e-6


def test_threads_change_nothing():
    one, two = (run("triangle", 12, steps=3, threads=threads) for threads in (1, 2))
    np.testing.assert_array_equal(one.snapshot().u, two.snapshot().u)


def test_a_callback_sees_each_slab_and_can_stop_the_run():
    seen = []

    def callback(step):
        seen.append((step.index, step.t, step.snapshot().u))
        return step.t > 0.25

    solution = run(callback=callback, keep="last")
    assert [index for index, _, _ in seen] == [0, 1, 2]
    np.testing.assert_array_equal([t for _, t, _ in seen], solution.times[1:])
    np.testing.assert_array_equal(seen[-1][2], solution.snapshot().u)


def test_a_failure_on_the_way_keeps_the_run_so_far():
    problem = sh.Wave(
        uniform("line", 4), u0=standing, v0=standing_v, f=lambda x, t: 0.0 if t < 0.5 else np.nan
    )
    with pytest.raises(sh.SolverError, match=r"t = 0\.5.*f is not finite") as error:
        sh.solve(problem, METHOD, t_end=1, steps=10)
    assert error.value.t == error.value.solution.times[-1] == 0.5
    assert error.value.solution.error(standing) < 1e-6


def test_nothing_prints_but_the_bar(capsys, caplog):
    with caplog.at_level(logging.INFO, "skfem_hyperbolic"):
        run()
    assert capsys.readouterr() == ("", "")
    assert "factorising" in caplog.text
    run(progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(("steps", "frames", "count"), [(5, None, 21), (400, None, 300), (5, 7, 7)])
def test_number_of_frames(tmp_path, steps, frames, count):
    run(steps=steps, frames=frames, output=tmp_path / "run.pvd")
    assert (tmp_path / "run.pvd").read_text().count("<DataSet") == count


@pytest.mark.parametrize("signal", [sh.Ricker(10.0), lambda t: np.sin(20 * np.pi * t)])
@pytest.mark.parametrize(
    ("cells", "steps", "advice"),
    [(5, 100, "refine the mesh"), (40, 5, "take [0-9]+ steps"), (40, 60, None)],
)
def test_a_run_too_coarse_for_its_source_warns_once(signal, cells, steps, advice, recwarn):
    problem = sh.Wave(uniform("line", cells), sources=[sh.PointSource(0.5, signal)])
    sh.solve(problem, sh.StreamlineDiffusion(3, 2), t_end=1, steps=steps)
    assert len(recwarn) == bool(advice)
    if advice:
        assert re.search(f"frequency of 10: .*{advice}", str(recwarn[0].message))
        assert recwarn[0].filename == __file__
