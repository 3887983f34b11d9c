"""Evaluating a solution at 1e5 points on 1e5 cells, beside NGSolve doing the same."""

import time
import tracemalloc

import ngsolve as ng
import numpy as np
import skfem
from ngsolve.meshes import MakeStructured2DMesh

import skfem_hyperbolic as sh

SIDE, DEGREE = 224, 2


def main() -> None:
    """Print the times of a first evaluation, which includes building the search tree."""
    points = np.random.default_rng(0).uniform(size=(2, 100_000))
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, SIDE + 1)] * 2)
    problem = sh.Wave(mesh, u0=lambda x: x[0] * x[1], boundary=sh.Neumann())
    timed, traced = (
        sh.solve(problem, sh.SpaceTimeGalerkin(DEGREE, 0), t_end=1e-3, steps=1) for _ in range(2)
    )
    clock = time.perf_counter()
    error = abs(timed(points, 0) - points.prod(axis=0)).max()
    ours = time.perf_counter() - clock
    tracemalloc.start()
    traced(points, 0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    theirs = MakeStructured2DMesh(quads=False, nx=SIDE, ny=SIDE)
    field = ng.GridFunction(ng.H1(theirs, order=DEGREE))
    field.Set(ng.x * ng.y)
    clock = time.perf_counter()
    field(theirs(*points))
    peer = time.perf_counter() - clock
    print(f"{mesh.nelements} cells: {ours:.2f} s, peak {peak / 1e6:.0f} MB, error {error:.0e}")
    print(f"NGSolve: {peer:.2f} s, so our speed is {peer / ours:.2f}x")


if __name__ == "__main__":
    main()
