"""First-order acoustics, p_t + q_x = 0 and q_t + p_x = 0, on space-time triangles."""

from pathlib import Path

import numpy as np
import skfem
from skfem.helpers import grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt


def pressure(x: np.ndarray, t: float) -> np.ndarray:
    """Two pulses that part, and come back from the rigid ends."""
    return sum(
        np.exp(8 * (np.cos(np.pi * (x[0] + s * t - c)) - 1)) for s in (1, -1) for c in (0.4, -0.4)
    )


@skfem.BilinearForm
def lhs(p, q, r, s, w):
    def first(a, b):
        return dt(a) + grad(b)[0]

    delta = 0.1 * w.k
    return first(p, q) * (r + delta * first(r, s)) + first(q, p) * (s + delta * first(s, r))


def main(folder: Path = Path("out")) -> float:
    mesh = skfem.MeshLine().refined(5)
    problem = sh.Forms(
        mesh, lhs, fields=("p", "q"), u0={"p": pressure}, boundary=sh.Dirichlet({"q": 0})
    )
    method = sh.SpaceTimeGalerkin(degree=4, time_degree=4, cells="simplex")
    solution = sh.solve(problem, method, t_end=2.0, steps=64)
    solution.save(folder / "acoustics.vtu")
    solution.plot_spacetime().figure.savefig(folder / "acoustics.png")
    error = solution.error(pressure, norm="L2L2", field="p")
    print(f"L2(L2) error of the pressure {error:.1e}")
    return error


if __name__ == "__main__":
    main()
