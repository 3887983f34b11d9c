"""A queue at a light that turns green, in the model of Lighthill, Whitham and Richards.

The queue's front dissolves in a fan, and its tail is a shock that runs against the traffic.
Lengths are in km, times in hours and densities in cars/km.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import skfem_hyperbolic as sh

TOP_SPEED, JAM, ARRIVING, QUEUE = 50.0, 150.0, 30.0, 0.3
MINUTE = 1 / 60


def flow(density: np.ndarray) -> np.ndarray:
    return TOP_SPEED * density * (1 - density / JAM)


def at_red(x: np.ndarray) -> np.ndarray:
    return np.select([x[0] < -QUEUE, x[0] < 0], [ARRIVING, JAM], 0.0)


def main(folder: Path = Path("out")) -> dict[str, float]:
    road = skfem.MeshLine(np.linspace(-1, 1, 101))
    problem = sh.ConservationLaw(road, flow, u0=at_red)
    solution = sh.solve(problem, sh.SEVV(4), t_end=MINUTE, receivers=[0.0])

    passed = float(np.trapezoid(flow(solution.traces[0]), solution.trace_times))
    print(f"{passed:.2f} cars pass in a minute; the capacity is {flow(JAM / 2) * MINUTE:.2f}")
    tail = sh.reconstruct(solution, 0.25 * MINUTE).shock
    print(f"after 15 s the queue ends {-1000 * tail:.0f} m before the light")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    for seconds in 0, 15, 60:
        solution.plot(seconds / 3600, left).lines[-1].set_label(f"{seconds} s")
    left.set(xlabel="km", ylabel="cars/km", title="Density")
    left.legend()
    solution.plot_spacetime(right).set(xlabel="km", ylabel="hours", xticks=[-1, 0, 1])
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "traffic.png")
    return {"passed": passed, "tail": tail}


if __name__ == "__main__":
    main()
