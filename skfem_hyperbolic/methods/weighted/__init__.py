"""The weighted Galerkin method of Durgun."""
