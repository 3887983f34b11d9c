"""One reader for each mesh format, and what turns their blocks of cells into a mesh."""
