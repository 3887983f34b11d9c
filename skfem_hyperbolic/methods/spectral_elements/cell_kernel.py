"""The product of the stiffness matrices of a batch of cells with their values, sum-factorised.

With the derivative matrix D along each axis, the product is Σ_ij D_iᵀ G_ij D_j x. The metric G holds
the material, the cell's shape and the quadrature weight. Node (i, j, k) of a cell stands at
(i n + j) n + k.
"""

import operator
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .lanes import Function, Index, MachineCode, Vector, Vectors
from .nodes import lobatto_rule


class KernelShape(NamedTuple):
    """All that the code of a kernel depends on.

    Attributes
    ----------
    pairs
        The entries i ≤ j of G that the metric has at each node. If there are none, the cells are
        boxes of one material each: the metric has G_ii without the weights, once for the cell.
    """

    dim: int
    degree: int
    pairs: tuple[tuple[int, int], ...]
    itemsize: int
    lanes: int


def _sum(terms: Sequence[Vector]) -> Vector:
    return reduce(operator.add, terms)


def _times(matrix: Array, line: list[Vector], parity: int) -> list[Vector]:
    """The product with a matrix that a half turn multiplies by `parity`.

    Such a matrix acts on the even and the odd part of a line apart, which halves the work.
    """
    n = len(line)
    half = n // 2
    even = [line[j] + line[-1 - j] for j in range(half)] + line[half : n - half]
    odd = [line[j] - line[-1 - j] for j in range(half)]
    on_even = (matrix + matrix[:, ::-1])[:, : n - half] / 2
    on_even[:, half:] = matrix[:, half : n - half]
    on_odd = (matrix - matrix[:, ::-1])[:, :half] / 2
    result = list(line)
    for i in range(n - half):
        of_even = _sum([value * factor for value, factor in zip(even, on_even[i], strict=True)])
        of_odd = _sum([value * factor for value, factor in zip(odd, on_odd[i], strict=True)])
        if i == half:
            result[i] = of_even if parity > 0 else of_odd
        else:
            result[i] = of_even + of_odd
            result[-1 - i] = of_even - of_odd if parity > 0 else of_odd - of_even
    return result


class _Line:
    """The nodes of a cell along one axis, inside a loop over all such lines."""

    def __init__(self, n: int, stride: int, outer: Index, inner: Index) -> None:
        self._n = n
        self._stride = stride
        self.outer = outer
        self.inner = inner

    def start(self, array: Vectors, width: int = 1) -> Vectors:
        """The line's first entry in an array with `width` vectors a node."""
        outer = array.starting_at(self.outer, self._n * self._stride * width)
        return outer.starting_at(self.inner, width)

    def load(self, array: Vectors) -> list[Vector]:
        start = self.start(array)
        return [start[i * self._stride] for i in range(self._n)]

    def store(self, array: Vectors, values: list[Vector], add: bool = False) -> None:
        start = self.start(array)
        for i, value in enumerate(values):
            start[i * self._stride] = start[i * self._stride] + value if add else value


class _Writer:
    """Writes the function (x, result, metric, scratch, weights of the lines)."""

    def __init__(self, shape: KernelShape) -> None:
        self._shape = shape
        self._n = shape.degree + 1
        self.function = Function(5, shape.itemsize, shape.lanes)
        self._x, self._result, self._metric, self._scratch, self._weights = self.function.arguments
        _, self._rule, self._derivative = lobatto_rule(shape.degree)

    def _stride(self, axis: int) -> int:
        return self._n ** (self._shape.dim - 1 - axis)

    @contextmanager
    def _lines(self, axis: int) -> Iterator[_Line]:
        stride = self._stride(axis)
        with self.function.loop(self._n**axis) as outer, self.function.loop(stride) as inner:
            yield _Line(self._n, stride, outer, inner)

    def boxes(self) -> None:
        """One product with DᵀWD for each axis."""
        stiffness = self._derivative.T * self._rule @ self._derivative
        last = self._shape.dim - 1
        for axis in range(last, -1, -1):
            with self._lines(axis) as line:
                weight = self._weights.starting_at(line.outer, self._stride(axis))[line.inner]
                factor = self._metric[axis] * weight
                values = line.load(self._x)
                # Round-off must leave no force on a constant, or a free body could run away.
                values = [value - values[self._n // 2] for value in values]
                forces = [force * factor for force in _times(stiffness, values, 1)]
                line.store(self._result, forces, add=axis < last)

    def any_cells(self) -> None:
        """The gradient, the flux and its divergence. The last axis does all three in one pass."""
        last = self._shape.dim - 1
        # The gaps keep the arrays from competing for the same lines of the cache.
        slopes = [self._scratch.starting_at(i * (self._n ** (last + 1) + 3)) for i in range(last)]
        for axis in range(last):
            with self._lines(axis) as line:
                line.store(slopes[axis], _times(self._derivative, line.load(self._x), -1))
        with self._lines(last) as line:
            along = _times(self._derivative, line.load(self._x), -1)
            across = [line.start(own) for own in slopes]
            metric = line.start(self._metric, len(self._shape.pairs))
            for node in range(self._n):
                gradient = [own[node] for own in across] + [along[node]]
                flux = self._flux(metric.starting_at(node, len(self._shape.pairs)), gradient)
                along[node] = flux[last]
                for own, value in zip(across, flux, strict=False):
                    own[node] = value
            line.store(self._result, _times(self._derivative.T, along, -1))
        for axis in range(last - 1, -1, -1):
            with self._lines(axis) as line:
                forces = _times(self._derivative.T, line.load(slopes[axis]), -1)
                line.store(self._result, forces, add=True)

    def _flux(self, metric: Vectors, gradient: list[Vector]) -> list[Vector]:
        """The material law at one node. This is all that the kernel knows of the equation."""
        terms: list[list[Vector]] = [[] for _ in gradient]
        for position, (i, j) in enumerate(self._shape.pairs):
            entry = metric[position]
            terms[i].append(entry * gradient[j])
            if i != j:
                terms[j].append(entry * gradient[i])
        return [_sum(own) for own in terms]


@cache
def cell_kernel(shape: KernelShape) -> MachineCode:
    """The compiled kernel. It is small, and is made in less time than a cache would be read."""
    writer = _Writer(shape)
    if shape.pairs:
        writer.any_cells()
    else:
        writer.boxes()
    return writer.function.compile()


def line_weights(shape: KernelShape) -> Array:
    """The kernel's last argument: for each line of nodes, the weights along the other axes."""
    rule = lobatto_rule(shape.degree)[1]
    weights = reduce(np.outer, [rule] * (shape.dim - 1), np.ones(1))
    return np.repeat(weights.ravel(), shape.lanes)
