"""Solving many shifted combinations of the same matrices, with cell interiors condensed.

Unknowns are numbered skeleton first, then the interiors cell by cell. Vectors are the columns
of arrays ``(unknowns, n)``.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..arrays import Array
from .sparse import Pattern, Solve, assemble, factorize_definite, factorize_general, scatter_matrix
from .workers import Workers

_THREADED_SIZE = 1500  # skeleton unknowns from which a solve outlasts its handing over


class Pencil(Protocol):
    """Real matrices A_0, A_1, ... in coordinates of the pencil's own choice.

    The coordinates of skeleton unknowns are their values.
    """

    def encode(self, vectors: Array) -> Array:
        """Vectors in the pencil's coordinates."""

    def decode(self, coordinates: Array) -> Array:
        """The inverse of `encode`."""

    def encode_load(self, loads: Array) -> Array:
        """Right-hand sides in the pencil's coordinates."""

    def apply(self, index: int, coordinates: Array) -> Array:
        """A_index times real columns."""

    def factorize(self, weights: Array, workers: Workers) -> Solve:
        """A solver whose complex column j solves Σ_m weights[j, m] A_m, zero where not free."""


class Layout:
    """How the unknowns split into the skeleton and the cells' interiors."""

    def __init__(self, cell_dofs: Array, interior: int, free: Array) -> None:
        self.cells, self.interior = len(cell_dofs), interior
        self.border = cell_dofs.shape[1] - interior
        self.dofs = np.ascontiguousarray(cell_dofs[:, : self.border])
        self.skeleton = len(free) - self.cells * interior
        self.free = np.flatnonzero(free[: self.skeleton])
        self.pattern = Pattern(self.dofs, free[: self.skeleton])
        self._scatter = scatter_matrix(self.dofs, self.skeleton)

    def split(self, columns: Array) -> tuple[Array, Array]:
        """Views of the skeleton ``(unknowns, n)`` and the interiors ``(cells, interior, n)``."""
        inner = columns[self.skeleton :].reshape(self.cells, self.interior, columns.shape[1])
        return columns[: self.skeleton], inner

    def join(self, skeleton: Array, inner: Array) -> Array:
        """The inverse of `split`."""
        return np.concatenate([skeleton, inner.reshape(-1, skeleton.shape[1])])

    def scatter(self, local: Array) -> Array:
        """Add ``(cells, border, n)`` into the skeleton."""
        return self._scatter @ local.reshape(self.dofs.size, local.shape[2])

    def solve(self, solvers: Sequence[Solve], loads: Array, workers: Workers) -> Array:
        """Solve the skeleton system of each complex column."""
        return _solve_columns(solvers, self.free, loads, workers)

    def factorize(self, schur: Array, definite: bool = True) -> Solve:
        """Factorise the sum of the cells' Schur complements, for complex right-hand sides."""
        matrix = self.pattern.assemble(schur)
        solve = factorize_definite(matrix) if definite else factorize_general(matrix)
        return solve if np.iscomplexobj(schur) else partial(_solve_by_parts, solve)


def _solve_columns(solvers: Sequence[Solve], free: Array, loads: Array, workers: Workers) -> Array:
    columns = np.ascontiguousarray(loads[free].T)
    result = np.zeros_like(loads)
    worth = len(free) >= _THREADED_SIZE
    solutions = workers.map(lambda j: solvers[j](columns[j]), range(len(solvers)), worth)
    result[free] = np.transpose(solutions)
    return result


def _solve_by_parts(solve: Solve, load: Array) -> Array:
    return solve(load.real) + 1j * solve(load.imag) if load.imag.any() else solve(load.real)


def _real_if_possible(weights: Array) -> Array:
    return weights if weights.imag.any() else weights.real


