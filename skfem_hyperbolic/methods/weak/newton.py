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
) -> Array:
    """Solve residual(u) = 0 from the guess `u`, until no field changes; else raise `SlabError`."""
    with np.errstate(all="ignore"):
        defect = residual(u)
        for _ in range(_ITERATIONS):
            if not defect.any():
                return u
            step = correction(u, defect)
            # A field that should vanish is judged by the round-off of the largest one.
            floor = 1e-14 * np.abs(u).max()
            if all(abs(step[i]).max() <= _TOLERANCE * abs(u[i]).max() + floor for i in fields):
                return u + step
            u, defect = _backtrack(residual, u, step, float(np.linalg.norm(defect)))
    raise SlabError(f"it still changed the solution after {_ITERATIONS} iterations")


def _backtrack(
    residual: Callable[[Array], Array], u: Array, step: Array, size: float
) -> tuple[Array, Array]:
    # Once the step is tiny, the residual may be round-off that no step can lower.
    tiny = np.abs(step).max() <= 1e-7 * np.abs(u).max()
    for fraction in 0.5 ** np.arange(12):
        with suppress(DataError):
            defect = residual(u + fraction * step)
            if tiny or np.linalg.norm(defect) <= (1 - 1e-4 * fraction) * size:
                return u + fraction * step, defect
    raise SlabError("no step lowered the residual")
