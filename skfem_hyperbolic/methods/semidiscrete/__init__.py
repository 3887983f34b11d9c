"""Marching a linear system M(t) u′ + A(t) u = F(t) that a method has discretised in space."""

from .schemes import check_stepping
from .stepper import SemidiscreteStepper
from .system import LinearSystem

__all__ = ["LinearSystem", "SemidiscreteStepper", "check_stepping"]
