"""Slabs for any weak form: users' own, transport, and waves as a first-order system."""
