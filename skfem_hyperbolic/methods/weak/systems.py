"""Solving a slab's linear system: decoupled where it is M u_t + A u, else as a whole."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ...arrays import Array
from ...errors import SlabError
from ...linalg.backend import Structure
from ...linalg.pencils import CellPencil, Skeleton, factorize_sparse
from ...linalg.sparse import Solve
from ...slabs.assembly import Term, add_rows, merged
from ...slabs.shifts import decouple
from ...slabs.slab_spaces import PrismSpace, SlabSpace
from ..protocol import Context

logger = logging.getLogger(__name__)

_VALUES, _RATES = (0, 0, False), (0, 1, False)
_REUSE_FROM = 4000  # unknowns from which iterating on an older factorisation beats a new one
_REUSE_ITERATIONS = 25


class SlabMatrix:
    """The matrix of some terms, on the unknowns that are `free` at all times."""

    def __init__(
        self, space: SlabSpace, parts: Sequence[Term], free: Array, context: Context
    ) -> None:
        self._space, self._free, self._context = space, free, context
        self._dofs = space.fields.cell_dofs
        self._terms = merged(parts, len(self._dofs))
        self._inside = [term for term in self._terms if term.trial_owners is None]
        self._solve: Solve | None = None
        self._older: Solve | None = None
        self._direct = False

    def inherit(self, older: "SlabMatrix | None") -> None:
        """Take the factorisation of a similar matrix as a preconditioner."""
        if older is not None and len(self._free) * self._space.width >= _REUSE_FROM:
            self._older = (older._solve if older._direct else None) or older._older

    def apply(self, coefficients: Array) -> Array:
        """The matrix times a slab function."""
        total, terms = np.zeros_like(coefficients), self._terms
        if any(len(term.time) > 1 for term in self._inside):
            local = self._whole @ coefficients[self._dofs].reshape(len(self._dofs), -1, 1)
            total += add_rows(local.reshape(*self._dofs.shape, -1), self._dofs, len(total))
            terms = terms[len(self._inside) :]
        return sum((term.apply(self._dofs, coefficients) for term in terms), total)

    @cached_property
    def _whole(self) -> Array:
        """The cells' matrices in space and time together."""
        return np.asarray(sum(term.coupled() for term in self._inside))

    def solve(self, load: Array, tolerance: float = 1e-13) -> Array:
        """The slab function that is zero where not free, and gives `load` elsewhere."""
        if self._solve is None and self._older is not None:
            if (result := self._iterate(self._older, load, tolerance)) is not None:
                return result
            self._older = None
        if self._solve is None:
            self._context.stats.factorizations += 1
            groups = self._groups()
            decouples = all(self._space.geometry.team.gather(bool(groups)))
            self._solve = self._decoupled(groups) if decouples else self._coupled()
        return self._solve(load)

    def _iterate(self, older: Solve, load: Array, tolerance: float) -> Array | None:
        def product(x: Array) -> Array:
            self._context.stats.iterations += 1
            return older(self.apply(x.reshape(load.shape))).ravel()

        # Preconditioning on the left measures the residual in the units of the unknowns.
        operator = LinearOperator((load.size,) * 2, product, dtype=float)
        result, failed = gmres(
            operator, older(load).ravel(), rtol=tolerance, restart=_REUSE_ITERATIONS, maxiter=1
        )
        return None if failed else result.reshape(load.shape)

    def _groups(self) -> dict[object, list[Term]]:
        """The terms by kind if the slab is (D + eeᵀ) ⊗ M + I ⊗ kA, and else nothing."""
        groups: dict[object, list[Term]] = {_VALUES: [], _RATES: [], "level": []}
        for term in self._terms:
            if term.kind not in groups or len(term.time) > 1:
                return {}
            groups[term.kind].append(term)
        if (
            not isinstance(self._space, PrismSpace)
            or not len(groups[_RATES]) == len(groups["level"]) == 1
        ):
            return {}
        mass, jump = groups[_RATES][0].blocks, groups["level"][0].blocks
        if (np.abs(mass - jump).max(axis=3) > 1e-13 * np.abs(mass).max(axis=3)).any():
            return {}
        return groups

    def _decoupled(self, groups: dict[object, list[Term]]) -> Solve:
        shifts = decouple(self._space.time_degree, 0.0)
        logger.info("factorising %d shifts of a decoupled slab", len(shifts.rates))
        matrices = [
            [(term, term.blocks[:, 0]) for term in groups[kind]] for kind in (_RATES, _VALUES)
        ]
        weights = np.column_stack([shifts.rates, np.ones(len(shifts.rates))])
        solve = self._factorize(matrices, weights[:, : 1 + bool(groups[_VALUES])], 1)
        factors = np.ascontiguousarray(shifts.load.T).view(float)
        return lambda load: shifts.combine(solve((load @ factors).view(complex)))

    def _coupled(self) -> Solve:
        logger.info("factorising a coupled slab")
        inside = self._inside
        if not inside:
            raise SlabError("the slab's matrix is singular: the forms are zero everywhere")
        whole = [(inside[0], self._whole)]
        whole += [(term, term.coupled()) for term in self._terms[len(inside) :]]
        solve = self._factorize([whole], np.ones((1, 1)), self._space.width)
        return lambda load: solve(load.reshape(-1, 1)).reshape(load.shape)

    def _factorize(
        self, matrices: list[list[tuple[Term, Array]]], weights: Array, width: int
    ) -> Solve:
        """Factorise combinations of matrices that have `width` unknowns for each spatial one."""
        matrices = matrices[: weights.shape[1]]
        fields, backend, geometry = self._space.fields, self._context.backend, self._space.geometry

        def widened(index: Array) -> Array:
            return (index[..., None] * width + np.arange(width)).reshape(*index.shape[:-1], -1)

        dofs, free = widened(self._dofs), np.repeat(self._free, width)
        if all(len(parts) == 1 and parts[0][0].trial_owners is None for parts in matrices):
            order, blocks = widened(fields.interior_last), [parts[0][1] for parts in matrices]
            if len(fields.spaces) > 1:
                blocks = [block[:, order[:, None], order] for block in blocks]
            centers = geometry.centers[:, self._space.cells.cells]
            layout = Skeleton(
                dofs[:, order],
                fields.interior_count * width,
                free,
                centers,
                definite=False,
                block=width,
                halo=fields.spaces[0].halo,
            )
            pencil = CellPencil(layout, blocks)
            self._direct = backend.way(layout.structure) == "direct"
            # The interior blocks of a regular matrix can be singular, as in saddle point problems.
            with (
                suppress(*(SlabError, np.linalg.LinAlgError) * (geometry.team.size == 1)),
                np.errstate(all="ignore"),
            ):
                solve = pencil.factorize(weights, backend)
                if not self._direct or _recovers(pencil, solve, weights, free):
                    return solve
        sparse = [sum(term.sparse(b, dofs, len(free)) for term, b in parts) for parts in matrices]
        structure = Structure(free, geometry.dim, width)
        self._direct = backend.way(structure) == "direct"
        return factorize_sparse(sparse, structure, weights, backend)


def _recovers(pencil: CellPencil, solve: Solve, weights: Array, free: Array) -> bool:
    """Whether `solve` finds a known vector again."""
    trial = (np.random.default_rng(0).normal(size=len(free)) * free)[:, None]
    loads = np.hstack([pencil.apply(m, trial) for m in range(weights.shape[1])]) @ weights.T
    return bool(np.abs(solve(loads) - trial).max() < 1e-9)
