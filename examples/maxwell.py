"""A mode of a square Maxwell cavity: E_tt + curl curl E = 0, with Nédélec elements."""

from pathlib import Path

import numpy as np
import skfem
from skfem.helpers import curl, dot

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt

OMEGA = np.pi * np.sqrt(5)


def electric(x: np.ndarray, t: float) -> np.ndarray:
    a, b = 2 * np.pi * x[0], np.pi * x[1]
    return (
        np.array([-np.cos(a) * np.sin(b), 2 * np.sin(a) * np.cos(b)]) * np.cos(OMEGA * t) / 5**0.5
    )


@skfem.BilinearForm
def lhs(E, F, w):
    return dot(dt(dt(E)), F) + curl(E) * curl(F)


def main(folder: Path = Path("out")) -> list[float]:
    errors = []
    for level in (3, 4):
        problem = sh.Forms(
            skfem.MeshTri().refined(level),
            lhs,
            fields=("E",),
            element=skfem.ElementTriN2(),
            u0=electric,
            boundary=sh.Dirichlet(),
        )
        solution = sh.solve(problem, sh.SpaceTimeGalerkin(2, 3), t_end=0.9, steps=8)
        errors.append(solution.error(electric, field="E"))
    print(f"L2 error of E {errors[1]:.1e}, order {np.log2(errors[0] / errors[1]):.2f} (expected 2)")
    solution.save(folder / "maxwell.pvd")
    solution.plot(field="E").figure.savefig(folder / "maxwell.png")
    return errors


if __name__ == "__main__":
    main()
