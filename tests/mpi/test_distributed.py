"""Runs on several ranks of this machine. ``make test-mpi`` sets up what they need."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from samples import ROOT
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLPUnstructuredGridReader

PROGRAMS = ROOT / "tests/mpi/programs.py"
if not (shutil.which("mpiexec") and all(map(find_spec, ("petsc4py", "mpi4py", "pymetis")))):
    assert not os.environ.get("REQUIRE_MPI"), "MPI or PETSc is missing"
    pytest.skip("needs MPI and PETSc", allow_module_level=True)
programs = runpy.run_path(PROGRAMS)

OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def launch(ranks, function, folder, *options, succeeds=True):
    command = ["mpiexec", "-n", str(ranks), sys.executable, PROGRAMS, function, folder, *options]
    environment = (
        os.environ | OPEN_MPI | {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "tests")))}
    )
    result = subprocess.run(
        command, env=environment, capture_output=True, text=True, timeout=120, check=False
    )
    assert (result.returncode == 0) == succeeds, result.stdout + result.stderr
    return result.stdout + result.stderr


def reports(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.glob("rank*.json"))]


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks_agree_with_the_serial_run(ranks, tmp_path):
    launch(ranks, "all_cases", tmp_path)
    assert len(reports(tmp_path)) == ranks
    for name in programs["CASES"]:
        serial = programs["solve"](name)
        for report in reports(tmp_path):
            np.testing.assert_allclose(report[name], programs["results"](serial), atol=1e-8, rtol=0)
        if ranks > 1:
            reader = vtkXMLPUnstructuredGridReader()
            reader.SetFileName(
                tmp_path / re.findall('file="(.*?)"', (tmp_path / f"{name}.pvd").read_text())[-1]
            )
            reader.Update()
            grid, mesh = reader.GetOutput(), serial.problem.mesh
            assert (reader.GetNumberOfPieces(), grid.GetNumberOfCells()) == (ranks, mesh.nelements)
            x = vtk_to_numpy(grid.GetPoints().GetData()).T[: mesh.dim()]
            np.testing.assert_allclose(
                vtk_to_numpy(grid.GetPointData().GetArray("u")), serial(x), atol=1e-8
            )


def test_a_checkpoint_serves_another_number_of_ranks(tmp_path):
    launch(2, "first_half", tmp_path)
    assert len(np.load(tmp_path / "run.npz")["times"]) == 5
    shutil.copy(tmp_path / "run.npz", tmp_path / "copy.npz")
    launch(3, "second_half", tmp_path)
    whole = programs["solve"]("hall")
    alone = programs["solve"]("hall", checkpoint=programs["sh"].Checkpoint(tmp_path / "copy.npz"))
    for values in (*reports(tmp_path), programs["results"](alone)):
        np.testing.assert_allclose(values, programs["results"](whole), atol=1e-8, rtol=0)
    assert (tmp_path / "run.pvd").read_text().count(".pvtu") == 4 * len(whole.times) - 3


def test_a_transport_checkpoint_holds_the_state_of_the_whole_mesh(tmp_path):
    launch(2, "two_more_slabs", tmp_path)
    launch(3, "two_more_slabs", tmp_path)
    assert len(np.load(tmp_path / "run.npz")["times"]) == 5
    checkpoint = programs["sh"].Checkpoint(tmp_path / "run.npz")
    resumed = programs["results"](programs["solve"]("turning", steps=6, checkpoint=checkpoint))
    whole = programs["results"](programs["solve"]("turning", steps=6))
    np.testing.assert_allclose(resumed, whole, atol=1e-8, rtol=0)


def test_petscs_options_reach_the_solver(tmp_path):
    assert "type: bcgs" in launch(2, "first_half", tmp_path, "-ksp_type", "bcgs", "-ksp_view")
    options = "-ksp_max_it", "1", "-pc_type", "none"
    assert "did not converge" in launch(2, "all_cases", tmp_path, *options, succeeds=False)


def test_one_process_serves_weighted_galerkin_and_tiny_data(tmp_path):
    launch(1, "scaled", tmp_path)
    np.testing.assert_allclose(reports(tmp_path), np.zeros((1, 4)), atol=1e-8)


def test_an_error_on_one_rank_is_raised_on_all(tmp_path):
    launch(3, "errors", tmp_path)
    expected = ["SolverError.*f is not finite", "v0 is not finite", "only here", "outside the mesh"]
    assert len(reports(tmp_path)) == 3
    for messages in reports(tmp_path):
        for message, pattern in zip(
            messages, expected + ["does not run distributed"] * 6, strict=True
        ):
            assert re.search(pattern, message)


@pytest.mark.parametrize(
    ("function", "message"), [("uncaught", "only here"), ("alone", "the same calls")]
)
def test_no_rank_is_left_waiting(function, message, tmp_path):
    assert message in launch(2, function, tmp_path, succeeds=False)
