"""Newton's method with backtracking."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from ...arrays import Array
from ...errors import DataError, SlabError

_ITERATIONS = 40
_TOLERANCE = 1e-10


def newton(
    residual: Callable[[Array], Array],
    correction: Callable[[Array, Array], Array],
    u: Array,
    fields: Sequence[Array],
    scale: float,
) -> Array:
    """Solve residual(u) = 0 from the guess `u`, until no field changes; else raise `SlabError`.

    `scale` is the greatest size that the solution has had, which sets the residual's round-off.
    """
    with np.errstate(all="ignore"):
        defect, previous = residual(u), np.inf
        for _ in range(_ITERATIONS):
            if not defect.any():
                return u
            step = correction(u, defect)
            size = np.abs(step).max()
            tiny = size <= 1e-7 * max(scale, np.abs(u).max())
            settled = all(abs(step[i]).max() <= _TOLERANCE * abs(u[i]).max() for i in fields)
            # A tiny step that no longer shrinks is round-off, which no step can lower.
            if settled or (tiny and size > previous / 2):
                return u + step
            u, defect = _backtrack(
                residual, u, step, np.inf if tiny else float(np.linalg.norm(defect))
            )
            previous = size
    raise SlabError(f"it still changed the solution after {_ITERATIONS} iterations")


def damped_step(
    residual: Callable[[Array], Array], correction: Callable[[Array, Array], Array], u: Array
) -> Array:
    """One step of `newton`, or none if no fraction of it lowers the residual."""
    with np.errstate(all="ignore"), suppress(SlabError):
        defect = residual(u)
        return _backtrack(residual, u, correction(u, defect), float(np.linalg.norm(defect)))[0]
    return u


def _backtrack(
    residual: Callable[[Array], Array], u: Array, step: Array, size: float
) -> tuple[Array, Array]:
    for fraction in 0.5 ** np.arange(12):
        with suppress(DataError):
            defect = residual(u + fraction * step)
            if np.linalg.norm(defect) <= (1 - 1e-4 * fraction) * size:
                return u + fraction * step, defect
    raise SlabError("no step lowered the residual")
