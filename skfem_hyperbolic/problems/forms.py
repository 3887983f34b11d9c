"""Problems given as the user's own scikit-fem forms."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
import skfem

from ..arrays import Array
from ..space.element_space import ElementSpace, follows_motion
from ..space.spaces import Space
from .base import Problem, Scouted
from .conditions import Dirichlet, Neumann, assign_conditions
from .data import Data, Points
from .domain import Domain


@dataclass(frozen=True)
class Residual:
    """A nonlinear left-hand side, solved by Newton's method.

    `function` has the arguments of a bilinear form and is linear in the test functions. Its value
    at a point must depend on the arguments at that point only. It also works as a decorator.
    """

    function: Callable[..., Any]

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(f"Residual takes a function, not {self.function!r}")


@dataclass(frozen=True)
class BoundaryForm:
    """A condition that adds forms on boundary facets, where ``w.n`` is the outward normal."""

    lhs: Any = None
    rhs: Any = None


@dataclass(frozen=True, eq=False, repr=False)
class Forms(Problem):
    """The problem lhs(u, v) + jump(u₊ − u₋, v₊) = rhs(v) on each slab.

    In a form, ``grad`` and ``w.x`` are spatial, `helpers.dt` is the time derivative, and ``w.t``,
    ``w.h`` and ``w.k`` are the time, the cell size and the slab length.

    Parameters
    ----------
    mesh
        A scikit-fem mesh.
    lhs, rhs
        A ``BilinearForm`` or a `Residual`, and a ``LinearForm``.
    u0
        The initial value; for several fields a dict by field, in which those left out are zero.
    fields
        The names of the unknowns. With several, forms take the arguments of a composite element.
    element
        A scikit-fem element for each field, or a composite of one for each. It replaces the
        continuous one of the method's degree.
    jump
        A ``BilinearForm`` on the bottom of each slab; by default the L2 product.
    interior
        A ``BilinearForm`` on interior facets, called for each pair of sides ``w.idx``.
    boundary
        `Dirichlet`, `Neumann` or `BoundaryForm`, or a dict of them by boundary name. Other facets
        get no term. With several fields, a condition's data may be a dict by field.
    periodic, motion
        As for `Wave`.
    """

    lhs: Any
    rhs: Any = None
    _: KW_ONLY
    u0: Any = 0
    fields: Sequence[str] = ("u",)
    element: Any = None
    jump: Any = None
    interior: Any = None
    boundary: Any = None
    periodic: bool | tuple[int, ...] = False
    motion: Callable[[Array, float], Any] | None = None

    def _check(self) -> "FormsData":
        return FormsData(self)


def check_form(name: str, form: Any, kinds: tuple[type, ...], count: int) -> None:
    """Check the type of a form, and that it takes `count` fields and ``w``."""
    if form is None:
        return
    function = getattr(form, "function", form)
    function = getattr(function, "form", function)
    if (
        isinstance(form, Residual | skfem.assembly.Form) and not isinstance(form, kinds)
    ) or not callable(function):
        wanted = " or ".join(kind.__name__ for kind in kinds)
        raise TypeError(f"{name} must be a {wanted}, not {type(form).__name__}")
    try:
        inspect.signature(function).bind(*range(count + 1))
    except TypeError:
        raise TypeError(
            f"{name} must take {count + 1} arguments, the last of them w, but has the signature "
            f"{inspect.signature(function)}; name all unknowns in fields="
        ) from None


class FormsData:
    """The arguments of a `Forms`, checked. `spaces` is empty unless the user chose an element."""

    def __init__(self, problem: Forms) -> None:
        self.problem = problem
        self.domain = Domain(problem.mesh, problem.periodic, problem.motion)
        names = (problem.fields,) if isinstance(problem.fields, str) else tuple(problem.fields)
        if (
            not names
            or not all(isinstance(n, str) and n for n in names)
            or len(set(names)) < len(names)
        ):
            raise ValueError(f"fields must be distinct names, not {problem.fields!r}")
        self.names: tuple[str, ...] = names
        self.spaces = [] if problem.element is None else self._spaces(problem.element)
        if problem.lhs is None:
            raise TypeError("lhs must be a BilinearForm or a Residual, not None")
        self._check_pair("", problem)
        for name in ("jump", "interior"):
            check_form(name, getattr(problem, name), (skfem.BilinearForm,), 2 * len(self.names))
        initial = self._by_field("u0", problem.u0)
        self.u0 = [initial.get(f) or self._data("u0", 0, f) for f in range(len(self.names))]

        self.forms: list[tuple[str, BoundaryForm, Array]] = []
        self.dirichlet: list[list[tuple[Data, Array]]] = [[] for _ in self.names]
        self.neumann: list[list[tuple[Data, Array]]] = [[] for _ in self.names]
        allowed = Dirichlet, Neumann, BoundaryForm
        for label, condition, facets in assign_conditions(
            self.domain, problem.boundary, allowed, None
        ):
            if isinstance(condition, BoundaryForm):
                self._check_pair(f"{label}.", condition)
                self.forms.append((label, condition, facets))
                continue
            parts = self.dirichlet if isinstance(condition, Dirichlet) else self.neumann
            for f, g in self._by_field(label, condition.g).items():
                parts[f].append((g, facets))

    def _check_pair(self, label: str, forms: Any) -> None:
        check_form(f"{label}lhs", forms.lhs, (skfem.BilinearForm, Residual), 2 * len(self.names))
        check_form(f"{label}rhs", forms.rhs, (skfem.LinearForm,), len(self.names))

    def _spaces(self, element: Any) -> list[Space]:
        elements = [element] * len(self.names)
        if isinstance(element, skfem.ElementComposite | tuple | list):
            elements = list(getattr(element, "elems", element))
            if self.names == ("u",):
                self.names = tuple(f"u{i + 1}" for i in range(len(elements)))
        if len(elements) != len(self.names):
            raise ValueError(f"fields must name each of the element's {len(elements)} parts")
        if self.domain.motion is not None and not all(map(follows_motion, elements)):
            raise ValueError(
                "motion needs Lagrange elements, continuous or not, or vectors of them"
            )
        return [ElementSpace(self.domain.geometry, e, self.domain.periodicity) for e in elements]

    def _data(self, label: str, value: Any, f: int) -> Data:
        shape = self.spaces[f].shape if self.spaces else ()
        return Data(label, value, self.problem.mesh, components=shape)

    def _by_field(self, label: str, value: Any) -> dict[int, Data]:
        """Data for the fields that `value` names, or else for all."""
        several = len(self.names) > 1
        if not (isinstance(value, Mapping) and (several or set(value) == set(self.names))):
            if several and callable(value):
                raise TypeError(f"{label} must be a dict by field, with keys from {self.names}")
            return {f: self._data(label, value, f) for f in range(len(self.names))}
        for name in value:
            if name not in self.names:
                raise ValueError(
                    f"{label}: there is no field {name!r}; the fields are {self.names}"
                )
        positions = {name: self.names.index(name) for name in value}
        return {
            f: self._data(f"{label}[{name!r}]", value[name], f) for name, f in positions.items()
        }

    def scouted(self) -> Scouted:
        """The data that may be narrow. What is inside the forms cannot be seen."""
        sides = [part for parts in self.dirichlet + self.neumann for part in parts]
        return [(u0, None) for u0 in self.u0], [], [*sides]

    def signal_velocities(self, points: Points, t: float) -> Array:
        """None are known."""
        return np.empty((0, *points.x.shape[:2]))
