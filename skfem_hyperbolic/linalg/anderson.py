"""Anderson's acceleration of a fixed-point iteration. For a linear map it is GMRES."""

from collections.abc import Callable, Sequence

import numpy as np

from ..arrays import Array
from ..errors import SlabError

_ITERATIONS = 200
_DEPTH = 20
# The changes of a field, relative to its size: the aim, and what will do once round-off has
# stopped all progress for some iterations
_AIM = 1e-12
_ENOUGH = 1e-8
_PATIENCE = 3
# A field counts with at least this share of the largest, since it may be round-off alone.
_LEAST_SCALE = 1e-4


def fixed_point(
    improve: Callable[[Array], Array],
    guess: Array,
    fields: Sequence[Array],
    total: Callable[[Array], Array],
    count: Callable[[int], None],
) -> Array:
    """Solve x = improve(x) until no field changes, or raise `SlabError`.

    `fields` are the rows of x that belong to each field, and `total` adds sums up over the mesh.
    """

    def norms(x: Array) -> Array:
        return np.sqrt(total(np.array([np.vdot(x[rows], x[rows]) for rows in fields])))

    x = guess
    weights = np.empty((len(x), 1))
    history: list[tuple[Array, Array]] = []
    least = np.inf
    stalled = 0
    for _ in range(_ITERATIONS):
        count(1)
        image = improve(x)
        changes = norms(image - x)
        sizes = np.maximum(norms(image), norms(guess))
        if not np.isfinite(changes).all():
            raise SlabError("it diverged")
        if (changes <= _AIM * sizes).all():
            return image
        # Small fields go on converging after the large ones have reached their round-off.
        progress = float(np.log(np.maximum(changes, _AIM * sizes)[sizes > 0]).sum())
        stalled = 0 if progress < least - 0.5 else stalled + 1
        least = min(least, progress)
        if stalled >= _PATIENCE and changes.max() <= _ENOUGH * sizes.max():
            return image
        if not history:
            for rows, size in zip(fields, sizes, strict=True):
                weights[rows] = 1 / max(size, _LEAST_SCALE * sizes.max())
        history = [*history[-_DEPTH:], (image, ((image - x) * weights).ravel())]
        x = _mixed(history, total)
    raise SlabError(f"it still changed the solution after {_ITERATIONS} iterations")


def _mixed(history: list[tuple[Array, Array]], total: Callable[[Array], Array]) -> Array:
    """The combination of the last images whose combined change is least."""
    images = np.array([image for image, _ in history])
    changes = np.array([change for _, change in history])
    if len(history) == 1:
        return images[0]
    steps = np.diff(changes, axis=0)
    gram = total(steps @ steps.T)
    scale = np.sqrt(np.diag(gram)) + np.finfo(float).tiny
    normalised = gram / scale / scale[:, None]
    shares = np.linalg.lstsq(normalised, total(steps @ changes[-1]) / scale, 1e-12)[0] / scale
    return images[-1] - np.tensordot(shares, np.diff(images, axis=0), 1)
