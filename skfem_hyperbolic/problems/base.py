"""What all problems share."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from ..arrays import Array
from .data import Data

_Group = list[tuple[Data, Array | None]]
#: Initial, volume and boundary data, the last with its facets
Scouted = tuple[_Group, _Group, _Group]


@dataclass(frozen=True, eq=False, repr=False)
class Problem:
    """An equation on a mesh. Its arguments are checked when it is made."""

    mesh: Any
    #: The arguments in the form that methods use
    _equation: Any = field(init=False)

    #: Errors are measured in L2 or in L1
    _norm: ClassVar[int] = 2

    def __post_init__(self) -> None:
        object.__setattr__(self, "_equation", self._check())

    def _check(self) -> Any:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self._equation.domain}>"
