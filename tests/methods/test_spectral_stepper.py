"""The stepper of the semi-discrete methods, on a small system with a known solution."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.linalg import aslinearoperator

from skfem_hyperbolic.methods.protocol import Context
from skfem_hyperbolic.methods.semidiscrete import LinearSystem, Operators, SemidiscreteStepper

KINDS = {"dense": np.asarray, "sparse": csr_array, "free": aslinearoperator}


class Chain(LinearSystem):
    """u_i = sin(t + i), with the first unknown fixed."""

    outputs = None

    def __init__(self, kind, steady, size=6):
        self.kind, self.steady, self.size = KINDS[kind], steady, size

    def exact(self, times, phase=0.0):
        return np.sin(np.add.outer(np.arange(self.size), times) + phase)

    def matrices(self, t):
        up, wobble = np.eye(self.size, k=1), 0 if self.steady else 0.3 * np.sin(t)
        return np.eye(self.size) + (up + up.T) * (1 + wobble) / 5, (up - up.T) * (1 - wobble)

    def operators(self, t):
        return Operators(*map(self.kind, self.matrices(t)))

    def preconditioner(self, t):
        return Operators(csr_array(np.eye(self.size)), csr_array((self.size, self.size)))

    def load(self, times):
        columns = [np.hstack(self.matrices(t)) @ self.rate_and_value(t) for t in times]
        return np.column_stack(columns)

    def rate_and_value(self, t):
        return np.concatenate([self.exact(t, np.pi / 2), self.exact(t)])

    def fixed(self, t0, t1):
        return np.array([0])

    def held(self, fixed, times):
        return self.exact(times)[fixed]

    def initial(self, times):
        return self.exact(times[0])

    def energy(self, u):
        return u @ u / 2

    def suggested_steps(self, t0, t1, time_degree):
        return 1


def error(system, degree, name, steps):
    stepper = SemidiscreteStepper(system, degree, name, Context())
    state = stepper.resume(0.0, system.exact(0.0))
    for t in np.linspace(0, 2, steps + 1)[1:]:
        state = stepper.advance(state, t)[1]
    return np.abs(stepper.export(state) - system.exact(2.0)).max()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("steady", [True, False])
@pytest.mark.parametrize(
    ("degree", "name", "order"), [(0, "slab", 1), (2, "slab", 5), (4, "crank-nicolson", 2)]
)
def test_orders(kind, steady, degree, name, order):
    coarse, fine = (error(Chain(kind, steady), degree, name, steps) for steps in (8, 16))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.25)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("steady", [True, False])
def test_highest_degree(kind, steady):
    assert error(Chain(kind, steady, 60), 9, "slab", 2) < 1e-10
