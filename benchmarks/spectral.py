"""The spectral methods: time to nine digits beside plain SciPy, and the cost of a step in N."""

import time
import tracemalloc
from collections.abc import Callable

import numpy as np
import skfem
from scipy.integrate import solve_ivp
from scipy.interpolate import BarycentricInterpolator

import skfem_hyperbolic as sh

X = np.linspace(-1, 1, 2001)


def velocity(x: np.ndarray) -> np.ndarray:
    return 2 + np.sin(2 * np.pi * x[0])


def exact(x: np.ndarray, t: float) -> np.ndarray:
    return np.sin(20 * x[0] - 5 * t)


def source(x: np.ndarray, t: float) -> np.ndarray:
    return (20 * velocity(x) - 5) * np.cos(20 * x[0] - 5 * t)


def solved(method: sh.DualPetrovGalerkin, t_end: float, steps: int) -> sh.Solution:
    mesh = skfem.MeshLine(np.array([-1.0, 1.0]))
    problem = sh.Transport(mesh, velocity, f=source, u0=exact, inflow=exact)
    return sh.solve(problem, method, t_end=t_end, steps=steps, keep="last", threads=1)


def ours() -> np.ndarray:
    return solved(sh.DualPetrovGalerkin(46, time_degree=8), 1.0, 4)(X)


def peer(degree: int = 44) -> np.ndarray:
    """Chebyshev collocation, marched by SciPy's Runge-Kutta method of order 8."""
    x = -np.cos(np.pi * np.arange(degree + 1) / degree)
    weights = (-1.0) ** np.arange(degree + 1) * np.r_[0.5, np.ones(degree - 1), 0.5]
    derivative = weights / weights[:, None] / (x[:, None] - x + np.eye(degree + 1))
    derivative -= np.diag(derivative.sum(axis=1))
    carry, inner = (velocity(x[None])[:, None] * derivative)[1:], x[None, 1:]

    def whole(t: float, u: np.ndarray) -> np.ndarray:
        return np.append(exact(x[None, :1], t), u)

    def rate(t: float, u: np.ndarray) -> np.ndarray:
        return source(inner, t) - carry @ whole(t, u)

    run = solve_ivp(rate, (0, 1), exact(inner, 0), "DOP853", rtol=1e-8, atol=1e-8)
    return BarycentricInterpolator(x, whole(1, run.y[:, -1]), wi=weights)(X)


def timed(name: str, job: Callable[[], np.ndarray]) -> float:
    """The median of several runs, each with its set-up and its evaluation."""
    seconds = []
    for _ in range(7):
        started = time.perf_counter()
        values = job()
        seconds.append(time.perf_counter() - started)
    error, median = np.abs(values - exact(X[None], 1)).max(), float(np.median(seconds))
    print(f"{name:20} {median:.4f} s (first run {seconds[0]:.4f} s), maximum error {error:.1e}")
    return median


def step_cost(degree: int, steps: int = 3) -> tuple[float, float]:
    """The seconds of one step and the peak memory of a run, both with their share of set-up."""
    method = sh.DualPetrovGalerkin(degree, basis="chebyshev")
    solution = solved(method, 0.01 * steps, steps)
    tracemalloc.start()
    solved(method, 0.01, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    seconds, iterations = solution.stats.seconds / steps, solution.stats.iterations / steps
    print(
        f"N = {degree:6}: {seconds:.3f} s and {iterations:.0f} iterations a step, "
        f"{peak / 1e6:.0f} MB, maximum error {solution.error(exact, norm='Linf'):.0e}"
    )
    return seconds, peak


def main() -> None:
    """Print both measurements."""
    print("u_t + (2 + sin 2πx) u_x = f with u = sin(20x − 5t), up to t = 1")
    ratio = timed("DualPetrovGalerkin", ours) / timed("SciPy collocation", peer)
    print(f"time over SciPy's: {ratio:.2f}\n")
    low, high = 4096, 40960
    small, large = step_cost(low), step_cost(high)
    print(
        f"growth: time {large[0] / small[0]:.1f}, memory {large[1] / small[1]:.1f}, "
        f"N log N {high * np.log(high) / (low * np.log(low)):.1f}"
    )


if __name__ == "__main__":
    main()
