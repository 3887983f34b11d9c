"""Error estimators, marking and the control of meshes and steps."""
