"""Slabs for equations of second order in time, M u_tt + C u_t + K u = F."""
