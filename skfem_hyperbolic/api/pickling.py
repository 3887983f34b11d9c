"""What becomes of a run's arguments, which may hold lambdas, when its solution is pickled."""

import pickle
from dataclasses import fields
from typing import Any

from ..problems.base import Problem


class MissingArgumentError(ValueError, AttributeError):
    """Something asked for an argument of the run that did not come with its solution."""


class LeftBehind:
    """Stands for an argument of `solve` that was not saved or pickled, and refuses every use."""

    def __init__(self, name: str, description: str) -> None:
        self._argument = name
        self._description = description

    def __repr__(self) -> str:
        return self._description

    def __reduce__(self) -> tuple[type, tuple[str, str]]:
        return LeftBehind, (self._argument, self._description)

    def __getattr__(self, attribute: str) -> Any:
        raise MissingArgumentError(
            f"this needs the run's {self._argument}, which was not saved or could not be pickled "
            "with the solution; do this in the process that solved, or for a process pool, "
            "define its functions with def at the top of a module"
        )


class _Remade:
    """Pickles as the call that makes a problem, since its checked equation holds closures."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def __reduce__(self) -> tuple[Any, ...]:
        problem = self._problem
        arguments = {f.name: getattr(problem, f.name) for f in fields(problem) if f.init}
        return _make, (type(problem), arguments)


def _make(kind: type[Problem], arguments: dict[str, Any]) -> Problem:
    return kind(**arguments)


def portable(name: str, argument: Any) -> Any:
    """What to pickle for the `argument` called `name`: itself if possible, else `LeftBehind`."""
    sent = _Remade(argument) if isinstance(argument, Problem) else argument
    try:
        pickle.dumps(sent)
    except (pickle.PicklingError, AttributeError, TypeError):
        return LeftBehind(name, repr(argument))
    return sent
