"""The processes that share a run. These classes are those of a run in one process."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import numpy as np

from ..arrays import Array


class Team:
    """All ranks must call the methods that communicate, and in the same order."""

    rank, size = 0, 1

    def gather(self, value: Any) -> list[Any]:
        """Every rank's `value`, on every rank."""
        return [value]

    def sum(self, value: Any) -> Any:
        """The sum of a number or an array over the ranks."""
        return value

    def max(self, value: Any) -> Any:
        """The greatest of a number over the ranks."""
        return max(self.gather(value))

    def collect(self, values: Array) -> Array | None:
        """The ranks' flat arrays one after the other, on rank 0 alone."""
        return values

    def joined(self, values: Array) -> Array:
        """The ranks' arrays, one after the other."""
        return np.concatenate(self.gather(values))

    @contextmanager
    def together(self) -> Iterator[None]:
        """Make an error on any rank inside this block an error on all."""
        yield

    def only_serial(self, feature: str) -> None:
        """Refuse a `feature` that does not run distributed."""
        if self.size > 1:
            raise ValueError(f"{feature} does not run distributed; use one process for it")


SERIAL = Team()


class Halo:
    """The unknowns that a rank shares with others.

    A solution holds the same values on each rank. A load holds only what the rank's own cells
    add, so the product of the two is a plain sum over the ranks.
    """

    team = SERIAL

    def joined(self, others: Sequence[Self]) -> Self:
        """The halo of these unknowns, followed by those of `others`."""
        return self

    def extended(self, count: int) -> Self:
        """The halo of these unknowns, followed by `count` that no other rank has."""
        return self

    def add_up(self, loads: Array, block: int = 1) -> Array:
        """The whole of a real load at this rank's unknowns, with `block` entries for each."""
        return loads
