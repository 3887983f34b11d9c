"""Burgers' equation in 2D: an oblique shock on a mesh that follows it."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import skfem_hyperbolic as sh


def exact(x: np.ndarray, t: float) -> np.ndarray:
    return np.where(x[0] + 2 * x[1] < 1.2 + 1.5 * t, 1.0, 0.0)


def main(folder: Path = Path("out")) -> float:
    mesh = skfem.MeshTri().refined(1)
    problem = sh.ConservationLaw(mesh, lambda u: (u**2 / 2, u**2 / 2), u0=exact, inflow=exact)
    method = sh.StreamlineDiffusion(degree=1, time_degree=1)
    solution = sh.solve(
        problem, method, t_end=0.2, adapt=sh.Adaptive(0.2), output=folder / "shock.pvd"
    )

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
    solution.plot(ax=left)
    solution.plot_mesh(ax=right)
    figure.savefig(folder / "adaptive_shock.png")
    error = solution.error(exact, norm="L1") / solution.error(0, norm="L1")
    print(f"relative L1 error {error:.1e} with {solution.stats.unknowns} unknowns")
    return error


if __name__ == "__main__":
    main()
