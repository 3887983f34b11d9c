"""The entry points, which join the marching loop to files and pictures."""
