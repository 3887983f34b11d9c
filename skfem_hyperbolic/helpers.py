"""What forms on a slab need beside ``skfem.helpers``."""

from typing import Any

__all__ = ["dt"]


def dt(u: Any) -> Any:
    """The time derivative, at fixed x, of a trial or test function.

    On prisms that do not move it has the spatial derivatives of `u`, as in ``grad(dt(u))``.
    ``dt(dt(u))`` makes an equation one of second order.
    """
    rate = getattr(u, "rate", None)
    if rate is None:
        raise TypeError(
            "dt takes a trial or test function of a slab as it is: write dt(u)[0] for dt(u[0]), "
            "2 * dt(u) for dt(2 * u), grad(dt(u)) for dt(grad(u)), and a system for derivatives "
            "beyond dt(dt(u))"
        )
    return rate()
