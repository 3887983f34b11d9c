"""Nothing depends on the widths of a machine's numbers, its console or its threads."""

import ast
import os
import re
import subprocess
import sys
from math import comb, factorial

import numpy as np
import pytest
import skfem
from samples import ROOT

import skfem_hyperbolic as sh
from skfem_hyperbolic.methods.spectral.conversion import _ratios
from skfem_hyperbolic.slabs.shifts import decouple
from skfem_hyperbolic.slabs.timebasis import time_basis


def test_no_source_needs_more_than_double_precision():
    for path in (ROOT / "skfem_hyperbolic").rglob("*.py"):
        assert not re.search("long ?double|float(96|128)|complex256", path.read_text("utf-8")), path


@pytest.mark.parametrize("degree", range(11))
def test_a_galerkin_slab_is_the_pade_approximant(degree):
    def polynomial(m, n, z):
        return sum(comb(m, j) * factorial(m + n - j) * z**j for j in range(m + 1))

    shifts = decouple(degree, 0.0)
    residues = shifts.modes @ time_basis(degree).top * shifts.jump
    for z in 0.0, 0.5, 3.0:
        exact = polynomial(degree, degree + 1, -z) / polynomial(degree + 1, degree, z)
        assert abs((residues / (z + shifts.rates)).real.sum() - exact) < 1e-15 * 4**degree


def test_the_gamma_ratios_are_exact_to_round_off():
    orders = [*range(70), 1000, 4999]
    exact = [comb(2 * z, z) / 4**z for z in orders]
    np.testing.assert_allclose(_ratios(5000)[orders], exact, rtol=5e-16)


OVERLAPPING_RUNS = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from skfem_hyperbolic.linalg.workers import Workers

def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

before = counts()
threads = [ThreadPoolExecutor(1), ThreadPoolExecutor(1)]
for leaving in (0, 1), (1, 0):
    runs = [Workers().running(), Workers().running()]
    for thread, run in zip(threads, runs):
        thread.submit(run.__enter__).result()
    for index in leaving:
        assert threads[index].submit(counts).result() <= {1}
        threads[index].submit(runs[index].__exit__, None, None, None).result()
    assert counts() == threads[0].submit(counts).result() == before
"""


@pytest.mark.slow
def test_overlapping_runs_leave_blas_as_they_found_it():
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", OVERLAPPING_RUNS], env=environment, check=True)


def test_iterations_take_a_tiny_load():
    problem = sh.Transport(skfem.MeshTri().refined(2), np.ones(2), u0=lambda x: 1e-170 * x.prod(0))
    direct, iterative = (
        sh.solve(problem, sh.StreamlineDiffusion(2, 1), t_end=0.2, steps=2, linear_solver=way)
        for way in ("direct", "iterative")
    )
    np.testing.assert_allclose(iterative.snapshot().u, direct.snapshot().u, rtol=0, atol=1e-178)


def test_examples_print_what_any_console_shows():
    for path in ROOT.glob("examples/*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "print":
                assert ast.unparse(node).isascii(), path
