"""A slab's functions and parameters as scikit-fem's forms expect them: ``(..., cells, points)``."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from skfem import DiscreteField

from ..arrays import Array
from .patches import Quadrature, Values


class SlabField(DiscreteField):
    """A scikit-fem field that also has its time derivative, which `helpers.dt` gives."""

    dt: Any = None


class _RateWithoutGradient(DiscreteField):
    """A time derivative whose gradient does not exist."""

    @property
    def grad(self) -> Array:
        raise ValueError(
            "grad(dt(u)) exists only on prism slabs that do not move; write the equation as a "
            "first-order system"
        )

    @grad.setter
    def grad(self, value: Any) -> None:
        pass

    def __array_finalize__(self, source: Any) -> None:
        self.div = self.curl = self.hess = None

    def get(self, n: int) -> Any:
        return None if n else np.array(self)


class Flattener:
    """Joins the axes ``(times, n)`` of a quadrature patch. With ``times=1``, one stands for all."""

    def __init__(self, quadrature: Quadrature, times: int) -> None:
        self.quadrature = quadrature
        self.shape = (len(quadrature.patch.cells), times, quadrature.patch.X.shape[-1])
        self.flat_shape = (self.shape[0], times * self.shape[2])

    def __call__(self, values: Array) -> Array:
        values = values[..., : self.shape[1], :]
        lead = values.shape[:-3]
        if values.shape[-2:] == (1, 1):
            return np.broadcast_to(values[..., 0], lead + self.flat_shape)
        return np.broadcast_to(values, lead + self.shape).reshape(lead + self.flat_shape)

    def field(self, values: Values) -> SlabField:
        """One field."""
        more = {name: self(part) for name, part in values.more.items()}
        rates = {name[3:]: more.pop(name) for name in list(more) if name.startswith("dt ")}
        grad = None if values.grad is None else self(values.grad)
        field = SlabField(self(values.value), grad=grad, **more)
        field.dt = (DiscreteField if rates else _RateWithoutGradient)(self(values.dt), **rates)
        return field

    def parameters(self, **extra: Any) -> "Parameters":
        """The ``w`` of a form."""
        quadrature = self.quadrature
        makers = {
            "x": lambda: DiscreteField(self(quadrature.x)),
            "t": lambda: DiscreteField(self(quadrature.t)),
            "h": lambda: DiscreteField(self(quadrature.h)),
            "k": lambda: quadrature.length,
            "mesh_velocity": lambda: DiscreteField(self(quadrature.velocity)),
        }
        if quadrature.n is not None:
            makers["n"] = lambda: DiscreteField(self(quadrature.n))
        return Parameters(makers | {name: lambda v=value: v for name, value in extra.items()})


class Parameters(Mapping[str, Any]):
    """A form's ``w``. Entries are made at first use, which shows whether the form reads time."""

    def __init__(self, makers: Mapping[str, Callable[..., Any]]) -> None:
        self._makers = makers
        self._made: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._made:
            self._made[name] = self._makers[name]()
        return self._made[name]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._makers:
            raise AttributeError(
                f"w has no {name!r} here, only {', '.join(vars(self).get('_makers', ()))}"
            )
        return self[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __len__(self) -> int:
        return len(self._makers)
