"""Convergence studies."""

import numbers
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array, real_number
from ..driver.norms import NORMS
from ..driver.schedule import parse_span
from ..driver.watch import unwatched
from ..io.tables import save_table
from ..methods.protocol import Method, check_pair
from ..problems.base import Problem
from ..problems.data import DataLike
from ..problems.functions import takes_time
from ..slabs.protocol import Snapshot
from .solution import Solution
from .solve import solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """What `convergence` returns. It prints as a table; each array has one entry a run.

    Attributes
    ----------
    resolutions, unknowns, seconds : ndarray
    errors : ndarray
        NaN for a run that serves as the reference.
    orders : ndarray
        The order observed between a run and the one before it; NaN where there is none.
    """

    resolutions: Array
    errors: Array
    orders: Array
    unknowns: Array
    seconds: Array
    #: The headings of these five columns
    _headings: tuple[str, ...]

    def _rows(self) -> list[tuple[float, ...]]:
        columns = self.resolutions, self.errors, self.orders, self.unknowns, self.seconds
        return list(zip(*(column.tolist() for column in columns), strict=True))

    def __repr__(self) -> str:
        formats = ".10g", ".3e", ".2f", ",", ".3f"
        lines = [self._headings] + [
            tuple("-" if np.isnan(v) else format(v, f) for v, f in zip(row, formats, strict=True))
            for row in self._rows()
        ]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the table as a ``.csv`` file, with all digits."""
        save_table(path, self._headings, self._rows())

    def plot(
        self, ax: "Axes | None" = None, *, against: str = "resolution", label: str | None = None
    ) -> "Axes":
        """Draw the errors against ``"resolution"``, ``"unknowns"`` or ``"seconds"``.

        Returns the matplotlib axes. A `label` names the curve in a legend.
        """
        from ..visuals.accuracy import plot_errors

        choices = {
            "resolution": (self.resolutions, self._headings[0]),
            "unknowns": (self.unknowns, "space-time unknowns"),
            "seconds": (self.seconds, "seconds"),
        }
        if against not in choices:
            raise ValueError(
                f"against must be one of {', '.join(map(repr, choices))}, not {against!r}"
            )
        costs, name = choices[against]
        return plot_errors(costs, self.errors, (name, self._headings[1]), label, ax)


def convergence(
    problem: Problem | Callable[[Any], Problem],
    method: Method | Callable[[Any], Method],
    resolutions: Iterable[float],
    *,
    t_end: float,
    steps: int | Callable[[Any], int] | None = None,
    exact: DataLike | None = None,
    norm: str = "L2",
    field: str = "u",
    name: str = "resolution",
) -> Convergence:
    """Solve once for each resolution, and tabulate the errors and the observed orders.

    Orders refer to the mean cell size h if the number of cells changes, to the slab length k if
    only `steps` does, and else to the reciprocal of the resolution, such as a degree.

    Parameters
    ----------
    problem, method, steps
        As for `solve`, or functions that make them from a resolution. At least one is a function.
    resolutions
        Numbers, from coarse to fine.
    exact, norm, field
        As for `Solution.error`. Without `exact`, the last run stands in for it.
    name
        What the table and the plot call the resolution.
    """
    levels = _levels(resolutions, 2 if exact is None else 1)
    if norm not in NORMS:
        raise ValueError(f"norm must be one of {', '.join(map(repr, NORMS))}, not {norm!r}")
    if not isinstance(name, str):
        raise TypeError(f"name must be a string, not {name!r:.60}")
    if callable(exact):
        takes_time("exact", exact)
    elif not (exact is None or isinstance(exact, numbers.Real | Mapping | tuple | list | Snapshot)):
        raise TypeError(f"exact must be a function exact(x, t), not {exact!r:.60}")
    if not any(map(callable, (problem, method, steps))):
        raise ValueError(
            "nothing depends on the resolution; give problem, method or steps as a function of "
            "it, such as `lambda n: Wave(mesh.refined(n), ...)`"
        )
    problems = [problem(level) if callable(problem) else problem for level in levels]
    methods = [method(level) if callable(method) else method for level in levels]
    counts = [steps(level) if callable(steps) else steps for level in levels]
    runs = list(zip(problems, methods, counts, strict=True))
    for own_problem, own_method, count in runs:
        check_pair(own_problem, own_method)
        parse_span(real_number("t_end", t_end), count, None)
    symbol, fineness = _fineness(levels, problems, methods, counts)

    errors = []
    stats = []
    pending = []
    for own_problem, own_method, count in runs:
        keep = "all" if norm == "L2L2" else "last"
        with unwatched():
            solution = solve(own_problem, own_method, t_end=t_end, steps=count, keep=keep)
        solution._field(field)
        stats.append(solution.stats)
        if exact is None:
            pending.append(solution)
        else:
            errors.append(solution.error(exact, norm=norm, field=field))
    if exact is None:
        errors = [*(_distance(own, pending[-1], norm, field) for own in pending[:-1]), np.nan]
    return Convergence(
        np.array(levels),
        np.array(errors),
        np.append(np.nan, -np.diff(_log(np.array(errors))) / np.diff(_log(fineness))),
        np.array([own.unknowns for own in stats]),
        np.array([own.seconds for own in stats]),
        (name, f"{norm} error", f"order{symbol}", "unknowns", "seconds"),
    )


def _levels(resolutions: Iterable[float], least: int) -> list[float]:
    if isinstance(resolutions, str) or not np.iterable(resolutions):
        raise TypeError(f"resolutions must be a sequence of numbers, not {resolutions!r:.60}")
    levels = list(resolutions)
    for level in levels:
        real_number("each of resolutions", level)
    if len(levels) < least:
        raise ValueError("resolutions must hold at least one number, and two without exact")
    return levels


def _fineness(
    levels: list[float], problems: list[Problem], methods: list[Method], counts: list[int | None]
) -> tuple[str, Array]:
    """What the orders refer to, and a number for each run that grows as that is refined."""
    cells = [problem.mesh.nelements ** (1 / problem.mesh.dim()) for problem in problems]
    if len(set(cells)) > 1:
        return " in h", _increasing(np.array(cells, dtype=float), "cells")
    if None not in counts and len(set(counts)) > 1 and methods.count(methods[0]) == len(methods):
        return " in k", _increasing(np.array(counts, dtype=float), "steps")
    return "", _increasing(np.array(levels, dtype=float), "resolution")


def _increasing(fineness: Array, what: str) -> Array:
    if (np.diff(fineness) <= 0).any():
        raise ValueError(
            f"resolutions must go from coarse to fine, each run with more {what} than the last"
        )
    return fineness


def _log(values: Array) -> Array:
    return np.log(np.where(values > 0, values, np.nan))


def _distance(coarse: Solution, finest: Solution, norm: str, field: str) -> float:
    # On nested meshes both are smooth in the finest run's cells, so its rule is the accurate one.
    return finest.error(lambda x, t: coarse(x, t, field), norm=norm, field=field)
