"""What a scikit-fem user writes first: quartic triangles and a second-order time loop."""

import time

import numpy as np
import skfem
from cases import CASES, spin
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad
from skfem.models import laplace, mass


def loop(case: str, cells: int, steps: int) -> tuple[float, np.ndarray]:
    """Newmark for the waves, and its first-order twin, Crank-Nicolson, for the rotation."""
    problem, mesh = CASES[case], skfem.MeshTri.init_tensor(*[np.linspace(0, 1, cells + 1)] * 2)
    clock, k = time.perf_counter(), problem.t_end / steps
    basis = skfem.Basis(mesh, skfem.ElementTriP4())
    free = basis.complement_dofs(basis.get_dofs())
    advection = skfem.BilinearForm(lambda u, v, w: dot(np.array(spin(*w.x)), grad(u)) * v)
    M, A = (
        form.assemble(basis)[free][:, free]
        for form in (mass, advection if case == "rotation" else laplace)
    )
    factor = k / 2 if case == "rotation" else k**2 / 4
    options = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0,
        "options": {"SymmetricMode": True},
    }
    solve = splu((M + factor * A).tocsc(), **options).solve
    u = problem.start(basis.doflocs[:, free], np)
    change = k**2 / 2 * solve(A @ u)
    for _ in range(steps):
        change = -k * solve(A @ u) if case == "rotation" else change - k**2 * solve(A @ u)
        u += change
    seconds, whole = time.perf_counter() - clock, basis.zeros()
    whole[free] = u
    pieces = np.array_split(problem.points, 100, axis=1)
    return seconds, np.concatenate([basis.probes(points) @ whole for points in pieces])
