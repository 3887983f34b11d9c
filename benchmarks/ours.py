"""This package's side of the benchmarks. Each function returns seconds and values at `POINTS`."""

import time
from functools import partial

import numpy as np
import skfem
from cases import CASES, POINTS, spin

import skfem_hyperbolic as sh


def slabs(
    case: str, degree: int, cells: int, steps: int, time_degree: int, delta: float | None = 0.0
) -> tuple[float, np.ndarray]:
    """Space-time slabs on a grid of squares, with one thread."""
    setting, ticks = CASES[case], np.linspace(0, 1, cells + 1)
    mesh = skfem.MeshQuad.init_tensor(ticks, ticks)
    clock = time.perf_counter()
    kind = partial(sh.Transport, velocity=lambda x: spin(*x)) if case == "rotation" else sh.Wave
    problem = kind(mesh, u0=lambda x: setting.start(*x, np))
    method = sh.StreamlineDiffusion(degree, time_degree, delta=delta)
    solution = sh.solve(problem, method, t_end=setting.t_end, steps=steps, keep="last", threads=1)
    solution((0.5, 0.5))  # the final value is decoded on first use, which belongs in the time
    return time.perf_counter() - clock, solution(POINTS)
