"""A Bessel mode of a round drum, on curved cells: the error falls quickly with the degree."""

from pathlib import Path

import numpy as np
from scipy.special import jn_zeros, jv

import skfem_hyperbolic as sh

WAVE_NUMBER = jn_zeros(3, 2)[1]


def mode(x: np.ndarray, t: float) -> np.ndarray:
    shape = jv(3, WAVE_NUMBER * np.hypot(*x)) * np.cos(3 * np.arctan2(x[1], x[0]))
    return shape * np.cos(WAVE_NUMBER * t)


def main(folder: Path = Path("out")) -> list[float]:
    mesh = sh.load_mesh(Path(__file__).parents[1] / "meshes" / "drum.msh")
    problem = sh.Wave(mesh, u0=mode, boundary={"rim": sh.Dirichlet()})
    errors = []
    for degree in range(2, 6):
        solution = sh.solve(problem, sh.StreamlineDiffusion(degree, degree), t_end=2.0)
        errors.append(solution.error(mode))
        print(f"degree {degree}: L2 error {errors[-1]:.1e}")
    solution.save(folder / "drum.pvd", frames=21)
    solution.plot().figure.savefig(folder / "drum.png")
    return errors


if __name__ == "__main__":
    main()
