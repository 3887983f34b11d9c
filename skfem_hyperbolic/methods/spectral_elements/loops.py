"""The compiled loops over batches of cells.

Vectors are stored cell by cell, so a node that cells share has a *slot* in each, and all its slots
hold the same number. The loops that change vectors use no fast arithmetic, to keep it so. Each
thread takes its own range of the batches, or of the shared nodes, and writes to no other.

In a step, `U` is u, `D` is its last change, and `R` the latest product with K. `INVERSE` is
k²/(M + kC/2), and `DAMPING` is kC/(M + kC/2).
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from .intrinsics import call, compiled, share, wait_for_all
from .sharing import Shared, add_shared

#: The rows of the storage. `MASS` is each cell's own part of M; `X` and `Y` are for any use.
U, D, R, INVERSE, MASS, X, Y, DAMPING = range(8)


class Cells(NamedTuple):
    """The operator, with the storage.

    Attributes
    ----------
    rows
        ``(rows, slots and some padding)``. The last row is there only if something damps.
    kernel, metric, lines
        The address of the cell kernel, ``(batches, n)`` of its metric, and its table of lines.
    scratch
        For each thread, the kernel's argument and then its scratch space.
    tiny
        Smaller changes are dropped, so that no subnormal number slows the arithmetic.
    """

    rows: Any
    kernel: int
    metric: Any
    lines: Any
    scratch: Any
    batch_size: int
    tiny: Any


class Pushes(NamedTuple):
    """Accelerations, times k², that are given at some slots.

    Those of batch b are ``starts[b]`` to ``starts[b + 1]``, with their `slots` in the batch and
    their `columns`. The tables have a row for each step, or one for all: what the correction of
    fourth order feels, and what is added to the change of u.
    """

    starts: Any
    slots: Any
    columns: Any
    felt: Any
    added: Any


@compiled(inline="always")
def _part(cells: Cells, row: int, batch: int) -> Any:
    return cells.rows[row, batch * cells.batch_size : (batch + 1) * cells.batch_size]


@compiled()
def _multiply(cells: Cells, thread: int, batch: int, x: Any, result: Any) -> None:
    """The cells' own products with K."""
    scratch = cells.scratch[thread, 2 * cells.batch_size + 64 :]
    metric = cells.metric[batch]
    call(
        cells.kernel,
        (
            x.ctypes.data,
            result.ctypes.data,
            metric.ctypes.data,
            scratch.ctypes.data,
            cells.lines.ctypes.data,
        ),
    )


@compiled(fastmath=True)
def _dot(a: Any, b: Any) -> float:
    total = 0.0
    for i in range(len(a)):
        total += numba.float64(a[i]) * b[i]
    return total


@compiled(fastmath=True)
def _weighted_dot(weights: Any, a: Any, b: Any) -> float:
    total = 0.0
    for i in range(len(a)):
        total += numba.float64(weights[i]) * a[i] * b[i]
    return total


@compiled()
def _accelerate(cells: Cells, pushes: Pushes, step: int, batch: int, w: Any, apply: bool) -> None:
    """k² times the acceleration of plain leapfrog, from R = K u. It may `apply` that to D."""
    inverse = _part(cells, INVERSE, batch)
    r = _part(cells, R, batch)
    d = _part(cells, D, batch)
    tiny = cells.tiny
    zero = tiny - tiny
    if len(cells.rows) > DAMPING:
        damping = _part(cells, DAMPING, batch)
        for i in range(len(w)):
            value = -inverse[i] * r[i] - damping[i] * d[i]
            w[i] = zero if abs(value) < tiny else value
    else:
        for i in range(len(w)):
            value = -inverse[i] * r[i]
            w[i] = zero if abs(value) < tiny else value
    if apply:
        for i in range(len(w)):
            d[i] += w[i]
    row = min(step, len(pushes.felt) - 1)
    for entry in range(pushes.starts[batch], pushes.starts[batch + 1]):
        w[pushes.slots[entry]] += pushes.felt[row, pushes.columns[entry]]
        if apply:
            d[pushes.slots[entry]] += pushes.added[row, pushes.columns[entry]]


@compiled()
def _correct_and_move(cells: Cells, batch: int) -> None:
    """Finish a step, from R = K w."""
    inverse = _part(cells, INVERSE, batch)
    r = _part(cells, R, batch)
    d = _part(cells, D, batch)
    u = _part(cells, U, batch)
    tiny = cells.tiny
    zero = tiny - tiny
    twelfth = cells.rows.dtype.type(1 / 12)
    for i in range(len(u)):
        change = d[i] - twelfth * (inverse[i] * r[i])
        change = zero if abs(change) < tiny else change
        d[i] = change
        u[i] += change


