"""The jump term ⟨M [u], v₊⟩ between slabs, read from the form's own terms in dt(u).

M is made of the terms that pair a value with a value, or a derivative with a derivative. Terms
with dt(v), and the rest of a streamline term, stay out.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import DataError
from ...problems.terms import Term, linearized
from ...slabs.assembly import Integral
from ...slabs.jets import (
    ZERO,
    Coefficients,
    Factors,
    Jets,
    Key,
    difference,
    generic_jets,
    of_order,
    summed,
    with_order,
)
from ...slabs.points import FormPoints
from ...space.cells import gauss

# The mean of M(u) along a jump is exact up to degree 7 in u.
_ALONG = gauss(4)


def jump_product(coefficients: Coefficients, points: FormPoints) -> Coefficients:
    """The product M of a form with these coefficients."""
    return {
        (test, trial): value
        for (test, trial), value in of_order(coefficients, 1).items()
        if bool(points.derivatives(test)) == bool(points.derivatives(trial))
    }


@dataclass(frozen=True, eq=False, repr=False)
class JumpOf(Term):
    """The jump product of a linear term."""

    term: Term

    def coefficients(self, points: FormPoints, order: int | None = None) -> Coefficients:
        return jump_product(self.term.coefficients(points, 1), points)


@dataclass(frozen=True, eq=False, repr=False)
class GivenJump(Term):
    """A jump product that the problem states itself."""

    term: Term

    def coefficients(self, points: FormPoints, order: int | None = None) -> Coefficients:
        coefficients = self.term.coefficients(points)
        if any(trial[1] for _, trial in coefficients):
            raise DataError(
                "jump must not use dt(u); it is a product of values on the slab's bottom"
            )
        return coefficients


def has_jump(term: Term, points: FormPoints) -> bool:
    """Whether a nonlinear term has a jump product for some value of u."""
    if 1 not in term.orders(points).values():
        return False
    # The form may be undefined at these values.
    with suppress(DataError), np.errstate(all="ignore"):
        rates = linearized(term.kernel(points), points, generic_jets(1), _is_rate)
        return bool(jump_product(rates, points))
    return True


def _is_rate(key: Key) -> bool:
    return key[1] == 1


class AveragedJump:
    """The jump term ∫₀¹ M(u⁻ + s[u]) ds [u] of a nonlinear term, on the bottom of one slab.

    Where M(u) u_t is the time derivative of H(u), that is [H(u)], so ∫H(u) is conserved.
    """

    def __init__(self, term: Term, integral: Integral, before: Jets) -> None:
        self._points = integral.points
        self._kernel = term.kernel(integral.points)
        self._before = before

    def _along(self, after: Jets, s: float, moving: int | None) -> Jets:
        """The state u⁻ + s[u]. Its value (`moving` = 0) or derivatives (1) have the rate [u]/k."""
        points = self._points

        def make(key: Key) -> Array:
            if key[1] and moving != bool(points.derivatives(key)):
                return ZERO
            before = self._before[with_order(key, 0)]
            jump = after[with_order(key, 0)] - before
            return jump / points.length if key[1] else before + s * jump

        return Jets(make)

    def _at(self, after: Jets, s: float) -> Factors:
        """M(u⁻ + s[u]) [u]."""
        points = self._points
        at_rest = self._along(after, s, None)
        rest = self._kernel(at_rest)
        result = {}
        for moving in {bool(points.derivatives(key)) for key in at_rest if _is_rate(key)}:
            moved = self._kernel(self._along(after, s, moving))
            for key, change in difference(moved, rest).items():
                if key[1] == 0 and moving == bool(points.derivatives(key)):
                    result[key] = points.length * change
        return result

    def __call__(self, after: Jets) -> Factors:
        nodes, weights = _ALONG
        first = self._at(after, nodes[0])
        last = self._at(after, nodes[-1])
        if first.keys() == last.keys() and all(_same(first[key], last[key]) for key in first):
            return first
        samples = [first, *(self._at(after, s) for s in nodes[1:-1]), last]
        return summed(
            (key, weight * factor)
            for weight, factors in zip(weights, samples, strict=True)
            for key, factor in factors.items()
        )

    def derivative(self, after: Jets) -> Coefficients:
        """M(u₊), which is the derivative by u₊ wherever there is such an H."""
        rates = linearized(self._kernel, self._points, self._along(after, 1.0, 0), _is_rate)
        return jump_product(rates, self._points)


def _same(a: Array, b: Array) -> bool:
    """Whether M has not changed along the jump, which spares the other samples."""
    return bool(np.abs(a - b).max() <= 1e-11 * np.abs(a).max())