class ModalPencil:
    """The symmetric matrices K, C and M, where C is a multiple of M inside each cell.

    The interior functions are the eigenfunctions of each cell's K and M, and the skeleton
    functions are made M-orthogonal to them. A cell's matrices are then

        M = [M_s 0; 0 I],   K = [K_s B; Bᵀ Λ],

    so the interior block is diagonal for every shift, and one real B serves them all.

    Parameters
    ----------
    stiffness, mass
        ``(cells, n, n)``.
    rates, border_damping
        C is ``rates[cell] * mass``, plus ``(cells, border, border)`` on the skeleton if given.
    """

    def __init__(
        self,
        layout: Layout,
        stiffness: Array,
        mass: Array,
        rates: Array,
        border_damping: Array | None,
    ) -> None:
        self._layout = layout
        s, i = slice(layout.border), slice(layout.border, None)
        whitening = np.linalg.inv(np.linalg.cholesky(mass[:, i, i]))
        values, rotation = np.linalg.eigh(whitening @ stiffness[:, i, i] @ whitening.mT)
        self._modes = whitening.mT @ rotation
        self._inverse_modes = self._modes.mT @ mass[:, i, i]
        overlap = mass[:, s, i] @ self._modes
        raw = stiffness[:, s, i] @ self._modes
        self._overlap = overlap
        self._coupling = raw - overlap * values[:, None, :]
        border_mass = mass[:, s, s] - overlap @ overlap.mT
        damping = rates[:, None, None] * border_mass
        self._blocks = (
            stiffness[:, s, s] - self._coupling @ overlap.mT - overlap @ raw.mT,
            damping if border_damping is None else damping + border_damping,
            border_mass,
        )
        ones = np.ones_like(values)
        self._diagonals = np.stack([values, rates[:, None] * ones, ones], axis=2)
        self._skeleton = [assemble(b, layout.dofs, layout.skeleton) for b in self._blocks]
        self._skeleton[1].eliminate_zeros()

    def encode(self, vectors: Array) -> Array:
        skeleton, inner = self._layout.split(vectors)
        modes = self._inverse_modes @ inner + self._overlap.mT @ skeleton[self._layout.dofs]
        return self._layout.join(skeleton, modes)

    @property
    def decode(self) -> Solve:
        # Kept slabs hold this function. It must not hold the matrices in turn.
        layout, modes, overlap = self._layout, self._modes, self._overlap

        def decode(coordinates: Array) -> Array:
            skeleton, inner = layout.split(coordinates)
            return layout.join(skeleton, modes @ (inner - overlap.mT @ skeleton[layout.dofs]))

        return decode

    def encode_load(self, loads: Array) -> Array:
        skeleton, inner = self._layout.split(loads)
        inner = self._modes.mT @ inner
        return self._layout.join(skeleton - self._layout.scatter(self._overlap @ inner), inner)

    def apply(self, index: int, coordinates: Array) -> Array:
        layout = self._layout
        skeleton, inner = layout.split(coordinates)
        outer, diagonal = self._skeleton[index] @ skeleton, self._diagonals[:, :, [index]] * inner
        if index == 0 and layout.interior:
            outer += layout.scatter(self._coupling @ inner)
            diagonal += self._coupling.mT @ skeleton[layout.dofs]
        return layout.join(outer, diagonal)

    def factorize(self, weights: Array, workers: Workers) -> Solve:
        """As in `Pencil`, with the weight of K equal to 1."""
        layout, coupling = self._layout, self._coupling
        inverse = 1 / (self._diagonals @ weights.T.astype(complex))

        def factorize(j: int) -> Solve:
            own = _real_if_possible(weights[j])
            schur = self._blocks[0] + own[1] * self._blocks[1] + own[2] * self._blocks[2]
            scaled = np.multiply(inverse[:, :, j, None], coupling.mT, order="C")
            correction = (coupling @ scaled.view(float)).view(complex)
            schur -= correction if np.iscomplexobj(own) else correction.real
            return layout.factorize(schur)

        solvers = workers.map(factorize, range(len(weights)))

        def solve(loads: Array) -> Array:
            outer, inner = layout.split(loads)
            if not layout.interior:
                return layout.solve(solvers, outer, workers)
            outer = outer - layout.scatter(coupling @ (inner * inverse).view(float)).view(complex)
            skeleton = layout.solve(solvers, outer, workers)
            inner = inner - (coupling.mT @ skeleton[layout.dofs].view(float)).view(complex)
            inner *= inverse
            return layout.join(skeleton, inner)

        return solve


class CellPencil:
    """Any cell matrices ``(cells, n, n)``. Each shift inverts its own interior blocks.

    `definite` promises that the combinations need no pivoting and are regular.
    """

    def __init__(self, layout: Layout, matrices: Sequence[Array], definite: bool) -> None:
        self._layout, self._definite = layout, definite
        self._matrices = matrices

    encode = decode = encode_load = staticmethod(np.asarray)

    def apply(self, index: int, coordinates: Array) -> Array:
        layout = self._layout
        skeleton, inner = layout.split(coordinates)
        local = self._matrices[index] @ np.concatenate([skeleton[layout.dofs], inner], axis=1)
        return layout.join(layout.scatter(local[:, : layout.border]), local[:, layout.border :])

    def factorize(self, weights: Array, workers: Workers) -> Solve:
        layout = self._layout
        s, i = slice(layout.border), slice(layout.border, None)

        def factorize(own: Array) -> tuple[Solve, Array, Array, Array]:
            terms = zip(_real_if_possible(own), self._matrices, strict=True)
            matrix = np.asarray(sum(weight * block for weight, block in terms))
            inverse = np.linalg.inv(matrix[:, i, i])
            upper, lower = matrix[:, s, i].copy(), inverse @ matrix[:, i, s]
            schur = matrix[:, s, s] - upper @ lower
            return layout.factorize(schur, self._definite), inverse, upper, lower

        solvers, inverses, uppers, lowers = zip(*workers.map(factorize, weights), strict=True)

        def each(blocks: Sequence[Array], columns: Array) -> Array:
            return np.concatenate([b @ columns[:, :, [j]] for j, b in enumerate(blocks)], axis=2)

        def solve(loads: Array) -> Array:
            outer, inner = layout.split(loads)
            inner = each(inverses, inner)
            skeleton = layout.solve(solvers, outer - layout.scatter(each(uppers, inner)), workers)
            return layout.join(skeleton, inner - each(lowers, skeleton[layout.dofs]))

        return solve


def factorize_sparse(
    matrices: Sequence[Any], free: Array, weights: Array, workers: Workers
) -> Solve:
    """`Pencil.factorize` for sparse matrices, with nothing condensed."""
    index = np.flatnonzero(free)
    blocks = [matrix[index][:, index] for matrix in matrices]

    def factorize(own: Array) -> Solve:
        own = _real_if_possible(own)
        solve = factorize_general(sum(w * block for w, block in zip(own, blocks, strict=True)))
        return solve if np.iscomplexobj(own) else partial(_solve_by_parts, solve)

    return partial(_solve_columns, workers.map(factorize, weights), index, workers=workers)
