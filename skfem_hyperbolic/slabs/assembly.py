"""From integrands on a slab to matrices and vectors, by matrix products.

An integrand is linear in the jets of the test functions. One that is linear in the trial
functions too is known from its values at unit jets, a few of them whatever the degree. The space
and time factors of the functions are then contracted one after the other.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array, chunks
from ..linalg.sparse import assemble
from ..space.integration import weighted_products
from .patches import Factors, Key, Patch, Quadrature, Values

#: From the trial functions to the factors of the test functions
Kernel = Callable[[Sequence[Values]], Factors]
#: The factor of each pair of a test and a trial component
Coefficients = dict[tuple[Key, Key], Array]


def _squeezed(values: Array) -> Array:
    """`values` with one time only, if it is the same at all."""
    values = np.asarray(values, dtype=float)
    values = values.reshape((1,) * (3 - values.ndim) + values.shape)
    return values[:, :1] if (values == values[:, :1]).all() else values


def constant_values(quadrature: Quadrature, components: dict[Key, float]) -> list[Values]:
    """All fields, with jets that are the same at every point."""
    count = len(quadrature.patch.tables)
    return [
        quadrature.values(f, quadrature.patch.constant_jet(f, components)) for f in range(count)
    ]


def linear_coefficients(kernel: Kernel, trial: Quadrature) -> Coefficients:
    """The coefficients of a kernel that is linear in the trial functions."""
    return {
        (test, key): _squeezed(factor)
        for key in trial.patch.keys
        for test, factor in kernel(constant_values(trial, {key: 1.0})).items()
        if np.any(factor)
    }


def linearized(kernel: Kernel, quadrature: Quadrature, coefficients: Array) -> Coefficients:
    """The coefficients of a kernel's derivative at a slab function, by pointwise differences."""
    patch = quadrature.patch
    jets = patch.jets(coefficients)
    values = [quadrature.values(f, jet) for f, jet in enumerate(jets)]
    base = kernel(values)
    sizes = [np.abs(coefficients[index]).max() for index in patch.fields.index]
    # From rest, the residual itself tells how large the solution will be.
    expected = max(sizes) or quadrature.length * max(
        (abs(f).max() for f in base.values()), default=0
    )
    result = {}
    for key in patch.keys:
        f, _, a = key
        step = 2e-8 * (sizes[f] or expected or 1.0) * np.abs(patch.tables[f][a]).max()
        if step == 0:
            continue
        nudged = quadrature.values(f, jets[f] + patch.constant_jet(f, {key: step}))
        for test, factor in kernel([*values[:f], nudged, *values[f + 1 :]]).items():
            if (change := factor - base.get(test, 0)).any():
                result[test, key] = change / step
    return result


def same_coefficients(a: Coefficients, b: Coefficients) -> bool:
    """Whether the two are equal to the last bit."""
    return a.keys() == b.keys() and all(np.array_equal(a[key], b[key]) for key in a)


def load(quadrature: Quadrature, fluxes: Factors, patch: Patch | None = None) -> Array:
    """The integral against each test function of `patch`, as ``(unknowns, time functions)``."""
    patch = patch or quadrature.patch
    local = np.zeros((*patch.dofs.shape, patch.time_table.shape[2]))
    for (f, m, a), factor in fluxes.items():
        weighted, table = factor * quadrature.dx, patch.tables[f][a]
        time = patch.time_table[m].T * patch.time_weights
        time = time if weighted.shape[1] > 1 else time.sum(axis=1, keepdims=True)
        if len(table) == 1:
            moments = (weighted.reshape(-1, table.shape[1]) @ table[0]).reshape(
                *weighted.shape[:2], -1
            )
        else:
            moments = weighted @ table
        local[:, patch.fields.local[f]] += moments.mT @ time.T
    return add_rows(local, patch.dofs, patch.fields.size)


def add_rows(local: Array, dofs: Array, size: int) -> Array:
    """Add ``(rows, functions, columns)`` on the unknowns ``(rows, functions)`` into one array."""
    columns = [np.bincount(dofs.ravel(), c.ravel(), size) for c in np.moveaxis(local, 2, 0)]
    return np.column_stack(columns)


