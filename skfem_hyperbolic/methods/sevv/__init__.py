"""The spectral element vanishing viscosity method of Jiang and Xu."""
