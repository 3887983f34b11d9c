"""The fast slab solve against the scheme as it is written: one dense system a slab."""

import numpy as np
import pytest
import skfem
from numpy.polynomial import Legendre
from samples import PlaneWave, curved, irregular
from skfem.helpers import dot, grad

import skfem_hyperbolic as sh


def density(x):
    return 1 + 0.5 * x[0]


def stiffness(x):
    return 2 - x[-1] ** 2


def source(x, t):
    return np.cos(x[0]) * (1 + t)


def coupled_run(mesh, start, p, q, delta, times, damping, g):
    """Tests with g + δ(g_t − A*g) in the energy product; "left" is Dirichlet, "right" absorbs."""
    element = sh.ElementLobatto(mesh, p)
    basis = skfem.Basis(mesh, element, quadrature=element.quadrature(2 * p + 2))
    side = skfem.FacetBasis(mesh, element, facets="right", intorder=2 * p + 2)

    def matrix(form, where=basis):
        return skfem.BilinearForm(form).assemble(where).toarray()

    M = matrix(lambda u, v, w: density(w.x) * u * v)
    K = matrix(lambda u, v, w: stiffness(w.x) * dot(grad(u), grad(v)))
    C = matrix(lambda u, v, w: damping(w.x) * u * v)
    C += matrix(lambda u, v, w: np.sqrt(density(w.x) * stiffness(w.x)) * u * v, side)
    fixed = basis.get_dofs("left").all()
    free = basis.complement_dofs(fixed)
    n, zero = basis.N, np.zeros_like(M)
    inverse = np.zeros_like(M)
    inverse[np.ix_(free, free)] = np.linalg.inv(M[np.ix_(free, free)])
    E = np.block([[K, zero], [zero, M]])
    EA = np.block([[zero, -K], [K, C]])
    minus_adjoint = np.block([[zero, -np.eye(n)], [inverse @ K, -inverse @ C]])
    known = np.tile(np.isin(np.arange(2 * n) % n, fixed), q + 1)
    radau = (Legendre.basis(q + 1) - Legendre.basis(q)).roots().real
    nodes, weights = np.polynomial.legendre.leggauss(q + 2)
    state = np.concatenate([start.u, start.v])
    for t0, k in zip(times, np.diff(times), strict=False):
        modes = [Legendre.basis(i, [t0, t0 + k]) for i in range(q + 1)]
        t, dt = t0 + k * (nodes + 1) / 2, k * weights / 2
        phi, slope = np.array([m(t) for m in modes]), np.array([m.deriv()(t) for m in modes])
        bottom, tested = np.array([m(t0) for m in modes]), (phi + delta * slope) * dt
        lhs = np.kron(tested @ slope.T + np.outer(bottom, bottom), E) + np.kron(tested @ phi.T, EA)
        lhs += delta * np.kron((phi * dt) @ slope.T, minus_adjoint.T @ E)
        lhs += delta * np.kron((phi * dt) @ phi.T, minus_adjoint.T @ EA)
        form = skfem.LinearForm(lambda v, w: source(w.x, w.t) * v)
        F = np.array([np.append(np.zeros(n), form.assemble(basis, t=s)) for s in t])
        rhs = np.outer(bottom, E @ state) + tested @ F + delta * (phi * dt) @ F @ minus_adjoint

        w = np.zeros((q + 1, 2 * n))
        at = t0 + k * (radau + 1) / 2
        data = np.array([g(element.locations(mesh)[:, fixed], s) for s in at])
        w[:, fixed] = np.linalg.solve(np.array([m(at) for m in modes]).T, data)
        jump = np.outer(bottom, bottom @ w[:, fixed] - state[fixed])
        w[:, n + fixed] = np.linalg.solve(
            (phi * dt) @ phi.T, (phi * dt) @ slope.T @ w[:, fixed] + jump
        )
        w, rhs = w.ravel(), rhs.ravel()
        w[~known] = np.linalg.solve(lhs[np.ix_(~known, ~known)], (rhs - lhs @ w)[~known])
        state = w.reshape(q + 1, -1).sum(axis=0)
    return state


@pytest.mark.parametrize("delta", [0.0, 1e-8, 0.003])
@pytest.mark.parametrize("damping", [lambda x: 0.5 * density(x), lambda x: 3 * x[0] ** 2])
@pytest.mark.parametrize(
    ("mesh", "p", "q"),
    [
        (irregular("line", 5), 1, 0),
        (irregular("line", 3), 5, 9),
        (irregular("triangle", 2), 4, 2),
        (curved("quadrilateral", 2), 3, 3),
        (irregular("hexahedron", 1), 2, 1),
    ],
)
def test_fast_solve_agrees_with_the_coupled_slab(mesh, p, q, delta, damping):
    wave = PlaneWave(mesh.dim())
    boundary = dict.fromkeys(mesh.boundaries, sh.Neumann())
    boundary |= {"left": sh.Dirichlet(wave.u), "right": sh.Absorbing()}
    problem = sh.Wave(
        mesh,
        a=stiffness,
        density=density,
        damping=damping,
        f=source,
        u0=wave.u,
        v0=wave.v,
        boundary=boundary,
    )
    times = np.array([0.2, 0.3, 0.55, 0.65])
    solution = sh.solve(problem, sh.StreamlineDiffusion(p, q, delta=delta), times=times)
    expected = coupled_run(mesh, solution.snapshot(0.2), p, q, delta, times, damping, wave.u)
    last = solution.snapshot()
    np.testing.assert_allclose(np.append(last.u, last.v), expected, rtol=0, atol=1e-9)
    assert solution.stats.factorizations == 2
