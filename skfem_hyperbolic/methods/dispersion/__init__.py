"""Bloch analysis: how fast plane waves run on a uniform grid, and how they fade."""
