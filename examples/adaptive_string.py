"""A narrow pluck on a string of one cell: the mesh finds the pulses and follows them."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import skfem_hyperbolic as sh


def exact(x: np.ndarray, t: float) -> np.ndarray:
    """d'Alembert's two pulses, and the image that reflects one of them."""

    def pulse(s: np.ndarray) -> np.ndarray:
        return np.exp(-(((s - 0.4) / 0.02) ** 2)) / 2

    return pulse(x[0] - t) + pulse(x[0] + t) - pulse(t - x[0])


def main(folder: Path = Path("out")) -> float:
    problem = sh.Wave(skfem.MeshLine(np.array([0.0, 2.0])), u0=exact)
    method = sh.StreamlineDiffusion(degree=5, time_degree=5)
    solution = sh.solve(
        problem, method, t_end=1.2, adapt=sh.Adaptive(1e-3), output=folder / "string.pvd"
    )
    found = sh.estimate(solution)

    figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    solution.plot_mesh(ax=axes[0])
    found.plot(ax=axes[1])
    solution.plot_adaptation(axes[2])
    figure.savefig(folder / "adaptive_string.png")
    error = solution.error(exact) / solution.error(0, t=0)
    print(f"relative error at the end {error:.1e}")
    print(f"L2(L2) error {solution.error(exact, norm='L2L2'):.1e}, estimated {found.total:.1e}")
    return error


if __name__ == "__main__":
    main()
