"""Elastic waves: a pressure wave and a shear wave cross a periodic square."""

from pathlib import Path

import numpy as np
import skfem
from skfem.helpers import ddot, dot, sym_grad
from skfem.models.elasticity import linear_stress

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt

LAMBDA, MU = 2.0, 1.0  # so that the speeds are 2 and 1
stress = linear_stress(LAMBDA, MU)


def displacement(x: np.ndarray, t: float) -> np.ndarray:
    return np.array([np.sin(2 * np.pi * (x[0] - 2 * t)) + np.sin(2 * np.pi * (x[1] - t)), 0 * x[0]])


def start_velocity(x: np.ndarray) -> np.ndarray:
    return (
        -2 * np.pi * np.array([2 * np.cos(2 * np.pi * x[0]) + np.cos(2 * np.pi * x[1]), 0 * x[0]])
    )


@skfem.BilinearForm
def lhs(u, v, w):
    return dot(dt(dt(u)), v) + ddot(stress(sym_grad(u)), sym_grad(v))


def main(folder: Path = Path("out")) -> float:
    mesh = skfem.MeshQuad().refined(2)
    problem = sh.Forms(mesh, lhs, components=2, u0=displacement, v0=start_velocity, periodic=True)
    method = sh.SpaceTimeGalerkin(degree=5, time_degree=4)
    solution = sh.solve(problem, method, t_end=1.2, steps=12, output=folder / "elastic.pvd")
    solution.plot().figure.savefig(folder / "elastic.png")
    error = solution.error(displacement)
    print(f"L2 error of the displacement {error:.1e}")
    return error


if __name__ == "__main__":
    main()
