"""Tables of errors and orders."""

import csv
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from samples import uniform

import skfem_hyperbolic as sh


def exact(x, t):
    return np.sin(2 * np.pi * (x[0] - t))


def ring(cells):
    return sh.Transport(uniform("line", cells), 1, u0=exact, periodic=True)


def test_orders_in_h_do_not_depend_on_how_meshes_are_counted():
    method, options = sh.WeightedGalerkin(), {"t_end": 0.3, "exact": exact}
    table = sh.convergence(ring, method, [16, 32, 64], **options)
    solution = sh.solve(ring(64), method, t_end=0.3)
    assert (table.errors[-1], table.unknowns[-1]) == (
        solution.error(exact),
        solution.stats.unknowns,
    )
    assert np.isnan(table.orders[0])
    assert table.orders[1:] == pytest.approx(2, abs=0.02)
    levels = sh.convergence(lambda n: ring(16 * 2**n), method, range(3), **options)
    np.testing.assert_allclose(levels.orders, table.orders)
    assert "order in h" in str(table)
    assert len(str(table).splitlines()) == 4


@pytest.mark.parametrize("norm", ["L2", "L2L2"])
def test_orders_in_k_against_the_finest_run(norm):
    method = sh.WeightedGalerkin(stepper="crank-nicolson")
    table = sh.convergence(ring(8), method, [3, 4, 7], t_end=0.5, steps=lambda n: 2**n, norm=norm)
    assert table.orders[1] == pytest.approx(2, abs=0.06)
    assert np.isnan([table.errors[2], table.orders[2]]).all()
    assert "order in k" in str(table)


def test_degrees_and_fields():
    problem = sh.Wave(uniform("line", 2), u0=lambda x: np.sin(np.pi * x[0]))
    table = sh.convergence(
        problem,
        lambda p: sh.StreamlineDiffusion(p, p),
        [2, 4, 8],
        t_end=0.5,
        exact=lambda x, t: -np.pi * np.sin(np.pi * x[0]) * np.sin(np.pi * t),
        field="v",
    )
    assert table.errors[-1] < 1e-7
    assert table.orders[2] > table.orders[1] > 4


def test_an_error_of_zero_has_no_order():
    problem, method = sh.Transport(uniform("line", 2), 1), sh.WeightedGalerkin()
    table = sh.convergence(problem, method, [1, 2], t_end=1.0, steps=int, exact=0)
    assert np.isnan(table.orders).all()
    plt.close(table.plot().figure)


def test_files_and_plots_keep_text_as_text(tmp_path):
    name = '=1+1, "$a_$"'
    table = sh.convergence(ring, sh.WeightedGalerkin(), [4, 8, 16], t_end=0.1, name=name)
    table.save(tmp_path / "new" / "table.csv")
    with open(tmp_path / "new" / "table.csv", newline="", encoding="utf-8") as file:
        headings, *rows = csv.reader(file)
    assert headings == ["'" + name, "L2 error", "order in h", "unknowns", "seconds"]
    assert [row[:2] for row in rows[1:]] == [["8", repr(table.errors[1].item())], ["16", ""]]
    ax = table.plot(label="_$b_$")
    ax.figure.canvas.draw()
    assert (ax.get_xlabel(), ax.get_legend().get_texts()[0].get_text()) == (name, "_$b_$")
    np.testing.assert_equal(table.plot(against="unknowns").lines[0].get_xdata(), table.unknowns[:2])
    plt.close("all")
    with pytest.raises(ValueError, match="csv"):
        table.save(tmp_path / "table.txt")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"resolutions": 8}, "sequence"),
        ({"resolutions": [8]}, "two"),
        ({"resolutions": [8, 4]}, "coarse to fine"),
        ({"problem": ring(4)}, "nothing depends"),
        ({"method": lambda n: sh.WeightedGalerkin() if n == 4 else None}, "method"),
        ({"steps": lambda n: 8 - n}, "steps"),
        ({"norm": "H1"}, "norm"),
        ({"exact": "sin"}, "exact"),
        ({"t_end": -1}, "t_end"),
    ],
)
def test_bad_input_is_refused_before_any_run(changes, message, monkeypatch):
    monkeypatch.setattr("skfem_hyperbolic.api.convergence.solve", None)
    arguments = {"problem": ring, "method": sh.WeightedGalerkin(), "resolutions": [4, 8]}
    with pytest.raises((ValueError, TypeError), match=message):
        sh.convergence(**arguments | {"t_end": 1.0} | changes)


def test_importing_loads_no_matplotlib():
    code = "import sys, skfem_hyperbolic; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)
