"""Time to a given accuracy, beside NGSolve: ``python benchmarks/compare.py [CASE ...]``.

Every run is a new process with one thread. The contestants take turns, and medians are shown.
"""

import importlib
import json
import os
import statistics
import subprocess
import sys
from typing import Any

from cases import CASES

REPEATS = 5
# The function and its arguments after the case. The first entry is the one to compare with.
SETTINGS: dict[str, dict[str, list[Any]]] = {
    "mode": {
        "NGSolve, tuned": ["peer_ngsolve.gauss", 12, 0.2, 14, 8],
        "slabs, delta=0": ["ours.slabs", 11, 4, 15, 7],
        "slabs, default delta": ["ours.slabs", 11, 4, 15, 7, None],
    },
    "pulse": {
        "NGSolve, tuned": ["peer_ngsolve.gauss", 8, 0.045, 26, 8],
        "slabs, delta=0": ["ours.slabs", 12, 14, 24, 9],
        "slabs, default delta": ["ours.slabs", 12, 14, 24, 9, None],
    },
    "rotation": {
        "NGSolve, tuned": ["peer_ngsolve.upwind", 5, 0.0952, 560],
        "slabs, delta=0": ["ours.slabs", 8, 7, 13, 7],
    },
}


def run_here(case: str, function: str, *arguments: Any) -> tuple[float, float]:
    """The seconds and the error of one run."""
    module, name = function.split(".")
    seconds, values = getattr(importlib.import_module(module), name)(case, *arguments)
    return seconds, CASES[case].score(values)


def run_apart(case: str, setting: list[Any]) -> list[float]:
    """`run_here` in a new process, so that nothing is cached."""
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, __file__, "--one", json.dumps([case, *setting])]
    return json.loads(subprocess.check_output(command, env=environment).splitlines()[-1])


def compare(case: str) -> None:
    """Print the table of one case."""
    settings, tolerance = SETTINGS[case], CASES[case].tolerance
    rounds = [[run_apart(case, setting) for setting in settings.values()] for _ in range(REPEATS)]
    medians = [statistics.median(s for s, _ in runs) for runs in zip(*rounds, strict=True)]
    print(f"{case}, tolerance {tolerance:g}")
    for name, seconds, (_, error) in zip(settings, medians, rounds[0], strict=True):
        verdict = "" if error <= tolerance else "  (misses the tolerance)"
        speed = medians[0] / seconds
        print(f"  {name:28} {seconds:7.3f} s  error {error:.1e}  speed {speed:5.2f}x{verdict}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(run_here(*json.loads(sys.argv[2]))))
    else:
        for chosen in sys.argv[1:] or SETTINGS:
            compare(chosen)
