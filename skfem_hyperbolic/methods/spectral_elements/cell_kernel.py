"""The product of the stiffness matrices of a batch of cells with their values, sum-factorised.

With the derivative matrix D along each axis, the product is Σ_ij D_iᵀ G_ij D_j x. The metric G
holds the material, the cell's shape and the quadrature weight. Node (i, j, k) of a cell stands at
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

#: From a node of a line and the reference gradient there to the reference flux. It is all that
#: the kernel knows of the equation.
_Law = Callable[[int, list[Vector]], list[Vector]]


class KernelShape(NamedTuple):
    """All that the code of a kernel depends on.

    Attributes
    ----------
    pairs
        The entries i ≤ j of G that the metric has at each node. If there are none, the cells are
        boxes of one material each: the metric has G_ii without the weights, once for the cell.
    multilinear
        Whether G is made as it is needed, which is faster than to read it. That is for isotropic
        materials in cells with straight edges. The metric then starts with the coefficients of
        the cell's map, by the powers of X, Y and Z and by axis, and has a w/|det J| at each node.
    """

    dim: int
    degree: int
    pairs: tuple[tuple[int, int], ...]
    multilinear: bool
    itemsize: int
    lanes: int


def map_terms(dim: int) -> int:
    """The numbers of a multilinear map."""
    return dim * 2**dim


def _sum(terms: Sequence[Vector]) -> Vector:
    return reduce(operator.add, terms)


def _dot(a: Sequence[Vector], b: Sequence[Vector]) -> Vector:
    return _sum([x * y for x, y in zip(a, b, strict=True)])


def _cross(a: list[Vector], b: list[Vector]) -> list[Vector]:
    return [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]


def _horner(coefficients: list[list[Vector]], x: Vector | float) -> list[Vector]:
    """A polynomial whose coefficients have an entry for each axis."""
    result = coefficients[-1]
    for lower in coefficients[-2::-1]:
        result = [a + b * x for a, b in zip(lower, result, strict=True)]
    return result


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
    """Writes the function (x, result, metric, scratch, `line_table`)."""

    def __init__(self, shape: KernelShape) -> None:
        self._shape = shape
        self._n = shape.degree + 1
        self.function = Function(5, shape.itemsize, shape.lanes)
        self._x, self._result, self._metric, self._scratch, self._lines_table = (
            self.function.arguments
        )
        self._points, self._rule, self._derivative = lobatto_rule(shape.degree)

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
                table = self._lines_table.starting_at(line.outer, 3 * self._stride(axis))
                weight = table.starting_at(line.inner, 3)[0]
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
            multilinear = self._bilinear_law if last == 1 else self._trilinear_law
            law = multilinear(line) if self._shape.multilinear else self._stored_law(line)
            for node in range(self._n):
                flux = law(node, [own[node] for own in across] + [along[node]])
                along[node] = flux[last]
                for own, value in zip(across, flux, strict=False):
                    own[node] = value
            line.store(self._result, _times(self._derivative.T, along, -1))
        for axis in range(last - 1, -1, -1):
            with self._lines(axis) as line:
                forces = _times(self._derivative.T, line.load(slopes[axis]), -1)
                line.store(self._result, forces, add=True)

    def _stored_law(self, line: _Line) -> _Law:
        pairs = self._shape.pairs
        metric = line.start(self._metric, len(pairs))

        def law(node: int, gradient: list[Vector]) -> list[Vector]:
            terms: list[list[Vector]] = [[] for _ in gradient]
            for position, (i, j) in enumerate(pairs):
                entry = metric[node * len(pairs) + position]
                terms[i].append(entry * gradient[j])
                if i != j:
                    terms[j].append(entry * gradient[i])
            return [_sum(own) for own in terms]

        return law

    def _bilinear_law(self, line: _Line) -> _Law:
        """Along the line in Y, the derivative of the map by Y is constant, and that by X linear."""
        X = self._lines_table.starting_at(line.outer, 3)[1]
        _, term_y, term_x, twist = (
            [self._metric[2 * i + axis] for axis in (0, 1)] for i in range(4)
        )
        by_y = _horner([term_y, twist], X)
        along = _dot(by_y, by_y)
        skew = [[_dot(term_x, by_y)], [_dot(twist, by_y)]]
        across = [[_dot(term_x, term_x)], [_dot(term_x, twist) * 2.0], [_dot(twist, twist)]]
        factors = line.start(self._metric.starting_at(map_terms(2)))

        def law(node: int, gradient: list[Vector]) -> list[Vector]:
            (mixed,), (square,) = (
                _horner(own, float(self._points[node])) for own in (skew, across)
            )
            first, second = (slope * factors[node] for slope in gradient)
            return [along * first - mixed * second, square * second - mixed * first]

        return law

    def _trilinear_law(self, line: _Line) -> _Law:
        """Along the line in Z, the cofactors of the Jacobian are polynomials of low degree."""
        X, Y = (self._lines_table.starting_at(line.outer, 3)[i] for i in (1, 2))

        def term(i: int, j: int, k: int) -> list[Vector]:
            return [self._metric[3 * (4 * i + 2 * j + k) + axis] for axis in range(3)]

        # The derivatives of the map by X and by Y are linear in Z, and that by Z is constant.
        by_x = [_horner([term(1, 0, k), term(1, 1, k)], Y) for k in (0, 1)]
        by_y = [_horner([term(0, 1, k), term(1, 1, k)], X) for k in (0, 1)]
        by_z = _horner([_horner([term(0, 0, 1), term(0, 1, 1)], Y), by_x[1]], X)
        mixed = zip(_cross(by_x[0], by_y[1]), _cross(by_x[1], by_y[0]), strict=True)
        cofactors = [
            [_cross(own, by_z) for own in by_y],
            [_cross(by_z, own) for own in by_x],
            [_cross(by_x[0], by_y[0]), [a + b for a, b in mixed], _cross(by_x[1], by_y[1])],
        ]
        factors = line.start(self._metric.starting_at(map_terms(3)))

        def law(node: int, gradient: list[Vector]) -> list[Vector]:
            columns = [_horner(own, float(self._points[node])) for own in cofactors]
            flux = [_dot(row, gradient) * factors[node] for row in zip(*columns, strict=True)]
            return [_dot(column, flux) for column in columns]

        return law


@cache
def cell_kernel(shape: KernelShape) -> MachineCode:
    """The compiled kernel. It is small, and is made in less time than a cache would be read."""
    writer = _Writer(shape)
    if shape.pairs:
        writer.any_cells()
    else:
        writer.boxes()
    return writer.function.compile()


def line_table(shape: KernelShape) -> Array:
    """For each line of nodes, the product of its weights along the other axes, and its place."""
    points, rule, _ = lobatto_rule(shape.degree)
    index = np.indices((len(rule),) * (shape.dim - 1)).reshape(
        shape.dim - 1, len(rule) ** (shape.dim - 1)
    )
    table = np.zeros((3, index.shape[1]))
    table[0] = rule[index].prod(axis=0)
    table[1 : shape.dim] = points[index]
    return np.repeat(table.T.ravel(), shape.lanes)
