"""Space-time slabs for the wave equation."""
