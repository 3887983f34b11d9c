"""What the MPI tests run under mpiexec: ``python programs.py FUNCTION FOLDER [PETSc options]``."""

import json
import sys
from itertools import count
from pathlib import Path

import numpy as np
import skfem
from form_cases import FORMS, LINE, MESH, bump, form_results, heat, in_units, solve_form
from runs import hall
from samples import curved, irregular, standing, standing_v

import skfem_hyperbolic as sh
from skfem_hyperbolic.helpers import dt

LAYERS = irregular("triangle", 6).with_subdomains(
    {"a": lambda x: x[1] < 0.4, "b": lambda x: x[1] >= 0.4}
)
CASES = {
    "hall": (
        hall(mesh=LAYERS, a={"a": 1, "b": 3}, damping={"b": 0.5}),
        sh.StreamlineDiffusion(4, 3),
    ),
    "curved": (
        sh.Wave(
            curved("quadrilateral", 4),
            u0=standing,
            damping=lambda x: x[0],
            periodic=(0,),
            boundary=sh.Neumann(1),
        ),
        sh.SpaceTimeGalerkin(3, 2),
    ),
    "cube": (
        sh.Wave(irregular("tetrahedron", 3), u0=standing, v0=standing_v),
        sh.StreamlineDiffusion(2, 1),
    ),
    "line": (
        sh.Wave(irregular("line", 7), u0=standing, boundary=sh.Absorbing()),
        sh.SpaceTimeGalerkin(1, 0),
    ),
    "turning": (
        sh.Transport(
            LAYERS,
            lambda x, t: (1 + t * (x[0] > 0.8), x[0]),
            u0=standing,
            inflow={"left": lambda x, t: t},
        ),
        sh.StreamlineDiffusion(3, 1),
    ),
    "periodic": (
        sh.Transport(
            irregular("hexahedron", 3), (1, 0.5, 0), u0=standing, periodic=True, conservative=True
        ),
        sh.SpaceTimeGalerkin(2, 2),
    ),
}


def solve(name, **options):
    problem, method = CASES[name]
    points = np.array([[0.1, 0.5, 0.93], [0.2, 0.5, 1.0], [0.7, 0.5, 0.0]])[: problem.mesh.dim()]
    return sh.solve(problem, method, **{"t_end": 0.4, "receivers": points} | options)


def results(solution):
    x = np.random.default_rng(0).uniform(size=(solution.problem.mesh.dim(), 30))
    norms = [solution.error(standing, norm=norm) for norm in ("L2", "L1", "Linf", "L2L2")]
    norms.append(sh.Goal(dict.fromkeys(solution.problem.mesh.subdomains or (), 1) or 1)(solution))
    values = solution(x), solution(x, 0.13), solution.traces, solution.energy, solution.times
    return np.concatenate([*map(np.ravel, values), norms, [solution.stats.unknowns]]).tolist()


def rank():
    from mpi4py import MPI

    return MPI.COMM_WORLD.rank


def report(folder, value):
    (folder / f"rank{rank()}.json").write_text(json.dumps(value))


def all_cases(folder):
    runs = {
        name: solve(name, linear_solver="petsc", output=folder / f"{name}.pvd", frames=3)
        for name in CASES
    }
    report(folder, {name: results(solution) for name, solution in runs.items()})


def first_half(folder):
    options = {"checkpoint": sh.Checkpoint(folder / "run.npz"), "output": folder / "run.pvd"}
    solve(
        "hall",
        linear_solver="petsc",
        callback=lambda step: step.index == 3 and rank() == 1,
        **options,
    )


def second_half(folder):
    options = {"checkpoint": sh.Checkpoint(folder / "run.npz"), "output": folder / "run.pvd"}
    report(folder, results(solve("hall", linear_solver="petsc", **options)))


def two_more_slabs(folder):
    checkpoint = sh.Checkpoint(folder / "run.npz")
    solve("turning", linear_solver="petsc", steps=6, checkpoint=checkpoint, callback=two_slabs())


RESUMED = ("elastic", "membranes", "maxwell in 3D", "stiffening", "acoustics")


