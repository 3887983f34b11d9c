"""Equations, conditions and sources. They know no method."""
