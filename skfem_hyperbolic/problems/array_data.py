"""What `Field`, `Grid` and `Samples` have in common."""

import hashlib
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..arrays import Array, real_array

#: A point is looked up this share of the way towards the centre of its cell, so that on a jump
#: it gets the value of its own side. That is far above round-off, and far below a cell's size.
PULL = 1e-6


class Reader(ABC):
    """Array data as the cells of one mesh see it."""

    #: Whether the values depend on time
    unsteady = False
    #: Whether each cell has one value
    piecewise_constant = False
    #: Whether it is piecewise constant, and zero
    zero = False

    @abstractmethod
    def at(self, x: Array, cells: Array, X: Array | None, t: float | Array) -> Array:
        """The values ``(..., rows, n)`` at the points ``(dim, rows, n)``; n may shrink to 1.

        Row i lies in ``cells[i]``, at the reference points `X` if they are known. `t` is one
        time, or ``(rows, n)``.
        """


class ArrayData(ABC):
    """Data that is given by arrays."""

    #: The shape of one value
    shape: tuple[int, ...]

    @abstractmethod
    def _reader(self, name: str, mesh: Any, cells: Array | None, moving: bool) -> Reader:
        """Check that the argument `name` covers `cells` of `mesh`, or all, and prepare to read."""

    @abstractmethod
    def _fingerprint(self) -> str:
        """A digest of the arrays."""


def digest(*items: Array | str) -> str:
    """A hash of words, and of the shapes and numbers of arrays, whatever their types."""
    result = hashlib.sha256()
    for item in items:
        if isinstance(item, str):
            result.update(repr(item).encode())
        else:
            result.update(repr(item.shape).encode())
            # Adding zero turns −0 into 0.
            result.update(np.ascontiguousarray(item + 0.0, "<f8").tobytes())
    return result.hexdigest()[:32]


def joint_fingerprint(items: list[Any]) -> str:
    """A digest of the array data among `items`, or "" if there is none."""
    parts = [item._fingerprint() if isinstance(item, ArrayData) else "" for item in items]
    return digest(*parts) if any(parts) else ""


def copied_values(name: str, values: Any) -> Array:
    """A checked copy of a user's array. Booleans count as 0 and 1."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries; fill them first, with .filled(value)")
    if isinstance(values, np.ndarray) and values.dtype == bool:
        values = values.astype(float)
    return real_array(name, values)


def check_increasing(name: str, values: Array, rule: str, sign: float = 1.0) -> None:
    """Refuse `values` that, times `sign`, do not increase strictly."""
    wrong = np.flatnonzero(sign * np.diff(values) <= 0)
    if len(wrong):
        i = wrong[0]
        raise ValueError(
            f"{name} must be sorted, {rule}, but {values[i]:.8g} at index {i} is followed by "
            f"{values[i + 1]:.8g}; sort it together with the values, and drop repeats"
        )


def pulled(x: Array, cells: Array, centers: Array | None) -> Array:
    """The points ``(dim, rows, n)``, moved by `PULL` towards the `centers` of their `cells`.

    On a moving mesh, which has no fixed centres, the mean of each row stands in.
    """
    inside = x.mean(axis=2, keepdims=True) if centers is None else centers[:, cells]
    return x + PULL * (inside - x)
