"""Spectral methods for transport on an interval."""

from .methods import DissipativeSpectral, DualPetrovGalerkin

__all__ = ["DissipativeSpectral", "DualPetrovGalerkin"]
