"""The marching loop and what it records."""
