"""A user's data: a number, g(x), g(x, t), or a dict of these by subdomain."""

import difflib
import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, Protocol, TypeAlias

import numpy as np

from ..arrays import Array, format_point, real_array, real_number
from ..errors import DataError

Value: TypeAlias = float | Callable[..., Any]
DataLike: TypeAlias = Value | Mapping[str, Value]


class Sites(Protocol):
    """Points ``x`` of shape ``(dim, rows, n)``; row i lies in the cell ``cells[i]``."""

    @property
    def x(self) -> Array: ...

    @property
    def cells(self) -> Array: ...


class Points(NamedTuple):
    """`Sites` from arrays."""

    x: Array
    cells: Array


def takes_time(name: str, function: Callable[..., Any]) -> bool:
    """Whether `function` is g(x, t), and not g(x)."""
    remedy = "wrap it as `lambda x: ...` or `lambda x, t: ...`"
    if isinstance(function, np.ufunc):
        required = ["x"] * function.nin
    else:
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):
            raise TypeError(f"{name}: the function's signature is unreadable; {remedy}") from None
        needed = [p for p in parameters if p.default is p.empty]
        required = [p.name for p in needed if p.kind <= p.POSITIONAL_OR_KEYWORD]
        if any(p.kind is p.VAR_POSITIONAL for p in parameters) and len(required) < 2:
            raise TypeError(
                f"{name}: with *args it is unclear whether the function depends on time; {remedy}"
            )
        if any(p.kind is p.KEYWORD_ONLY for p in needed):
            raise TypeError(f"{name}: the function has a required keyword argument; {remedy}")
    if required == ["t"]:
        raise TypeError(
            f"{name}: a function of one argument receives the position, but this one calls it t; "
            "write `lambda x, t: ...`"
        )
    if len(required) not in (1, 2):
        raise TypeError(
            f"{name}: the function must take (x) or (x, t), with x of shape (dim, ...), but has "
            f"{len(required)} required arguments; {remedy}"
        )
    return len(required) == 2


def checked_values(
    name: str, result: Any, x: Array, t: Any = None, components: tuple[int, ...] = ()
) -> Array:
    """What a function returned for the points ``(dim, n)``, as ``(*components, n)``."""
    shape = (*components, x.shape[1])
    if components and isinstance(result, tuple | list) and len(result) == components[0]:
        return np.array([checked_values(name, part, x, t, components[1:]) for part in result])
    try:
        values = np.asarray(result)
    except ValueError:
        raise DataError(f"{name} returned a ragged array; it must have the shape {shape}") from None
    if values.dtype.kind not in "biuf":
        raise DataError(f"{name} must return real numbers, but returned {result!r:.60}")
    if values.shape == components:
        values = values[..., None]
    elif values.shape != shape and not (
        len(x) == 1 and components in ((), (1,)) and values.shape in (x.shape, x.shape[1:], ())
    ):
        raise DataError(
            f"{name} returned the shape {values.shape} for points of shape {x.shape}, but must "
            f"return {shape}; the coordinates are x[0], x[1], ..."
        )
    values = np.broadcast_to(values.reshape(*components, -1), shape).astype(float)
    if not np.isfinite(values).all():
        where = np.nonzero(~np.isfinite(values))[-1][0]
        when = "" if t is None else f", t = {np.broadcast_to(t, x.shape[1])[where]:.8g}"
        raise DataError(
            f"{name} is not finite (NaN or infinity) at x = {format_point(x[:, where])}{when}"
        )
    return values


def _call_timed(
    name: str, function: Callable[..., Any], x: Array, t: Any, components: tuple[int, ...]
) -> Any:
    """``function(x, t)``, whether it was written for one time or for a time at each point."""
    try:
        return function(x.copy(), t)
    except (TypeError, ValueError) as error:
        if not np.ndim(t):
            with suppress(TypeError, ValueError):
                return function(x.copy(), np.full(x.shape[1], t))
            raise
        times, which = np.unique(t, return_inverse=True)
        if len(times) > 1000:
            raise DataError(
                f"{name} failed for an array t, with one time for each point ({error}); write it "
                "with NumPy functions such as np.where"
            ) from error
    values = np.empty((*components, x.shape[1]))
    for index, time in enumerate(times.tolist()):
        own = x[:, which == index]
        values[..., which == index] = checked_values(
            name, function(own, time), own, time, components
        )
    return values


def named_group(argument: str, kind: str, name: Any, groups: Mapping[str, Array] | None) -> Array:
    """The indices of a mesh's boundary or subdomain."""
    if groups and name in groups:
        group = np.asarray(groups[name])
        return np.flatnonzero(group) if group.dtype == bool else np.unique(group).astype(int)
    if not groups:
        method = "with_boundaries" if kind == "boundary" else "with_subdomains"
        advice = f"it has no names at all; add some with mesh.{method}"
    else:
        advice = "it has " + ", ".join(map(repr, groups))
        for close in difflib.get_close_matches(str(name), list(map(str, groups)), 1):
            advice += f". Did you mean {close!r}?"
    raise ValueError(f"{argument}: the mesh has no {kind} named {name!r}; {advice}")


