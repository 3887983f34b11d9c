"""`SpectralElements`: ``python benchmarks/explicit.py [shots] [kernel] [large] [choice]``.

Every run is a new process, after a tiny run that loads the kernels. Rivals take turns, and the
best time of each is shown. Devito needs a C compiler.
"""

import json
import sys
import tempfile
import time
import warnings
from typing import Any

import numpy as np
import psutil
import skfem
from cases import CASES, Layers, tetrahedra
from compare import BEST, OURS
from processes import in_new_process
from shot import DURATION, WIDTH, Shot, at_scored_times, wave_speed

import skfem_hyperbolic as sh
from skfem_hyperbolic.methods.protocol import Context

REPEATS = 3
# The fastest settings found that meet the tolerance: cells and degree; points, order and steps
BOXES = {2: (56, 7), 3: (12, 7)}
WARPED = {2: (58, 7), 3: (13, 7)}
DEVITO = {2: (301, 16, 330), 3: (81, 8, 120)}
REFERENCE = {2: (72, 9), 3: (16, 8)}


def grid(dim: int, cells: int, warped: bool, width: float = 1.0) -> Any:
    """A square or a cube. In a `warped` one no two cells are alike."""
    kind = skfem.MeshQuad if dim == 2 else skfem.MeshHex
    mesh = kind.init_tensor(*[np.linspace(0, 1, cells + 1)] * dim)
    x = mesh.p
    swirl = np.sin(np.pi * x).prod(axis=0) * np.sin(9 * np.roll(x, 1, axis=0) + 5 * x)
    return kind(width * (x + warped * 0.15 / cells * swirl), mesh.t)


def warm(dim: int, method: Any, warped: bool) -> None:
    """Load the compiled code."""
    sh.solve(sh.Wave(grid(dim, 2, warped), v0=1), method, t_end=0.01)


def shot(
    dim: int, cells: int, degree: int, precision: str, warped: bool, threads: int = 1
) -> tuple[float, Any]:
    """The seconds from the finished mesh to the traces, and those."""
    method = sh.SpectralElements(degree, precision=precision)
    warm(dim, method, warped)
    mesh = grid(dim, cells, warped, WIDTH)
    setting = Shot(dim)
    clock = time.perf_counter()
    source = sh.PointSource(setting.source, sh.Ricker(setting.frequency))
    problem = sh.Wave(mesh, density=lambda x: wave_speed(x) ** -2, sources=[source])
    options = {"receivers": setting.receivers, "keep": "last", "threads": threads}
    solution = sh.solve(problem, method, t_end=DURATION, **options)
    return time.perf_counter() - clock, at_scored_times(solution.trace_times, solution.traces)


def devito(*setting: int) -> tuple[float, Any]:
    """The same for the peer."""
    from peer_devito import devito_shot

    return devito_shot(*setting)


def best_of(runs: dict[str, list[Any]]) -> dict[str, tuple[float, Any]]:
    """The least seconds of each run, with its result."""
    found: dict[str, list[Any]] = {name: [] for name in runs}
    for _ in range(REPEATS):
        for name, arguments in runs.items():
            found[name].append(in_new_process(__file__, *arguments))
    return {name: min(own, key=lambda result: result[0]) for name, own in found.items()}


def shots() -> None:
    """The shot beside Devito. Its error shows that the reference, a finer run of ours, is right."""
    for dim in (2, 3):
        reference = np.array(shot(dim, *REFERENCE[dim], "double", False, 2)[1])
        results = best_of(
            {
                "Devito": ["devito", dim, *DEVITO[dim]],
                "single": ["shot", dim, *BOXES[dim], "single", False],
                "double": ["shot", dim, *BOXES[dim], "double", False],
                "single, warped": ["shot", dim, *WARPED[dim], "single", True],
                "double, warped": ["shot", dim, *WARPED[dim], "double", True],
                "single, two threads": ["shot", dim, *BOXES[dim], "single", False, 2],
            }
        )
        for name, (seconds, traces) in results.items():
            error = np.linalg.norm(traces - reference) / np.linalg.norm(reference)
            ratio = seconds / results["Devito"][0]
            print(f"{dim}D {name}: {seconds:.3f} s, {ratio:.1f} x Devito, error {error:.4f}")


def least_seconds(job: Any) -> float:
    """Of a few calls."""
    ticks = []
    for _ in range(6):
        clock = time.perf_counter()
        job()
        ticks.append(time.perf_counter() - clock)
    return min(ticks)


def product(dim: int, cells: int, warped: bool) -> tuple[float, float, float]:
    """For one unknown and product at degree 7 in single precision: seconds, flops and bytes."""
    problem = sh.Wave(grid(dim, cells, warped), u0=lambda x: np.sin(np.pi * x).prod(axis=0))
    stepper = sh.SpectralElements(7, precision="single")._stepper(problem._equation, Context())
    stepper.start(np.array([0, 1.0]))
    operator = stepper.operator
    unused = np.empty((2, 0), operator.dtype)
    seconds = least_seconds(lambda: operator.march(stepper._scheme._pushes, np.full(4, -1), unused))
    # A product along a line of 8 takes 72 flops. Then come the metric, and the update of u.
    flops = {2: 2 * 12 + 4, 3: 3 * 12 + 4}[dim]
    if warped:
        flops = {2: 4 * 9 + 1 + 14 + 3 + 4, 3: 6 * 9 + 2 + 57 + 13 + 4}[dim]
    # R and D are read and written, U in every other product, and the inverse mass is read.
    traffic = 6 * 4 * operator.storage.size + operator.matrices.metric.nbytes
    size = stepper.space.size
    return seconds / 8 / size, flops * operator.storage.size / size, traffic / size


