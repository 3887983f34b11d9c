"""Checkpoints of forms that the first release wrote after three slabs. Never make them again."""

import shutil

import numpy as np
import pytest
import skfem
from samples import ROOT, standing, uniform
from skfem.helpers import curl, dot, grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt

LINE = uniform("line", 8)
SOUND = sh.Forms(
    LINE,
    skfem.BilinearForm(lambda p, u, q, v, w: (dt(p) + grad(u)[0]) * q + (dt(u) + grad(p)[0]) * v),
    u0={"p": standing},
    fields=("p", "u"),
    boundary=sh.Dirichlet({"p": 0}),
)
LIGHT = sh.Forms(
    uniform("triangle", 3),
    skfem.BilinearForm(lambda e, h, v, q, w: dot(dt(e), v) - h * curl(v) + (dt(h) + curl(e)) * q),
    u0={"h": standing},
    fields=("e", "h"),
    element=skfem.ElementTriN1() * skfem.ElementTriP0(),
)
BURGERS = sh.Forms(
    LINE,
    sh.Residual(lambda u, v, w: (dt(u) + u * grad(u)[0]) * v + 0.1 * dot(grad(u), grad(v))),
    u0=standing,
)
INDICATOR = skfem.Functional(lambda w: (w.h * (dt(w.p) + grad(w.u)[0])) ** 2)
RUNS = {
    "fields": (SOUND, {"steps": 6}),
    "element": (LIGHT, {"steps": 6}),
    "residual": (BURGERS, {"steps": 6}),
    "indicator": (SOUND, {"adapt": sh.Adaptive(1e-2, indicator=INDICATOR)}),
}


def run(name, **more):
    problem, options = RUNS[name]
    receivers = np.full((problem.mesh.dim(), 1), 0.4)
    method = sh.SpaceTimeGalerkin(2, 2)
    return sh.solve(problem, method, t_end=0.3, receivers=receivers, **options, **more)


@pytest.mark.parametrize("name", RUNS)
def test_a_released_checkpoint_goes_on_to_the_unbroken_result(name, tmp_path):
    path = shutil.copy(ROOT / f"tests/api/data/format_1_{name}.npz", tmp_path)
    seen = []
    resumed = run(name, checkpoint=sh.Checkpoint(path), callback=lambda s: seen.append(s.index))
    assert seen[0] == 3
    # An adaptive run keeps the stored meshes, which need not be those that it would now choose.
    tolerance = 1e-2 if name == "indicator" else 1e-9
    np.testing.assert_allclose(resumed.traces[..., -1], run(name).traces[..., -1], atol=tolerance)