def owners(argument: str, groups: Mapping[str, Array], size: int) -> Array:
    """For each of `size` cells or facets the position of its group, or −1."""
    owner = np.full(size, -1)
    for position, (name, group) in enumerate(groups.items()):
        if (owner[group] >= 0).any():
            other = list(groups)[owner[group].max()]
            raise ValueError(
                f"{argument}: {other!r} and {name!r} overlap, so it is unclear which holds there; "
                "use groups that do not overlap"
            )
        owner[group] = position
    return owner


class Data:
    """One checked argument of a problem.

    Cells that a dict leaves out get zero, unless `everywhere` makes that an error. The values
    have the leading axes `components`.
    """

    def __init__(
        self,
        name: str,
        value: Any,
        mesh: Any,
        *,
        everywhere: bool = False,
        components: tuple[int, ...] = (),
    ) -> None:
        self.name, self.components = name, components
        #: For a dict, the position in it of each cell's subdomain, or −1
        self.regions: Array | None = None
        labelled = {name: value}
        if isinstance(value, Mapping):
            groups = {key: named_group(name, "subdomain", key, mesh.subdomains) for key in value}
            self.regions = owners(name, groups, mesh.nelements)
            if everywhere and (self.regions < 0).any():
                unused = [key for key in mesh.subdomains or () if key not in value]
                raise ValueError(
                    f"{name} has no value on {(self.regions < 0).sum()} cells; its dict must cover "
                    f"the mesh (subdomains left out: {', '.join(map(repr, unused)) or 'none'})"
                )
            labelled = {f"{name}[{key!r}]": piece for key, piece in value.items()}
        self._pieces = [self._piece(label, piece) for label, piece in labelled.items()]
        self.unsteady = any(timed for _, _, timed in self._pieces)
        self.piecewise_constant = not any(callable(piece) for _, piece, _ in self._pieces)
        self.zero = self.piecewise_constant and not any(np.any(p) for _, p, _ in self._pieces)

    def _piece(self, label: str, piece: Any) -> tuple[str, Any, bool]:
        if callable(piece):
            return label, piece, takes_time(label, piece)
        if self.components:
            constant = real_array(label, piece)
            spreads = constant.ndim == 0 and (constant == 0 or self.components == (1,))
            if constant.shape != self.components and not spreads:
                raise ValueError(f"{label} must have the shape {self.components}, not {piece!r}")
            return label, np.broadcast_to(constant, self.components)[..., None, None], False
        try:
            return label, real_number(label, piece), False
        except TypeError:
            raise TypeError(
                f"{label} must be a real number, a function g(x) or g(x, t), or a dict of these "
                f"by subdomain, not {type(piece).__name__}"
            ) from None

    def at(self, sites: Sites, t: Any = 0.0) -> Array:
        """The values ``(rows, n)``, or ``(rows, 1)`` where no function is involved.

        `t` is a float or broadcasts against ``sites.x[0]``.
        """
        width = 1 if self.piecewise_constant else sites.x.shape[2]
        values = np.zeros((*self.components, len(sites.cells), width))
        for position, (label, piece, timed) in enumerate(self._pieces):
            rows = slice(None) if self.regions is None else self.regions[sites.cells] == position
            if not callable(piece):
                values[..., rows, :] = piece
            elif (x := sites.x[:, rows].reshape(len(sites.x), -1)).size:
                when = np.broadcast_to(t, sites.x.shape[1:])[rows].ravel() if np.ndim(t) else t
                result = (
                    _call_timed(label, piece, x, when, self.components)
                    if timed
                    else piece(x.copy())
                )
                checked = checked_values(label, result, x, when if timed else None, self.components)
                values[..., rows, :] = checked.reshape(*self.components, -1, width)
        return values


class Material(Data):
    """A steady coefficient that is not negative; with `positive`, not zero either."""

    def __init__(
        self, name: str, value: Any, mesh: Any, *, everywhere: bool = True, positive: bool = False
    ) -> None:
        super().__init__(name, value, mesh, everywhere=everywhere)
        self._positive = positive
        if self.unsteady:
            raise ValueError(f"{name} must not depend on time; give it as `lambda x: ...`")

    def at(self, sites: Sites, t: Any = 0.0) -> Array:
        """As for `Data`, with the shape ``(rows, 1)`` whenever each row is constant."""
        values = super().at(sites)
        bad = values <= 0 if self._positive else values < 0
        if bad.any():
            row, column = np.argwhere(bad)[0]
            rule = "be positive" if self._positive else "not be negative"
            raise DataError(
                f"{self.name} must {rule}, but is {values[row, column]:g} at "
                f"x = {format_point(sites.x[:, row, column])}"
            )
        return values[:, :1] if (values == values[:, :1]).all() else values
