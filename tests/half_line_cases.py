"""The two tests of Jiang and Xu with their exact solutions, and Burgers on a periodic interval."""

import numpy as np
from riemann import burgers
from scipy.special import sici

import skfem_hyperbolic as sh


def linear(y, t):
    return np.sin(np.pi * (1 - 2 * np.exp(t - y[0])))


def _hump(y):
    return -np.sin(2 * np.pi * np.exp(-y))


def _hopf_lax(u0, primitive, feet, x, t):
    """Burgers' entropy solution, from the foot of the characteristic that costs the least."""
    reached = feet + t * u0(feet)
    rising = np.diff(reached) > 0
    best, cost = np.zeros(x.shape), np.full(x.shape, np.inf)
    for branch in np.split(np.arange(len(rising)), np.flatnonzero(np.diff(rising)) + 1):
        if rising[branch[0]]:
            foot = np.interp(x, reached[branch], feet[branch])
            own = primitive(foot) + (x - foot) ** 2 / (2 * t)
            best, cost = np.where(own < cost, u0(foot), best), np.minimum(own, cost)
    return best


def breaking(y, t):
    """(4.3), whose initial value −sin(π(1 − 2e^−y)) is −sin(2πe^−y)."""
    if t == 0:
        return _hump(y[0])
    feet = np.append(np.linspace(0, 6, 60001), np.linspace(6.001, 50, 20000))
    return _hopf_lax(_hump, lambda z: sici(2 * np.pi * np.exp(-z))[0], feet, y[0], t)


def sine(x, t):
    """Periodic Burgers on (−1, 1) from 0.5 − sin πx."""

    def u0(z):
        return 0.5 - np.sin(np.pi * z)

    if t == 0:
        return u0(x[0])
    feet = np.linspace(-2 - 2 * t, 2 + t, 100001)
    return _hopf_lax(u0, lambda z: z / 2 + np.cos(np.pi * z) / np.pi, feet, x[0], t)


def linear_problem(cells):
    return sh.ConservationLaw(sh.HalfLine(cells), lambda u: u, u0=linear, inflow=linear)


def breaking_problem(cells):
    return sh.ConservationLaw(sh.HalfLine(cells), burgers, u0=breaking, inflow=0)


def error_in_x(solution, exact, power, count=20000):
    """The error at the end, in the norm of the mapped coordinate."""
    y = -np.log(1 - (np.arange(count) + 0.5) / count)
    distance = np.abs(solution(y) - exact(y[None], solution.times[-1]))
    return (2 * np.mean(distance**power)) ** (1 / power)
