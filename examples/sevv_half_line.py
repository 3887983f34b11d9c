"""The two tests of Jiang and Xu on the half line: a smooth wave, and a wave that breaks."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import skfem_hyperbolic as sh


def wave(y: np.ndarray, t: float) -> np.ndarray:
    return np.sin(np.pi * (1 - 2 * np.exp(t - y[0])))


def main(folder: Path = Path("out")) -> dict[str, list[float]]:
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

    linear = sh.ConservationLaw(sh.HalfLine(4), lambda u: u, u0=wave, inflow=wave)
    # The paper measures errors in x, so these points are evenly spaced in it.
    points = -np.log(1 - (np.arange(4000) + 0.5) / 4000)
    degrees, errors = [8, 12, 16, 20], []
    for degree in degrees:
        solution = sh.solve(linear, sh.SEVV(degree, shock_capturing=False), t_end=1.0)
        errors.append(float(np.sqrt(2 * np.mean((solution(points) - wave(points[None], 1)) ** 2))))
        print(f"degree {degree}: L2 error in x {errors[-1]:.2e}")
    left.semilogy(degrees, errors, "o-")
    left.set(xlabel="degree", ylabel="L2 error in x", title="Linear flux, 4 cells", xticks=degrees)

    burgers = sh.ConservationLaw(
        sh.HalfLine(2), lambda u: u**2 / 2, u0=lambda y: -wave(y, 0), inflow=0
    )
    paper = sh.solve(burgers, sh.SEVV(40, shock_capturing=False), t_end=0.62)
    default = sh.solve(burgers, sh.SEVV(40), t_end=0.62)
    sharp = sh.reconstruct(paper)
    print(f"the shock stands at y = {sharp.shock:.4f}; the exact place is 0.7126")

    y = np.linspace(0, 3, 1500)
    right.plot(y, paper(y), linewidth=0.8, label="the paper's scheme")
    right.plot(y, default(y), label="with shock capturing")
    right.plot(y, sharp(y), "k--", linewidth=1, label="reconstructed")
    right.set(xlabel="y", ylabel="u", title="Burgers at t = 0.62, 2 cells of degree 40")
    right.legend()
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "sevv_half_line.png")
    return {"errors": errors, "shock": [sharp.shock, *sharp.states]}


if __name__ == "__main__":
    main()
