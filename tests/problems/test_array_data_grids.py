"""Grids and recorded signals, against the functions that they sample."""

import numpy as np
import pytest
import skfem
from samples import uniform

import skfem_hyperbolic as sh
from skfem_hyperbolic.problems.data import Data
from skfem_hyperbolic.space.geometry import Geometry
from skfem_hyperbolic.space.integration import FacetRule


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(("method", "degree"), [("linear", 1), ("cubic", 3)])
@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_a_grid_holds_polynomials(dim, method, degree, unit):
    def matrix(x):
        product = ((1 + x / unit) ** degree).prod(axis=0) + x[0] / unit
        return unit * np.multiply.outer([[1, 2, 3], [4, 5, 6]], product)

    axes = [unit * np.linspace(0, 1, 5 + i)[:: (-1) ** (i + 1)] ** 2 for i in range(dim)]
    grid = sh.Grid(axes, matrix(np.array(np.meshgrid(*axes, indexing="ij"))), method=method)
    x = unit * np.random.default_rng(0).uniform(size=(dim, 4, 5))
    np.testing.assert_allclose(grid(x), matrix(x), rtol=1e-11)


def test_voxels_keep_their_side_and_extend_the_edge():
    mesh = uniform("quadrilateral", 4)
    centers = (np.arange(4) + 0.5) / 4
    values = centers[:, None] + 10 * centers
    grid = sh.Grid([centers, centers], values, method="nearest", outside="nearest")
    geometry = Geometry(mesh)
    rule = FacetRule(geometry, np.arange(mesh.nfacets), 2)
    wanted = ([1, 10] @ geometry.centers)[rule.cells]
    np.testing.assert_allclose(Data("a", grid, mesh).at(rule).T, [wanted, wanted])
    assert sh.Grid([0, 1], [3, 4], outside="nearest")([-5, 0.5, 5]).tolist() == [3, 3.5, 4]


@pytest.mark.parametrize(
    ("rate", "jitter", "tolerance"), [(2.5, 0, 1e-5), (4, 0, 1e-6), (4, 0.3, 1e-3), (8, 0.45, 1e-5)]
)
@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_samples_keep_the_spectrum(rate, jitter, tolerance, unit):
    rng = np.random.default_rng(0)
    times = unit * (np.arange(200) + rng.uniform(-jitter, jitter, 200)) / rate
    values = np.sin(2 * np.pi * times / unit + 1)
    signal = sh.Samples(times, values)
    t = rng.uniform(times[25], times[-25], 500)
    assert np.abs(signal(t) - np.sin(2 * np.pi * t / unit + 1)).max() < tolerance
    np.testing.assert_allclose(signal(times), values, atol=1e-10)
    assert not signal([times[0] - 1e-6 * unit, times[-1] + 1e-6 * unit]).any()
    problem = sh.Wave(skfem.MeshLine(), sources=[sh.PointSource(0.5, signal)])
    assert problem._equation.sources.frequency * unit == pytest.approx(1, 0.01)


@pytest.mark.parametrize("count", [2, 3, 5, 24, 25, 100])
def test_a_record_that_starts_abruptly_does_not_ring(count):
    times, t = np.linspace(0, 1, count), np.linspace(0, 1, 777)
    degree = 3 if count > 3 else 1
    found = sh.Samples(times, [2 + times**degree, times])(t)
    np.testing.assert_allclose(found, [2 + t**degree, t], atol=1e-6)


def test_a_switch_between_close_times_does_not_ring():
    found = sh.Samples([0, 0.5, 1, 1.001, 2, 3], [0, 0, 0, 1, 1, 1])(np.linspace(0, 3, 99))
    assert found.min() >= 0
    assert found.max() <= 1 + 1e-12


SQUARE = skfem.MeshTri()
SIGNAL = sh.Samples([0, 1], [1, 2])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sh.Grid([[0, 2, 1]], [1, 2, 3]), r"axes\[0\] must be sorted"),
        (lambda: sh.Grid([[0, 1], [1, 1]], np.eye(2)), r"axes\[1\] must be sorted"),
        (lambda: sh.Grid([[0, np.nan]], [1, 2]), r"axes\[0\] .* NaN"),
        (lambda: sh.Grid(np.meshgrid([0, 1], [0, 1]), np.eye(2)), r"axes\[0\] must be a flat"),
        (lambda: sh.Grid([[0, 1]], [1, np.nan]), "values .* NaN"),
        (lambda: sh.Grid([[0, 1], [0, 1, 2]], np.ones((3, 2))), "values .* transpose"),
        (lambda: sh.Grid([[0, 1]], [1, 2], method="sinc"), "method must be"),
        (lambda: sh.Grid([[0, 1]], [1, 2], outside="zero"), "outside must be"),
        (lambda: sh.Grid([[0, 1]], [1, 2])(1.01), "does not cover"),
        (lambda: sh.Wave(SQUARE, f=sh.Grid([[0, 1], [0, 0.999]], np.eye(2))), "f: .* not cover"),
        (lambda: sh.Wave(SQUARE, f=sh.Grid([[0, 1]], [1, 2])), "f: .* 1 axes"),
        (lambda: sh.Samples([1, 0], [1, 2]), "times must be sorted"),
        (lambda: sh.Samples([0, 0], [1, 2]), "times must be sorted"),
        (lambda: sh.Samples([0], [1]), "times .* at least two"),
        (lambda: sh.Samples([0, 1], [1, 2, 3]), "values .* 2 times"),
        (lambda: sh.Samples([0, 1], [1, np.inf]), "values .* infinity"),
        (lambda: sh.Wave(SQUARE, a=SIGNAL), "a must not depend on time"),
        (
            lambda: sh.Wave(SQUARE, sources=sh.PointSource((0, 0), sh.Samples([0, 1], np.eye(2)))),
            "sources: .* one value",
        ),
    ],
)
def test_refusals(make, message):
    with pytest.raises(ValueError, match=message):
        make()