@compiled()
def take(values: Any, slots: Any, result: Any) -> None:
    """The values in some slots."""
    for i in range(len(slots)):
        result[i] = values[slots[i]]


@compiled()
def first_snapshot(thread: int, threads: int, cells: Cells, shared: Shared, snapshot: Any) -> float:
    """Write u into a snapshot."""
    start, end = share(len(shared.first), thread, threads)
    take(cells.rows[U], shared.first[start:end], snapshot[start:end])
    return 0.0


@compiled()
def march(
    thread: int,
    threads: int,
    cells: Cells,
    shared: Shared,
    pushes: Pushes,
    sync: Any,
    products: tuple[int, int],
    places: Any,
    snapshots: Any,
) -> float:
    """Do a range of `products`, two a step. After step n, u goes to ``snapshots[places[n]]``.

    A negative place means none. The result is this thread's part of (K u, u) at the last snapshot.
    """
    w = cells.scratch[thread, : cells.batch_size]
    potential = 0.0
    for product in range(*products):
        step, finishing = divmod(product, 2)
        place = places[step] if finishing else -1
        for batch in range(*share(len(cells.metric), thread, threads)):
            r = _part(cells, R, batch)
            if finishing:
                _correct_and_move(cells, batch)
                u = _part(cells, U, batch)
                _multiply(cells, thread, batch, u, r)
                if place == len(snapshots) - 1:
                    potential += _dot(u, r)
            else:
                _accelerate(cells, pushes, step, batch, w, True)
                _multiply(cells, thread, batch, w, r)
        if not wait_for_all(sync, threads):
            break
        add_shared(thread, threads, shared, cells.rows[R])
        if place >= 0:
            start, end = share(len(shared.first), thread, threads)
            take(cells.rows[U], shared.first[start:end], snapshots[place, start:end])
        if not wait_for_all(sync, threads):
            break
    return potential


@compiled()
def multiply(thread: int, threads: int, cells: Cells, source: int, target: int) -> float:
    """The cells' own products of K with a row. The result is their sum against that row."""
    total = 0.0
    for batch in range(*share(len(cells.metric), thread, threads)):
        x = _part(cells, source, batch)
        result = _part(cells, target, batch)
        _multiply(cells, thread, batch, x, result)
        total += _dot(x, result)
    return total


@compiled()
def lanczos_step(
    thread: int,
    threads: int,
    cells: Cells,
    rows: tuple[int, int],
    factors: tuple[float, float, float],
) -> float:
    """Make the second row a M⁻¹R + b first + c second, and give its square under M."""
    number = cells.rows.dtype.type
    a, b, c = number(factors[0]), number(factors[1]), number(factors[2])
    total = 0.0
    for batch in range(*share(len(cells.metric), thread, threads)):
        inverse = _part(cells, INVERSE, batch)
        r = _part(cells, R, batch)
        x = _part(cells, rows[0], batch)
        y = _part(cells, rows[1], batch)
        for i in range(len(x)):
            y[i] = a * (inverse[i] * r[i]) + b * x[i] + c * y[i]
        total += _weighted_dot(_part(cells, MASS, batch), y, y)
    return total


@compiled()
def look_ahead(thread: int, threads: int, cells: Cells, pushes: Pushes) -> float:
    """X = w of the next step, and Y = the cells' own K w. The result is (K w, w)."""
    total = 0.0
    for batch in range(*share(len(cells.metric), thread, threads)):
        w = _part(cells, X, batch)
        result = _part(cells, Y, batch)
        _accelerate(cells, pushes, 0, batch, w, False)
        _multiply(cells, thread, batch, w, result)
        total += _dot(w, result)
    return total


@compiled()
def energy_terms(thread: int, threads: int, cells: Cells) -> Any:
    """After `look_ahead`: (M y, y), (K y, y), (M p, p) and (K p, p).

    Here y = k²M⁻¹K w, and p is the mean of the last and the next change of u.
    """
    size = cells.batch_size
    x = cells.scratch[thread, :size]
    result = cells.scratch[thread, size + 32 : 2 * size + 32]
    half = cells.rows.dtype.type(1 / 2)
    twelfth = cells.rows.dtype.type(1 / 12)
    totals = np.zeros(4)
    for batch in range(*share(len(cells.metric), thread, threads)):
        inverse = _part(cells, INVERSE, batch)
        d = _part(cells, D, batch)
        w = _part(cells, X, batch)
        force = _part(cells, Y, batch)
        for position in (0, 2):
            if position == 0:
                for i in range(size):
                    x[i] = inverse[i] * force[i]
            else:
                for i in range(size):
                    x[i] = d[i] + half * (w[i] - twelfth * x[i])
            _multiply(cells, thread, batch, x, result)
            totals[position] += _weighted_dot(_part(cells, MASS, batch), x, x)
            totals[position + 1] += _dot(x, result)
    return totals
