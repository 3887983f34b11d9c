"""The wave equation as `Forms`, beside `Wave`: ``python benchmarks/own_forms.py [CASE ...]``.

The settings are those of ``compare.py``, and the clock includes the set-up. Every run is a new
process with one thread. The two take turns, and the best time of each is shown.
"""

import json
import sys
from typing import Any

import numpy as np
import ours
import skfem
from cases import Layers
from compare import BEST, OURS, REPEATS
from processes import in_new_process
from skfem.helpers import dot, grad

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt


@skfem.BilinearForm
def wave(u: Any, v: Any, w: Any) -> Any:
    """u_tt − ∇·(c²∇u)."""
    return dt(dt(u)) * v + w.c**2 * dot(grad(u), grad(v))


@skfem.BilinearForm
def absorbing(u: Any, v: Any, w: Any) -> Any:
    """The side on which u_t + c ∂u/∂n = 0."""
    return w.c * dt(u) * v


def layers(setting: Layers) -> sh.Forms:
    """The layered medium, with its source and its absorbing sides."""
    return sh.Forms(
        setting.mesh,
        wave,
        data={"c": dict(setting.speeds)},
        sources=[sh.PointSource(setting.source, sh.Ricker(setting.frequency))],
        boundary={"sides": sh.BoundaryForm(absorbing)},
    )


def cube(mesh: Any, u0: Any) -> sh.Forms:
    """The cube with fixed sides."""
    return sh.Forms(mesh, wave, u0=u0, data={"c": 1.0}, boundary=sh.Dirichlet())


FORMS = {"layers": layers, "cube": cube}


def run_here(case: str, as_forms: bool) -> tuple[float, list[float]]:
    """The seconds and the scored values of one run."""
    function, *arguments = BEST[case][OURS]
    run = getattr(ours, function.removeprefix("ours."))
    options = {"wave": FORMS[case]} if as_forms else {}
    seconds, values = run(case, *arguments, **options)
    return seconds, values.ravel().tolist()


def compare(case: str) -> None:
    """Print the times of one case, and how far the two answers are apart."""
    best = {False: np.inf, True: np.inf}
    values = {}
    for _ in range(REPEATS):
        for as_forms in best:
            seconds, values[as_forms] = in_new_process(__file__, case, as_forms)
            best[as_forms] = min(best[as_forms], seconds)
    distance = np.linalg.norm(np.subtract(values[True], values[False]))
    print(
        f"{case}: Wave {best[False]:.2f} s, Forms {best[True]:.2f} s, "
        f"ratio {best[True] / best[False]:.2f}, "
        f"relative difference {distance / np.linalg.norm(values[False]):.0e}",
        flush=True,
    )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(run_here(*json.loads(sys.argv[2]))))
    else:
        for chosen in sys.argv[1:] or FORMS:
            compare(chosen)
