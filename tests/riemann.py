"""Riemann problems on (−1, 1) with their entropy solutions: the flux, u(x, t) and a final time."""

import numpy as np


def burgers(u):
    return u**2 / 2


def buckley_leverett(u):
    return u**2 / (u**2 + (1 - u) ** 2 / 2)


def shock(x, t):
    return np.where(x[0] < 0.5 * t - 0.3, 1.0, 0.0)


def fan(x, t):
    return np.clip(x[0] / max(t, 1e-200), -0.5, 1)


def water_flood(x, t):
    """A fan from u = 1 down to 1/√3, where the chord from 0 touches the flux, and then a shock."""
    u = np.linspace(1, 3**-0.5, 4001)
    speeds = u * (1 - u) / (u**2 + (1 - u) ** 2 / 2) ** 2
    return np.interp((x[0] + 0.5) / max(t, 1e-200), speeds, u, right=0)


RIEMANN = {
    "shock": (burgers, shock, 0.8),
    "fan": (burgers, fan, 0.6),
    "water flood": (buckley_leverett, water_flood, 0.6),
}
