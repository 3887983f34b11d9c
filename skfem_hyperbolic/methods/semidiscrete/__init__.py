"""Marching a linear system M(t) u′ + A(t) u = F(t) that a method has discretised in space."""

from .stepper import SemidiscreteStepper
from .system import LinearSystem, Operators

__all__ = ["LinearSystem", "Operators", "SemidiscreteStepper"]
