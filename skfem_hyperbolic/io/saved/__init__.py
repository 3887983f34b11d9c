"""Saved solutions. docs/stored.md describes the format."""
