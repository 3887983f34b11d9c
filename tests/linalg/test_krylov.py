import numpy as np
import pytest
from scipy.sparse import csr_array

from skfem_hyperbolic.linalg.backend import Structure
from skfem_hyperbolic.linalg.krylov import conjugate_gradients, gmres
from skfem_hyperbolic.linalg.pencils import SparsePencil
from skfem_hyperbolic.methods.protocol import Context
from skfem_hyperbolic.methods.schemes.shifted import ShiftedSystems
from skfem_hyperbolic.slabs.shifts import decouple
from skfem_hyperbolic.slabs.timebasis import time_basis

SCALES = [0.0, 1e-300, 1e-170, 1.0, 1e170, 1e300]


def random_system(unit):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(12, 12))
    return 20 * np.eye(12) + unit * noise, unit * rng.normal(size=(12, 3))


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("unit", [1, 1j])
def test_gmres_solves_loads_of_any_scale_and_shape(scale, unit):
    matrix, x = random_system(unit)
    counts = []
    load = scale * matrix @ x
    found = gmres(matrix.dot, load, tolerance=1e-13, restart=5, cycles=20, count=counts.append)
    np.testing.assert_allclose(found, scale * x, rtol=0, atol=1e-11 * scale)
    assert (sum(counts) > 0) == (scale > 0)


@pytest.mark.parametrize("scale", SCALES)
@pytest.mark.parametrize("unit", [1, 1j])
def test_conjugate_gradients_solve_loads_of_any_scale(scale, unit):
    matrix, x = random_system(unit)
    matrix = matrix + matrix.T
    load = scale * matrix @ x[:, 0]
    found = conjugate_gradients(matrix.dot, np.copy, load, tolerance=1e-13, iterations=30)
    np.testing.assert_allclose(found, scale * x[:, 0], rtol=0, atol=1e-11 * scale)


def test_failure_gives_none():
    matrix, x = random_system(1)
    assert gmres(matrix.dot, x, tolerance=1e-13, restart=2, cycles=1) is None
    assert gmres(matrix.dot, np.nan * x, tolerance=1e-13, restart=20, cycles=1) is None
    symmetric = (matrix + matrix.T).dot
    assert conjugate_gradients(symmetric, np.copy, x[:, 0], tolerance=1e-13, iterations=2) is None


@pytest.mark.parametrize("degree", [0, 1, 4])
@pytest.mark.parametrize("way", ["direct", "iterative"])
def test_shifted_systems_agree_with_the_coupled_slab(degree, way):
    operator, _ = random_system(1)
    mass = np.diag(np.linspace(1, 2, 12))
    load = np.random.default_rng(1).normal(size=(12, degree + 1))
    length = 0.1
    shifts = decouple(degree, 0.0)
    context = Context(linear_solver=way)
    pencil = SparsePencil([csr_array(operator), csr_array(mass)], Structure(np.ones(12, bool), 1))
    systems = ShiftedSystems(pencil, 1, shifts, length, context)
    modes = systems.modes(systems.solve([(load, shifts.load.T)]))
    rates = modes @ time_basis(degree).upwind.T / length
    np.testing.assert_allclose(mass @ rates + operator @ modes, load, atol=1e-8)
    assert context.stats.factorizations == 1
