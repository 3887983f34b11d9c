"""Whole runs with a `Field` on the problem's own mesh, beside the same with a function."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import skfem

import skfem_hyperbolic as sh

SIDE, REPEATS = 64, 3


def rotation(x: Any) -> Any:
    """A velocity that turns about the square's centre."""
    return np.array([0.5 - x[1], x[0] - 0.5])


def stiffness(x: Any) -> Any:
    """A smooth material."""
    return 1 + x[0] * x[1]


def bump(x: Any) -> Any:
    """The initial value."""
    return np.exp(-100 * ((x[0] - 0.5) ** 2 + (x[1] - 0.7) ** 2))


def seconds(make: Callable[[], Any]) -> float:
    """The processor time to state a problem, with its data, and to solve it."""
    clock = time.process_time()
    sh.solve(make(), sh.StreamlineDiffusion(2, 1), t_end=0.1, steps=20, keep="last")
    return time.process_time() - clock


def main() -> None:
    """Print the best times, and their ratio."""
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, SIDE + 1)] * 2)
    scalars = skfem.Basis(mesh, skfem.ElementTriP2())
    vectors = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
    a = scalars.project(stiffness)
    b = vectors.project(rotation)
    cases = {
        "Transport velocity": (
            lambda: sh.Transport(mesh, rotation, u0=bump),
            lambda: sh.Transport(mesh, sh.Field(vectors, b), u0=bump),
        ),
        "Wave material": (
            lambda: sh.Wave(mesh, a=stiffness, u0=bump),
            lambda: sh.Wave(mesh, a=sh.Field(scalars, a), u0=bump),
        ),
    }
    for name, pair in cases.items():
        function, field = np.min([list(map(seconds, pair)) for _ in range(REPEATS)], axis=0)
        print(
            f"{name}, {mesh.nelements} cells: function {function:.2f} s, Field {field:.2f} s, "
            f"ratio {field / function:.2f}"
        )


if __name__ == "__main__":
    main()
