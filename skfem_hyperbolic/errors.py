"""The package's exceptions."""

from typing import Any


class SolverError(RuntimeError):
    """A run failed on the way.

    Attributes
    ----------
    t : float
        The time reached.
    solution : Solution
        The run up to that time.
    """

    def __init__(self, message: str, t: float | None = None, solution: Any = None) -> None:
        super().__init__(message)
        self.t = t
        self.solution = solution


class DataError(ValueError):
    """A user's function gave unusable values. During a run it becomes a `SolverError`."""


class SlabError(ArithmeticError):
    """A slab could not be solved. The marching loop turns it into a `SolverError`."""
