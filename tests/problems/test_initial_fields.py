"""Which fields of an earlier run a new one starts from."""

import pytest
import skfem

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt

FIRST = skfem.BilinearForm(lambda u, v, w: dt(u) * v)
SECOND = skfem.BilinearForm(lambda u, v, w: dt(dt(u)) * v)
MIXED = skfem.BilinearForm(lambda T, u, s, v, w: dt(T) * s + dt(dt(u)) * v)


def run(*forms, **options):
    problem = sh.Forms(skfem.MeshLine(), *forms, **options)
    return sh.solve(problem, sh.SpaceTimeGalerkin(1, 1), t_end=1, steps=1)


@pytest.fixture(params=["solution", "snapshot"])
def earlier(request):
    """It ends with T = 300, u = 4 and u_t = 1."""
    solution = run(MIXED, fields=("T", "u"), u0={"T": 300, "u": 3}, v0={"u": 1})
    return solution if request.param == "solution" else solution.snapshot()


def test_a_sole_field_takes_its_namesake_or_the_main_field(earlier):
    assert run(FIRST, fields="T", u0=earlier)(0.5) == pytest.approx(300)
    assert run(SECOND, u0=earlier)(0.5) == pytest.approx(5)
    assert run(SECOND, fields="E", u0=earlier)(0.5) == pytest.approx(5)


def test_a_state_in_a_dict_keeps_its_velocity(earlier):
    assert run(SECOND, u0={"u": earlier})(0.5) == pytest.approx(5)
    assert run(MIXED, fields=("T", "u"), u0={"T": 7, "u": earlier})(0.5) == pytest.approx(5)
    solution = run(MIXED, fields=("T", "u"), u0={"T": earlier, "u": earlier}, v0={"u": 2})
    assert [solution(0.5, field=name) for name in "Tu"] == pytest.approx([300, 6])


def test_as_data_a_state_is_its_main_field(earlier):
    rhs = skfem.LinearForm(lambda v, w: w.g * v)
    assert run(FIRST, rhs, data={"g": earlier})(0.5) == pytest.approx(4)
