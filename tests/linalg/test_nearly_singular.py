"""The direct solver on curl-curl matrices with little mass."""

import numpy as np
import skfem
from skfem.helpers import curl, dot

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt


def test_a_gradient_field_stays_still_over_very_long_slabs():
    def gradient(x):
        return np.array([x[1], x[0]])

    lhs = skfem.BilinearForm(lambda E, F, w: dot(dt(E), F) + curl(E) * curl(F))
    rhs = skfem.LinearForm(lambda F, w: 1e-5 * dot(gradient(w.x), F))
    problem = sh.Forms(skfem.MeshTri().refined(4), lhs, rhs, element=skfem.ElementTriN2())
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(1, 1), t_end=1e5, steps=1)
    assert solution.error(gradient) < 1e-5
