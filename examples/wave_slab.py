"""The wave slab of `StreamlineDiffusion`, written out with `SlabBasis` and an own time loop.

The u-equation is posed in the energy product. The δ-term needs M⁻¹K applied to a slab function,
which an auxiliary unknown z stands for: z = v_t + M⁻¹K u is the residual of the v-equation.
"""

from pathlib import Path

import numpy as np
import skfem
from scipy.sparse import bmat
from scipy.sparse.linalg import splu
from skfem.helpers import dot, grad
from skfem.models import laplace, mass

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt

DEGREES, STEPS, LENGTH = (2, 2), 5, 0.1


def march(mesh: skfem.Mesh, delta: float, u: np.ndarray, v: np.ndarray) -> np.ndarray:
    basis = sh.SlabBasis(sh.SlabMesh(mesh, 0, LENGTH), *DEGREES)

    def slab(form):
        return skfem.BilinearForm(lambda u, g, w: form(u, g)).assemble(basis)

    def a(u, g):
        return dot(grad(u), grad(g))

    M, K = mass.assemble(basis), laplace.assemble(basis)
    jump_u, jump_v = laplace.assemble(basis.bottom()), mass.assemble(basis.bottom())
    # Columns: u, v, z. Rows: the u-equation, the v-equation, the definition of z.
    matrix = bmat(
        [
            [
                slab(lambda u, g: a(dt(u), g) + delta * a(dt(u), dt(g))) + jump_u,
                slab(lambda v, g: -a(v, g) - delta * a(v, dt(g))),
                delta * K,
            ],
            [
                slab(lambda u, g: -delta * a(dt(u), g)),
                delta * K + jump_v,
                slab(lambda z, g: z * (g + delta * dt(g))),
            ],
            [K, slab(lambda v, g: dt(v) * g), -M],
        ],
        format="csr",
    )
    free = np.flatnonzero(np.tile(~np.isin(np.arange(basis.N), basis.get_dofs()), 3))
    factors, w = splu(matrix[free][:, free].tocsc()), np.zeros((3, basis.N))
    for _ in range(STEPS):
        load = np.r_[jump_u @ basis.extend(u), jump_v @ basis.extend(v), np.zeros(basis.N)]
        w.flat[free] = factors.solve(load[free])
        u, v = basis.final(w[0]), basis.final(w[1])
    return u


def main(folder: Path = Path("out")) -> list[float]:
    mesh = skfem.MeshTri.init_circle(2)
    problem = sh.Wave(mesh, u0=lambda x: np.exp(-9 * (x[0] - 0.2) ** 2 - 9 * x[1] ** 2))
    differences = []
    for delta in (0.0, 0.02):
        method = sh.StreamlineDiffusion(*DEGREES, delta=delta)
        solution = sh.solve(problem, method, t_end=STEPS * LENGTH, steps=STEPS)
        start = solution.snapshot(0)
        differences.append(abs(march(mesh, delta, start.u, start.v) - solution.snapshot().u).max())
        print(f"delta = {delta}: differs from the built-in solver by {differences[-1]:.0e}")
    slab = sh.SlabMesh(mesh, 0, LENGTH)
    slab.save(folder / "wave_slab.vtu")
    slab.plot().figure.savefig(folder / "wave_slab.png")
    return differences


if __name__ == "__main__":
    main()
