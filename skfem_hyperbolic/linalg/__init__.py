"""Shifted solves and condensation. Matrices only."""
