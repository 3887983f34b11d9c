"""The explicit schemes, on an operator with a known solution."""

from itertools import pairwise

import numpy as np
import pytest

from skfem_hyperbolic.methods.schemes.explicit import SCHEMES, step_start

PHASES = np.arange(24.0).reshape(2, 3, 4)


def exact(t):
    return np.sin(t + PHASES)


class Relaxation:
    """u_t = f(t) − u² − damping·u, with the f that makes `exact` the solution."""

    def __init__(self, damping, stiff):
        self.damping = damping
        self.stiff = stiff

    def rate(self, u, t, stage, out):
        out[:] = np.cos(t + PHASES) + exact(t) ** 2 + self.damping * exact(t) - u**2
        if not self.stiff:
            out -= self.damping * u

    def stiff_rate(self, u, weight):
        return -self.damping * u / (1 + weight * self.damping)

    def constrain(self, u, t, stage):
        u[0, 0, 0] = np.sin(t)


class Decay:
    """u_t = −damping·u, all of it implicit."""

    stiff = True
    damping = 1e6
    stiff_rate = Relaxation.stiff_rate

    def rate(self, u, t, stage, out):
        out[:] = 0

    def constrain(self, u, t, stage):
        pass


def march(name, operator, steps, dtype=float):
    """Up to t = 1, by steps of varying length."""
    times = np.linspace(0, 1, steps + 1)
    times = (times * (1 + times) / 2).tolist()
    u = exact(0).astype(dtype)
    history = []
    for t0, t1 in pairwise(times):
        u, history = SCHEMES[name].step(operator, step_start(operator, t0, u), t1 - t0, history)
    return u


@pytest.mark.parametrize(
    ("name", "stiff", "order"),
    [
        ("runge-kutta", False, 4),
        ("runge-kutta", True, 4),
        ("adams-bashforth", False, 3),
        ("adams-bashforth", True, 1),
    ],
)
def test_orders(name, stiff, order):
    operator = Relaxation(2.0, stiff)
    coarse, fine = (np.abs(march(name, operator, n) - exact(1)).max() for n in (40, 80))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("name", SCHEMES)
def test_a_stiff_part_does_not_limit_the_step(name):
    assert np.abs(march(name, Decay(), 5)).max() < 1e-12


@pytest.mark.parametrize("name", SCHEMES)
def test_single_precision_and_given_values_are_kept(name):
    u = march(name, Relaxation(2.0, False), 80, np.float32)
    assert u.dtype == np.float32
    assert u[0, 0, 0] == np.float32(np.sin(1))
    np.testing.assert_allclose(u, exact(1), atol=1e-5)
