"""A nonlinear form: a solitary wave of the BBM equation u_t + u_x + u u_x − u_xxt = 0."""

from pathlib import Path

import numpy as np
import skfem
from skfem.helpers import dot, grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt


def exact(x: np.ndarray, t: float) -> np.ndarray:
    return 3 / np.cosh((x[0] - 2 * t) / 8**0.5) ** 2


@sh.Residual
def lhs(u, v, w):
    return (dt(u) + (1 + u) * grad(u)[0]) * v + dot(grad(dt(u)), grad(v))


def main(folder: Path = Path("out")) -> float:
    mesh = skfem.MeshLine(np.linspace(-25, 45, 51))
    problem = sh.Forms(mesh, lhs, u0=exact, boundary=sh.Dirichlet())
    solution = sh.solve(problem, sh.SpaceTimeGalerkin(4, 3), t_end=10.0, steps=20)
    solution.save(folder / "soliton.vtu")
    solution.plot_spacetime().figure.savefig(folder / "soliton.png")
    error = solution.error(exact)
    print(f"L2 error {error:.1e} after {solution.stats.iterations} Newton iterations")
    return error


if __name__ == "__main__":
    main()
