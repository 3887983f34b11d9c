"""The range of a problem's data, from samples."""

from collections.abc import Sequence

import numpy as np

from ..space.geometry import Geometry
from ..space.integration import CellRule, FacetRule
from .data import Data, Sites
from .equation import OnFacets

# A coarse mesh is sampled at about so many points.
_POINTS = 2**12


def sampling_rule(geometry: Geometry, degree: int) -> CellRule:
    """A rule that sees at least as much as a method of this degree does."""
    pieces = round((_POINTS / geometry.count) ** (1 / geometry.dim) / (degree + 2))
    return CellRule(geometry, 2 * degree + 2, max(pieces, 1))


def data_range(data: Data, sites: Sites, times: Sequence[float]) -> tuple[float, float]:
    """The least and the greatest value."""
    samples = (data.at(sites, t) for t in times[: None if data.unsteady else 1])
    extremes = np.array([(values.min(), values.max()) for values in samples])
    return float(extremes.min()), float(extremes.max())


def greatest_given(
    u0: Data, inflow: OnFacets, rule: CellRule, degree: int, times: Sequence[float]
) -> float:
    """The greatest modulus of the inflow, and of the initial value at the first of `times`."""
    ranges = [data_range(u0, rule, times[:1])]
    for g, facets in inflow:
        ranges.append(data_range(g, FacetRule(rule.geometry, facets, 2 * degree + 2), times))
    return float(np.abs(ranges).max())
