"""A planner's state as named arrays, for checkpoints."""

from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np

from ..arrays import Array
from ..space.bisection import BisectedMesh, Forest
from .comparison import Tally
from .control import Importance, Planner
from .plan import Discretization, Plan
from .remeshing import Measured


def _plan_arrays(name: str, plan: Plan) -> dict[str, Array]:
    new = [
        n == 0 or not np.array_equal(mesh, plan.meshes[n - 1]) for n, mesh in enumerate(plan.meshes)
    ]
    distinct = [mesh for mesh, is_new in zip(plan.meshes, new, strict=True) if is_new]
    return {
        f"{name}/times": np.array(plan.times),
        f"{name}/mesh_of_slab": np.cumsum(new, dtype=int) - 1,
        f"{name}/cell_counts": np.array([len(mesh) for mesh in distinct], dtype=int),
        f"{name}/starts": np.concatenate([np.empty(0, int), *distinct]),
    }


def _read_plan(name: str, arrays: Mapping[str, Array], forest: Forest) -> Plan:
    distinct = np.split(arrays[f"{name}/starts"], np.cumsum(arrays[f"{name}/cell_counts"])[:-1])
    return Plan(
        arrays[f"{name}/times"].tolist(),
        forest,
        [distinct[n] for n in arrays[f"{name}/mesh_of_slab"]],
    )


def sweep_arrays(name: str, planner: Planner) -> dict[str, Array]:
    """The planner's present sweep and its richer reference."""
    sweep, reference = planner.sweep, planner.reference
    numbers = [
        sweep.threshold,
        sweep.gain,
        sweep.size,
        sweep.step_level,
        planner.unknowns,
        *sweep.largest,
    ]
    arrays = _plan_arrays(name, sweep.plan) | {
        f"{name}/numbers": np.array(numbers),
        f"{name}/tally": np.array(astuple(reference.comparison.tally)),
    }
    if sweep.accepted is not None and sweep.next_starts is not None:
        arrays |= {
            f"{name}/indicators": sweep.accepted.cells,
            f"{name}/next_starts": sweep.next_starts,
        }
    for key, owner in ("state", sweep), ("richer_state", reference):
        if owner.discretization is not None:
            arrays[f"{name}/{key}"] = owner.discretization.stepper.export(owner.state)
    return arrays


def _read_sweep(name: str, arrays: Mapping[str, Array], planner: Planner, importance: Any) -> None:
    task = planner.task
    threshold, gain, size, step_level, unknowns, *largest = arrays[f"{name}/numbers"].tolist()
    planner.begin(threshold, gain, size, importance)
    sweep, reference = planner.sweep, planner.reference
    sweep.plan = plan = _read_plan(name, arrays, task.forest)
    sweep.step_level, sweep.largest, planner.unknowns = (
        int(step_level),
        np.array(largest),
        int(unknowns),
    )
    reference.comparison.tally = Tally(*arrays[f"{name}/tally"].tolist())
    if not plan.meshes:
        return
    mesh = BisectedMesh(task.forest, task.forest.leaves(plan.meshes[-1]))
    sweep.discretization = Discretization(task.problem, task.method, task.context, mesh)
    sweep.state = sweep.discretization.stepper.resume(plan.times[-1], arrays[f"{name}/state"])
    degree = sweep.discretization.stepper.frame(sweep.state).degree
    sweep.accepted = Measured(
        mesh, arrays[f"{name}/indicators"], plan.times[-2], plan.times[-1], degree
    )
    sweep.next_starts = arrays[f"{name}/next_starts"]
    if f"{name}/richer_state" in arrays:
        reference.discretization = reference.stage_beside(sweep.discretization)
        reference.state = reference.discretization.stepper.resume(
            plan.times[-1], arrays[f"{name}/richer_state"]
        )


def planner_arrays(planner: Planner) -> dict[str, Array]:
    """All that `restore_planner` needs."""
    arrays = {
        "adapt/ends": planner.task.ends,
        "adapt/history": np.reshape(planner.history, (-1, 3)),
    } | planner.saved_best
    if not planner.done:
        arrays |= sweep_arrays("adapt/sweep", planner)
        if (importance := planner.sweep.importance) is not None:
            arrays |= _plan_arrays("adapt/dual", importance.plan)
            arrays["adapt/dual/amplitudes"] = np.concatenate(importance.amplitudes)
    return arrays


def restore_planner(planner: Planner, arrays: Mapping[str, Array]) -> None:
    """Go on from stored arrays, as far as they serve a run to the planner's final time."""
    task, ends = planner.task, arrays["adapt/ends"]
    history = [
        (threshold, error, int(n)) for threshold, error, n in arrays["adapt/history"].tolist()
    ]
    finished = "adapt/sweep/times" not in arrays
    if ends[-1] != task.ends[-1]:
        # The accepted sweep goes on. If it then misses the tolerance, the next starts from t0.
        if finished and task.options.goal is None:
            _read_sweep("adapt/best", arrays, planner, None)
            planner.history = history[:1]
            planner.sweep.rescale(task.duration / (ends[-1] - ends[0]))
        return
    planner.history, planner.done = history, finished
    if "adapt/best/times" in arrays:
        planner.plan = _read_plan("adapt/best", arrays, task.forest)
        planner.saved_best = {k: v for k, v in arrays.items() if k.startswith("adapt/best/")}
    if not finished:
        importance = None
        if "adapt/dual/times" in arrays:
            plan = _read_plan("adapt/dual", arrays, task.forest)
            cuts = np.cumsum([len(mesh) for mesh in plan.meshes])[:-1]
            importance = Importance(plan, np.split(arrays["adapt/dual/amplitudes"], cuts))
        _read_sweep("adapt/sweep", arrays, planner, importance)