def peaks() -> tuple[float, float]:
    """The flops and bytes a second of one thread, from BLAS in single precision."""
    square = np.ones((2048, 2048), np.float32)
    tall = np.ones((2**15, 2**12), np.float32)
    flops = 2 * len(square) ** 3 / least_seconds(lambda: square @ square)
    return flops, tall.nbytes / least_seconds(lambda: tall @ tall[0])


def kernel() -> None:
    """The cost of a product, with the update of u, and its share of the peaks."""
    most_flops, most_bytes = in_new_process(__file__, "peaks")
    print(f"peaks: {most_flops / 1e9:.0f} Gflop/s, {most_bytes / 1e9:.0f} GB/s from memory")
    for dim, cells in (2, 56), (3, 14), (3, 31):
        for warped in False, True:
            seconds, flops, traffic = in_new_process(__file__, "product", dim, cells, warped)
            print(
                f"{dim}D, {(7 * cells + 1) ** dim:.1e} unknowns, warped {warped}: "
                f"{seconds * 1e9:.2f} ns, {flops / seconds / most_flops:.0%} of the arithmetic, "
                f"{traffic / seconds / most_bytes:.0%} of the bandwidth"
            )


def slabs(cells: int, threads: int) -> tuple[float, float, float]:
    """On a warped cube: the seconds of the best slab and of the set-up, and the peak of memory."""
    import resource

    method = sh.SpectralElements(7, precision="single")
    warm(3, method, True)
    mesh = grid(3, cells, True)
    ticks = [time.perf_counter()]
    source = sh.PointSource((0.5, 0.5, 0.5), sh.Ricker(cells / 4))
    sh.solve(
        sh.Wave(mesh, density=lambda x: 1 + x[0], sources=[source]),
        method,
        t_end=4 / cells,
        steps=4,
        keep="last",
        threads=threads,
        callback=lambda step: ticks.append(time.perf_counter()),
    )
    first, *later = np.diff(ticks)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if psutil.MACOS else 1024)
    return min(later), first - min(later), peak


def large() -> None:
    """A million and ten million unknowns, on one thread and on two."""
    for cells in (14, 31):
        unknowns = (7 * cells + 1) ** 3
        (one, setup, peak), (two, _, _) = (
            in_new_process(__file__, "slabs", cells, threads) for threads in (1, 2)
        )
        print(
            f"{unknowns:.1e} unknowns: set-up {setup:.1f} s, {peak / 1e9:.2f} GB, a slab "
            f"{one / unknowns * 1e9:.0f} ns an unknown, two threads {one / two:.2f} times as fast"
        )


def graded_mesh() -> Any:
    """A square whose cells shrink a hundredfold towards one corner."""
    nodes = np.r_[0, np.geomspace(1 / 800, 1 / 8, 5), np.linspace(1 / 4, 1, 7)]
    return skfem.MeshQuad.init_tensor(nodes, nodes)


def timed(case: str, degree: int, cells: int, steps: int | None) -> tuple[float, float]:
    """The seconds and the error of explicit steps, or with `steps` of implicit slabs."""
    method = sh.SpectralElements(degree) if steps is None else sh.SpaceTimeGalerkin(degree, 7)
    warm(3 if case == "cube" else 2, sh.SpectralElements(degree), True)
    if case == "layers":
        layers = Layers()
        clock = time.perf_counter()
        with tempfile.TemporaryDirectory() as folder:
            options = {"output": f"{folder}/run.pvd", "frames": layers.frames}
            traces = layers.traces(layers.wave(), method, layers.frames - 1, **options)
            return time.perf_counter() - clock, layers.score(traces)
    setting = CASES["mode" if case == "graded" else case]
    meshes = {"graded": graded_mesh, "cube": lambda: tetrahedra(cells)}
    mesh = meshes.get(case, lambda: grid(2, cells, False))()
    clock = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        problem = sh.Wave(mesh, u0=lambda x: setting.start(x, np))
        solution = sh.solve(
            problem, method, t_end=setting.t_end, steps=steps, keep="last", threads=1
        )
    return time.perf_counter() - clock, setting.score(solution(setting.points))


def implicit(case: str) -> tuple[float, float]:
    """The same for the best implicit slabs of ``compare.py``."""
    import ours

    function, *arguments = BEST[case][OURS]
    seconds, values = getattr(ours, function.removeprefix("ours."))(case, *arguments)
    return seconds, (Layers() if case == "layers" else CASES[case]).score(values)


def choice() -> None:
    """Implicit slabs beside explicit steps."""
    explicit = {"pulse": (12, 14), "layers": (2, 0), "cube": (5, 2), "graded": (9, 0)}
    for case, setting in explicit.items():
        rival = ["timed", case, 9, 0, 15] if case == "graded" else ["implicit", case]
        results = best_of({"implicit": rival, "explicit": ["timed", case, *setting, None]})
        print(case, *(f"{k} {s:.2f} s, error {e:.1e};" for k, (s, e) in results.items()))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        name, *given = json.loads(sys.argv[2])
        print(json.dumps(globals()[name](*given)))
    else:
        # A child inherits the peak of memory of this process, so `large` comes first.
        for part in sys.argv[1:] or ["large", "shots", "kernel", "choice"]:
            globals()[part]()
