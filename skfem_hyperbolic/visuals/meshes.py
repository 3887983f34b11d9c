"""Space-time meshes as wire frames."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from mpl_toolkits.mplot3d.art3d import Line3DCollection

from ..arrays import Array
from ..slabs.protocol import Slab
from ..slabs.simplices import SimplexSlab
from ..space.cells import ReferenceCell

_ALONG = np.linspace(0, 1, 5)


def _edge_points(cell: ReferenceCell) -> Array:
    """Reference points ``(dim, edges * 5)`` along the edges of a cell."""
    ends = cell.vertices[:, cell.refdom.edges or (cell.refdom.facets if cell.dim > 1 else [[0, 1]])]
    return (ends[:, :, :1] * (1 - _ALONG) + ends[:, :, 1:] * _ALONG).reshape(cell.dim, -1)


def _edges(slab: Slab) -> Array:
    """The edges of a slab's cells as curves ``(edges, 5, dim + 1)``."""
    if isinstance(slab, SimplexSlab):
        curves = [slab.points(_edge_points(slab.space.cuts.geometry.cell))]
    else:

        def at(t: float, X: Array) -> Array:
            x = slab.at(t).geometry.points(X)
            return np.vstack([x, np.full((1, *x.shape[1:]), t)])

        cell = slab.at(slab.t0).geometry.cell
        curves = [at(t, _edge_points(cell)) for t in (slab.t0, slab.t1)]
        times = slab.t0 + (slab.t1 - slab.t0) * _ALONG
        curves.append(np.stack([at(t, cell.vertices) for t in times.tolist()], axis=-1))
    return np.hstack([c.reshape(len(c), -1, len(_ALONG)) for c in curves]).transpose(1, 2, 0)


def plot_slabs(slabs: Sequence[Slab], ax: Axes | None = None) -> Axes:
    """Draw the cells of slabs over a 1D or 2D mesh, with time upward."""
    dim = slabs[0].at(slabs[0].t0).geometry.dim
    if dim == 3:
        raise ValueError(
            "the space-time mesh of a 3D problem has four dimensions, too many to draw"
        )
    if ax is not None and (ax.name == "3d") != (dim == 2):
        raise ValueError('ax must have projection="3d" for a 2D mesh, and not for a 1D one')
    edges = np.concatenate([_edges(slab) for slab in slabs])
    ax = ax or plt.figure(layout="constrained").add_subplot(projection="3d" if dim == 2 else None)
    style: dict[str, Any] = {"colors": "0.2", "linewidths": 0.6 if len(edges) < 5000 else 0.25}
    low = edges.min(axis=(0, 1))
    high = edges.max(axis=(0, 1))
    if dim == 1:
        ax.add_collection(LineCollection(list(edges), **style))
    else:
        ax.add_collection(Line3DCollection(edges, **style))
    for axis, label, *limits in zip("xyz", "xt" if dim == 1 else "xyt", low, high, strict=False):
        ax.set(**{f"{axis}label": label, f"{axis}lim": limits})
    return ax
