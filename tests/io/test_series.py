"""Time series: what is written when, and what survives."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from exact_runs import ExactRun, exact_run, shuffled_geometry
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import skfem_hyperbolic as sh
from skfem_hyperbolic.io import series
from skfem_hyperbolic.io.atomic import atomic_write
from skfem_hyperbolic.io.series import SeriesWriter, save_series

LINE = shuffled_geometry("line")
RUN = exact_run(LINE, lambda x, t: x[0] + t)


def constant(value, times=(0.0, 1.0)):
    return exact_run(LINE, lambda x, t: value + 0 * x[0], times=times)


def entries(path):
    found = ElementTree.parse(path).iter("DataSet")
    return {float(entry.get("timestep")): path.parent / entry.get("file") for entry in found}


def read(file):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(file))
    reader.Update()
    grid = reader.GetOutput()
    return vtk_to_numpy(grid.GetPoints().GetData()), vtk_to_numpy(grid.GetPointData().GetScalars())


def contents(folder):
    return {file: file.is_file() and file.read_bytes() for file in folder.rglob("*")}


def march(writer, run):
    writer.start(run.frame(run.times[0]))
    for slab in run.parts:
        writer.observe(slab)
    writer.close()


@pytest.mark.parametrize("name", ["run.pvd", "salle d'été & <b> [1].PVD"])
def test_a_moved_folder_opens_with_exact_times(name, tmp_path):
    times = [0.0, 1e-300, 1 / 3, 0.5, np.nextafter(0.5, 0), 1.0]
    march(SeriesWriter(tmp_path / "out" / "deep" / name, np.sort(times)), RUN)
    (tmp_path / "out" / "deep").rename(tmp_path / "moved")
    frames = entries(tmp_path / "moved" / name)
    assert list(frames) == sorted(times)
    for t, file in frames.items():
        points, values = read(file)
        assert values == pytest.approx(points[:, 0] + t)


def test_solve_and_save_write_the_same_series(tmp_path):
    problem = sh.Wave(LINE.mesh, u0=lambda x: np.sin(np.pi * x[0]))
    live, later = tmp_path / "live.pvd", tmp_path / "later.pvd"
    solution = sh.solve(problem, sh.StreamlineDiffusion(8, 6), t_end=1.0, steps=3, output=live)
    solution.save(later)
    assert list(entries(live)) == list(entries(later))
    for t, file in entries(live).items():
        points, values = read(file)
        assert values == pytest.approx(np.sin(np.pi * points[:, 0]) * np.cos(np.pi * t), abs=1e-5)
        assert file.read_bytes() == entries(later)[t].read_bytes()


def test_frames_appear_as_the_run_passes_them(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    writer, path = SeriesWriter("run.pvd", np.array([0.25, 0.5, 0.75])), tmp_path / "run.pvd"
    monkeypatch.chdir(tmp_path.parent)
    writer.start(RUN.frame(0.0))
    assert entries(path) == {}
    writer.observe(RUN.parts[0])
    assert list(entries(path)) == [0.25, 0.5]


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e9])
def test_a_slab_end_takes_the_value_from_below(unit, tmp_path):
    ends = unit * np.array([0, 0.3, 0.6])
    run = ExactRun(constant(1, ends[:2]).parts + constant(2, ends[1:]).parts)
    times = np.array([np.nextafter(ends[1], np.inf), 0.300001 * unit, ends[2] * (1 + 3e-16)])
    march(SeriesWriter(tmp_path / "run.pvd", times), run)
    assert [read(file)[1][0] for file in entries(tmp_path / "run.pvd").values()] == [1, 2, 2]


def test_frames_with_different_meshes(tmp_path):
    meshes = [shuffled_geometry("triangle", cells=cells) for cells in (2, 3)]
    runs = [exact_run(g, lambda x, t: x[0] * x[1], times=(i, i + 1)) for i, g in enumerate(meshes)]
    save_series(ExactRun(runs[0].parts + runs[1].parts), tmp_path / "run.pvd", frames=3)
    frames = [read(file) for file in entries(tmp_path / "run.pvd").values()]
    assert [len(values) for _, values in frames] == [25, 25, 49]
    for points, values in frames:
        assert values == pytest.approx(points[:, 0] * points[:, 1])


def test_a_new_series_removes_stale_frames_and_nothing_else(tmp_path):
    path, folder = tmp_path / "run.pvd", tmp_path / "run_frames"
    save_series(RUN, path, frames=5)
    (folder / "notes.txt").write_text("mine")
    (folder / "frame_000077.vtu").write_text("mine")
    (folder / "frame_000001 copy.vtu").write_bytes((folder / "frame_000001.vtu").read_bytes())
    before = contents(tmp_path)
    writer = SeriesWriter(path, np.array([0.0, 1.0]))
    assert contents(tmp_path) == before
    march(writer, RUN)
    stale = {folder / f"frame_00000{index}.vtu" for index in (2, 3, 4)}
    assert set(contents(tmp_path)) == set(before) - stale
    with pytest.raises(ValueError, match=r"overwrite.*frame_000077"):
        SeriesWriter(path, np.linspace(0, 1, 100))


def test_the_index_of_a_long_run_is_complete_when_closed(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "_INDEX_LAG", 3)
    march(SeriesWriter(tmp_path / "run.pvd", np.arange(40) / 20), RUN)
    assert len(entries(tmp_path / "run.pvd")) == 21


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("run.vtk", "must end in .pvd"),
        ("folder.pvd", "is a directory"),
        ("taken_frames/new/run.pvd", "is not a folder"),
        ("taken.pvd", "is not a folder"),
        ("new/" + "x" * 250 + ".pvd", "cannot be written"),
        ("nul\0.pvd", "cannot be written"),
        ("bell\a.pvd", "cannot"),
    ],
)
def test_bad_paths_are_refused_without_a_trace(name, message, tmp_path):
    (tmp_path / "folder.pvd").mkdir()
    (tmp_path / "taken_frames").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        SeriesWriter(tmp_path / name, RUN.times)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("path", [3, None, b"run.pvd"])
def test_a_path_must_be_text(path):
    with pytest.raises(TypeError, match="output path"):
        SeriesWriter(path, RUN.times)


def test_atomic_write_is_all_or_nothing(tmp_path):
    path, plain = tmp_path / "file", tmp_path / "plain"
    plain.touch()
    with atomic_write(path) as file:
        file.write(b"first")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write(b"second")
        raise KeyboardInterrupt
    assert contents(tmp_path) == {path: b"first", plain: b""}
    assert path.stat().st_mode == plain.stat().st_mode


def runs_in(path):
    """The constants in the frames that the index names, each of which must be whole."""
    return {float(meshio.read(file).point_data["u"][0]) for file in entries(path).values()}


def test_the_index_is_of_one_run_after_every_change_on_disk(tmp_path, monkeypatch):
    path, seen = tmp_path / "run.pvd", []
    save_series(constant(1), path, frames=4)
    for name in "replace", "unlink":

        def checked(*args, change=getattr(os, name), **options):  # noqa: B008
            change(*args, **options)
            seen.append(runs_in(path))

        monkeypatch.setattr(os, name, checked)
    save_series(constant(2), path, frames=3)
    assert seen[-1] == {2}
    assert all(len(runs) <= 1 for runs in seen)


ENDLESS = """
import sys
from exact_runs import exact_run, shuffled_geometry
from skfem_hyperbolic.io.series import save_series

run = exact_run(shuffled_geometry("triangle", cells=20), lambda x, t: 2 + 0 * x[0])
save_series(run, sys.argv[1], frames=20000)
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_killed_run_leaves_a_valid_series(tmp_path):
    path = tmp_path / "run.pvd"
    save_series(constant(1), path, frames=3)
    clean = set(contents(tmp_path))
    command = [sys.executable, "-c", ENDLESS, str(path)]
    with subprocess.Popen(command, cwd=Path(__file__).parents[1]) as process:
        try:
            deadline = time.monotonic() + 60
            while len(entries(path)) < 8 and process.poll() is None and time.monotonic() < deadline:
                time.sleep(0.01)
        finally:
            process.kill()
    assert process.returncode == -signal.SIGKILL
    assert len(entries(path)) >= 8
    assert runs_in(path) == {2}
    save_series(constant(1), path, frames=3)
    assert set(contents(tmp_path)) == clean
