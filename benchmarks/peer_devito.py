"""The shot by Devito's finite differences, in single precision and of fourth order in time."""

import os
import time

import numpy as np
from shot import DURATION, WIDTH, Shot, at_scored_times, wave_speed


def devito_shot(dim: int, points: int, order: int, steps: int) -> tuple[float, list[list[float]]]:
    """The seconds of the time loop alone, and the traces."""
    os.environ.setdefault("DEVITO_LOGGING", "ERROR")
    from devito import Eq, Function, Grid, Operator, SparseTimeFunction, TimeFunction

    shot = Shot(dim)
    step = DURATION / steps
    times = step * np.arange(-1, steps + 2)
    grid = Grid((points,) * dim, extent=(WIDTH,) * dim, dtype=np.float32)
    u = TimeFunction(name="u", grid=grid, space_order=order, time_order=2)
    leap = Function(name="leap", grid=grid, space_order=order)
    factor = Function(name="factor", grid=grid, space_order=0)
    spacing = WIDTH / (points - 1)
    factor.data[:] = (step * wave_speed(spacing * np.indices(grid.shape))) ** 2

    phase = np.pi * (shot.frequency * times - 1.5)
    strength = (step * wave_speed(shot.source)) ** 2 / spacing**dim
    signal = strength * (1 - 2 * phase**2) * np.exp(-(phase**2))
    sparse = {}
    places = {"push": shot.source[None], "bend": shot.source[None], "traces": shot.receivers.T}
    for name, own in places.items():
        sparse[name] = SparseTimeFunction(
            name=name, grid=grid, nt=steps + 1, npoint=len(own), coordinates=own
        )
    sparse["push"].data[:, 0] = signal[1:-1]
    sparse["bend"].data[:, 0] = np.diff(signal, 2) / 12

    operator = Operator(
        [
            Eq(leap, factor * u.laplace),
            sparse["push"].inject(field=leap, expr=sparse["push"]),
            Eq(u.forward, 2 * u - u.backward + leap + factor * leap.laplace / 12),
            sparse["bend"].inject(field=u.forward, expr=sparse["bend"]),
            sparse["traces"].interpolate(expr=u),
        ],
        subs=grid.spacing_map,
    )
    operator.apply(time_M=0)
    u.data[:] = 0
    clock = time.perf_counter()
    operator.apply(time_M=steps)
    seconds = time.perf_counter() - clock
    return seconds, at_scored_times(times[1:-1], np.array(sparse["traces"].data).T)
