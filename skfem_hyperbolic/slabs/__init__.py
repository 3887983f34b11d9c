"""The time basis, and solutions on one space-time slab."""