@dataclass(frozen=True, eq=False, repr=False)
class Term:
    """Part of a slab's matrix: Σ_s blocks[:, s] ⊗ time[s], on the cells `owners`.

    `kind` names the time factor: the orders in τ of test and trial function, or ``"level"``. On
    interior facets the trial functions live on the other cells `trial_owners`.
    """

    kind: Hashable
    owners: Array
    blocks: Array
    time: Array
    trial_owners: Array | None = None

    def apply(self, cell_dofs: Array, coefficients: Array) -> Array:
        """The term times a slab function."""
        trial = self.owners if self.trial_owners is None else self.trial_owners
        local = (self.blocks @ coefficients[cell_dofs[trial]][:, None] @ self.time.mT).sum(axis=1)
        return add_rows(local, cell_dofs[self.owners], len(coefficients))

    def coupled(self) -> Array:
        """The blocks in space and time together, with the time functions running fastest."""
        rows, _, size, _ = self.blocks.shape
        product = np.einsum("csij,smn->cimjn", self.blocks, self.time, optimize=True)
        return product.reshape(rows, size * self.time.shape[1], -1)

    def sparse(self, blocks: Array, cell_dofs: Array, size: int) -> Any:
        """`blocks` of this term's rows as a sparse matrix."""
        trial = None if self.trial_owners is None else cell_dofs[self.trial_owners]
        return assemble(blocks, cell_dofs[self.owners], size, trial)


def _contract(test: Array, weights: Array, trial: Array) -> Array:
    """Tables ``(rows or 1, n, functions)`` against weights ``(rows, times, n)``."""
    if len(test) == len(trial) == 1:
        products = weighted_products(test[0], weights.reshape(-1, weights.shape[2]), trial[0])
        return products.reshape(*weights.shape[:2], *products.shape[1:])
    result = np.empty((*weights.shape[:2], test.shape[2], trial.shape[2]))
    for part in chunks(len(weights), weights[0].size * test.shape[2]):
        result[part] = (test[part, None].mT * weights[part, :, None]) @ trial[part, None]
    return result


def terms(coefficients: Coefficients, measure: Quadrature, test: Patch, trial: Patch) -> list[Term]:
    """The matrix of `coefficients`, integrated by the rule of `measure`."""
    local, size = test.fields.local, test.dofs.shape[1]
    groups: dict[tuple[int, int, int], Array] = {}
    for ((g, m, b), (f, n, a)), factor in coefficients.items():
        weights = factor * measure.dx
        key = (m, n, weights.shape[1])
        if key not in groups:
            groups[key] = np.zeros((*weights.shape[:2], size, size))
        groups[key][:, :, local[g], local[f]] += _contract(
            test.tables[g][b], weights, trial.tables[f][a]
        )
    result = []
    for (m, n, times), blocks in groups.items():
        time = np.einsum("s,si,sj->sij", test.time_weights, test.time_table[m], test.time_table[n])
        result.append(
            Term(
                "level" if test.level and m == n == 0 else (m, n, test.level),
                test.owners,
                blocks,
                time if times > 1 else time.sum(axis=0, keepdims=True),
                None if trial is test else trial.owners,
            )
        )
    return result


def merged(parts: Sequence[Term], cells: int) -> list[Term]:
    """The same matrix, with all terms of one time factor that lie within cells added together."""
    groups: dict[Hashable, Term] = {}
    for term in parts:
        if term.trial_owners is not None:
            continue
        key = (term.kind, len(term.time))
        if key not in groups:
            blocks = np.zeros((cells, *term.blocks.shape[1:]))
            groups[key] = replace(term, owners=np.arange(cells), blocks=blocks)
        if np.array_equal(term.owners, groups[key].owners):
            groups[key].blocks[...] += term.blocks
        else:
            np.add.at(groups[key].blocks, term.owners, term.blocks)
    return [*groups.values(), *(term for term in parts if term.trial_owners is not None)]
