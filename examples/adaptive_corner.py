"""A wave that is singular at the corner of an L-shape, and the error in its mean near there."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import jv

import skfem_hyperbolic as sh


def exact(x: np.ndarray, t: float) -> np.ndarray:
    angle = (np.arctan2(x[1], x[0]) + 0.5) % (2 * np.pi) - 0.5
    return jv(2 / 3, 4 * np.hypot(*x)) * np.sin(2 * angle / 3) * np.cos(4 * t)


def main(folder: Path = Path("out")) -> float:
    mesh = sh.load_mesh(Path(__file__).parents[1] / "meshes" / "lshape.msh")
    problem = sh.Wave(mesh, u0=exact, boundary=sh.Dirichlet(exact))
    method = sh.SpaceTimeGalerkin(degree=2, time_degree=3)
    solution = sh.solve(
        problem, method, t_end=0.8, adapt=sh.Adaptive(2e-3), output=folder / "corner.pvd"
    )
    goal = sh.Goal(final=lambda x: np.exp(-20 * ((x[0] + 0.2) ** 2 + (x[1] - 0.2) ** 2)))
    found = sh.estimate(solution, goal)

    figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    solution.plot(ax=axes[0])
    solution.plot_mesh(ax=axes[1])
    found.plot(0.4, axes[2])
    figure.savefig(folder / "adaptive_corner.png")
    error = solution.error(exact) / solution.error(0, t=0)
    print(f"relative error at the end {error:.1e}; goal {goal(solution):.6f} {found.total:+.1e}")
    return error


if __name__ == "__main__":
    main()