def all_forms(folder):
    """Every kind of form. Some also leave a checkpoint of two slabs, or go on from one."""
    ranks = {}
    for name in FORMS:
        output = folder / f"{name}.pvd"
        ranks[name] = form_results(solve_form(name, linear_solver="petsc", output=output, frames=2))
    for name in RESUMED:
        solve_form(
            name,
            linear_solver="petsc",
            checkpoint=sh.Checkpoint(folder / f"{name}.npz"),
            callback=two_slabs(),
        )
    report(folder, ranks)


def two_slabs():
    """A callback that stops a run after two slabs."""
    calls = count(1)
    return lambda step: next(calls) == 2


def hard_forms(folder):
    """Fields in other units, and trial runs that fail on one rank alone."""
    runs = {name: in_units(name, linear_solver="petsc") for name in ("impedance", "size")}
    report(folder, runs | {"trial": failing_trials(linear_solver="petsc")})


def failing_trials(**options):
    """The slab ends of a run whose first trial meets data that is not finite near x = 1."""
    rhs = skfem.LinearForm(lambda v, w: np.where((w.t > 0.9) & (w.x[0] > 0.95), np.nan, 0) * v)
    problem = sh.Forms(LINE, heat, rhs, u0=bump, data={"conductivity": 1})
    method = sh.SpaceTimeGalerkin(1, 1)
    return sh.solve(problem, method, t_end=1, callback=two_slabs(), **options).times.tolist()


def errors(folder):
    problem, method = CASES["hall"]
    solution = solve("hall", linear_solver="petsc")

    def fail(step):
        if rank() == 1:
            raise RuntimeError("only here")

    def run(problem=problem, method=method, **options):
        return sh.solve(problem, method, t_end=1, linear_solver="petsc", **options)

    decay = skfem.BilinearForm(lambda u, v, w: (dt(u) + u) * v)
    galerkin = sh.SpaceTimeGalerkin(1, 1)
    messages = []
    for attempt in (
        lambda: run(hall(f=lambda x, t: np.where((t > 0.5) & (x.sum(axis=0) > 1.9), np.nan, 0))),
        lambda: run(hall(v0=lambda x: np.where(x.sum(axis=0) > 1.9, np.nan, 0))),
        lambda: run(callback=fail),
        lambda: solution((2, 2)),
        lambda: run(sh.Forms(MESH, heat, data={"conductivity": {"corner": 1}})),
        lambda: run(sh.Forms(MESH, sh.Residual(decay.form)), galerkin),
        lambda: run(sh.Forms(MESH, decay, interior=decay), galerkin),
        lambda: run(sh.Forms(MESH, decay, motion=lambda x, t: x + t), galerkin),
        lambda: run(adapt=sh.Adaptive(0.1)),
        lambda: run(method=sh.SpaceTimeGalerkin(1, 1, cells="simplex")),
        lambda: run(sh.Transport(LAYERS, np.ones(2)), sh.WeightedGalerkin()),
        lambda: sh.estimate(solution),
        solution.plot,
        solution.snapshot,
    ):
        try:
            attempt()
        except Exception as error:
            messages.append(f"{type(error).__name__}: {error}")
    report(folder, messages)


def scaled(folder):
    """Runs from data of ordinary and of tiny size, each against a direct solve."""
    differences = []
    for method in sh.WeightedGalerkin(), sh.StreamlineDiffusion(2, 1):
        for scale in 1, 1e-170:
            problem = sh.Transport(LAYERS, np.ones(2), u0=lambda x, s=scale: s * standing(x, 0.0))
            direct, petsc = (
                sh.solve(problem, method, t_end=0.2, steps=2, linear_solver=way)
                for way in ("direct", "petsc")
            )
            assert petsc.stats.iterations > 0
            differences.append(np.abs(petsc.snapshot().u - direct.snapshot().u).max() / scale)
    report(folder, differences)


def uncaught(folder):
    solution = solve("line", linear_solver="petsc")
    if rank() == 1:
        raise RuntimeError("only here")
    solution(0.5)


def alone(folder):
    solution = solve("line", linear_solver="petsc")
    if rank() == 0:
        solution.error(0)


if __name__ == "__main__":
    globals()[sys.argv[1]](Path(sys.argv[2]))
