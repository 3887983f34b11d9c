"""The ``u0=`` and ``v0=`` arguments, which may hold an earlier state."""

from collections.abc import Sequence
from typing import Any

from .states import earlier_fields


def initial_state(u0: Any, v0: Any = None) -> tuple[Any, Any]:
    """The initial value and rate of a sole field."""
    earlier = earlier_fields(u0)
    if earlier is None:
        return u0, 0 if v0 is None else v0
    name, value = next(iter(earlier.items()))
    rate = earlier.get(f"{name}_t", earlier["v"] if list(earlier) == ["u", "v"] else 0)
    return value, rate if v0 is None else v0


def initial_states(names: Sequence[str], u0: Any, v0: Any) -> tuple[Any, Any]:
    """The same for several fields, for which an earlier state turns into dicts by field."""
    earlier = earlier_fields(u0)
    if earlier is None or len(names) == 1:
        return initial_state(u0, v0)
    if missing := [name for name in names if name not in earlier]:
        raise ValueError(
            f"u0: the earlier state has the fields {tuple(earlier)}, and lacks {missing[0]!r}; "
            "give a dict by field"
        )
    rates = {name: earlier[f"{name}_t"] for name in names if f"{name}_t" in earlier}
    return {name: earlier[name] for name in names}, rates if v0 is None else v0
