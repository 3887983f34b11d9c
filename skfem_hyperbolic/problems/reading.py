"""Where the user's functions report their calls, so that a checkpoint can repeat them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

from ..arrays import Array


class Listener(Protocol):
    """Hears of the points and times at which a run reads the user's functions."""

    def note(
        self, name: str, x: Array, t: Any, function: Any = None, values: Array | None = None
    ) -> None:
        """`name` was read at `x` of the shape ``(dim, rows, n)``, and `function` gave `values`.

        `t` is `None` if it plays no part, a number, or broadcasts against ``x[0]``.
        """

    def note_flux(self, u: Array) -> None:
        """The flux was read at these values."""


LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Report the calls inside this block to `listener` alone."""
    token = LISTENER.set(listener)
    try:
        yield
    finally:
        LISTENER.reset(token)
