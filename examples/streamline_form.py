"""Transport with a hand-written streamline term: a bump goes half way round a square."""

from pathlib import Path

import numpy as np
import skfem
from skfem.helpers import dot, grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt


def wind(x: np.ndarray) -> np.ndarray:
    return np.array([0.5 - x[1], x[0] - 0.5])


def exact(x: np.ndarray, t: float) -> np.ndarray:
    return np.exp(-150 * ((x[0] - 0.5 - np.cos(t) / 5) ** 2 + (x[1] - 0.5 - np.sin(t) / 5) ** 2))


@skfem.BilinearForm
def lhs(u, v, w):
    def along(z):
        return dt(z) + dot(wind(w.x), grad(z))

    return along(u) * (v + 0.05 * w.h * along(v))


@skfem.BilinearForm
def zero_inflow(u, v, w):
    return np.maximum(-dot(wind(w.x), w.n), 0) * u * v


def main(folder: Path = Path("out")) -> float:
    mesh = skfem.MeshTri().refined(4)
    problem = sh.Forms(mesh, lhs, u0=exact, boundary=sh.BoundaryForm(zero_inflow))
    method = sh.SpaceTimeGalerkin(degree=4, time_degree=2)
    solution = sh.solve(problem, method, t_end=np.pi, steps=24, output=folder / "streamline.pvd")
    solution.plot().figure.savefig(folder / "streamline_form.png")
    error = solution.error(exact)
    print(f"L2 error {error:.1e}")
    return error


if __name__ == "__main__":
    main()
