"""A scalar flux, known only as a plain NumPy function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array, has_masked
from ..errors import DataError
from .functions import naming
from .reading import LISTENER

_BETWEEN = np.linspace(0, 1, 33)


class Flux:
    """F(u), as ``(dim, ...)``. Derivatives are differences, so F may have kinks."""

    def __init__(self, function: Callable[[Array], Any], dim: int) -> None:
        if not callable(function):
            raise TypeError(
                f"flux must be a function such as `lambda u: u**2 / 2`, not {function!r}"
            )
        self.function, self.dim = function, dim

    def __call__(self, u: Array) -> Array:
        flat = np.array(u, dtype=float).ravel()
        if listener := LISTENER.get():
            listener.note_flux(flat)
        with naming("flux"):
            result = self.function(flat)
        if has_masked(result):
            raise DataError("flux returned masked entries; fill them first, with .filled(value)")
        if isinstance(result, tuple | list) and len(result) == self.dim:
            result = np.broadcast_arrays(flat, *result)[1:]
        values = np.asarray(result)
        if values.dtype.kind not in "iuf":
            raise DataError(f"flux must return real numbers, but returned {result!r:.60}")
        if values.shape != (self.dim, flat.size) and (self.dim, values.shape) != (1, flat.shape):
            wanted = "one value" if self.dim == 1 else f"{self.dim} components, as in (u**2, u),"
            raise DataError(
                f"flux must return {wanted} for each value of u, but returned the shape "
                f"{values.shape} for {flat.shape}"
            )
        if not np.isfinite(values).all():
            where = flat[np.nonzero(~np.isfinite(values))[-1][0]]
            raise DataError(f"flux is not finite (NaN or infinity) at u = {where:.8g}")
        return values.reshape(self.dim, *np.shape(u))

    def unchecked(self, low: float, high: float) -> Callable[[Array], Array]:
        """A 1D flux for inner loops, which is checked once, on the data's range.

        One that ends near that range, as u**1.5 does at 0, goes on in straight lines past it.
        """
        inside = np.linspace(low, high, 1025)
        values, function = self(inside)[0], self.function

        def plain(u: Array) -> Array:
            return np.asarray(function(u.flatten()), dtype=float).reshape(u.shape)

        def reported(u: Array) -> Array:
            if listener := LISTENER.get():
                listener.note_flux(u)
            return plain(u)

        margin = high - low + 1e-6 * max(abs(low), abs(high)) or 1e-6
        with np.errstate(all="ignore"):
            if np.isfinite(plain(np.linspace(low - margin, high + margin, 97))).all():
                return reported
        below, above = np.diff(values)[[0, -1]] / (inside[1] - low or 1.0)

        def extended(u: Array) -> Array:
            within = np.clip(u, low, high)
            return plain(within) + (u - within) * np.where(u < low, below, above)

        return extended

    def slope(self, u: Array, scale: float) -> Array:
        """F′(u), where `scale` is the spread of the solution's values."""
        step = 1e-6 * (scale or 1.0) + 1e-8 * np.abs(u)
        return (self(u + step) - self(u - step)) / (2 * step)

    def greatest_speed(self, low: Array, high: Array, scale: float) -> Array:
        """The greatest |F′| between `low` and `high`; a non-convex flux has it inside."""
        between = low + np.multiply.outer(_BETWEEN[::4], high - low)
        return np.linalg.norm(self.slope(between, scale), axis=0).max(axis=0)

    def godunov(self, inside: Array, outside: Array, normal: Array) -> Array:
        """F·n of the entropy solution between two states; `outside` acts only if it enters."""
        inside, outside = np.broadcast_arrays(inside, outside)
        between = inside + np.multiply.outer(_BETWEEN, outside - inside)
        through = (self(between) * normal[:, None]).sum(axis=0)
        return np.where(inside <= outside, through.min(axis=0), through.max(axis=0))
