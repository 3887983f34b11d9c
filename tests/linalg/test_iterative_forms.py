"""The iterative solvers on the user's own forms."""

import numpy as np
import pytest
from form_cases import FORMS, form_results, in_units, solve_form


@pytest.mark.parametrize("name", FORMS)
def test_iteration_agrees_with_the_direct_solve(name):
    direct, iterative = (
        form_results(solve_form(name, steps=2, linear_solver=way))
        for way in ("direct", "iterative")
    )
    np.testing.assert_allclose(iterative, direct, rtol=0, atol=1e-8)


@pytest.mark.parametrize("factor", [1e-20, 1e-9, 1.5e6])
@pytest.mark.parametrize("kind", ["impedance", "equation", "size", "weight"])
def test_each_field_is_accurate_whatever_its_units(kind, factor):
    values = in_units(kind, factor, linear_solver="iterative")
    np.testing.assert_allclose(values, in_units(kind, 1), rtol=0, atol=1e-7)
