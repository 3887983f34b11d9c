"""What plots and animations show, against formulas."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import skfem
from exact_runs import MESHES, exact_run, shuffled_geometry, stretching
from matplotlib.animation import FuncAnimation
from PIL import Image

import skfem_hyperbolic as sh
from skfem_hyperbolic.space.geometry import Geometry
from skfem_hyperbolic.visuals.animation import animate
from skfem_hyperbolic.visuals.plots import plot, plot_spacetime
from skfem_hyperbolic.visuals.sampling import Slice, Surface
from skfem_hyperbolic.visuals.sections import middle


@pytest.fixture(autouse=True)
def silent(capsys, monkeypatch):
    monkeypatch.setattr(plt, "show", lambda *args, **options: pytest.fail("show() was called"))
    yield
    plt.close("all")
    assert capsys.readouterr() == ("", "")


def wave(x, t):
    return (1 + t) * np.sin(5 * x[0] - 3 * t) * np.cos(2 * x[1:]).prod(axis=0)


def colours_at(ax, points):
    """The RGB colours that are drawn at the points ``(2, n)``."""
    ax.figure.canvas.draw()
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())[::-1] / 255
    column, row = ax.transData.transform(points.T).astype(int).T
    return pixels[row, column, :3]


def area(samples):
    corners = samples.points[:, samples.triangles]
    return np.abs(np.linalg.det((corners[:, :, 1:] - corners[:, :, :1]).swapaxes(0, 1))).sum() / 2


def test_a_curve_runs_from_left_to_right():
    _, given = plt.subplots()
    ax = plot(exact_run(shuffled_geometry("line", cells=6), wave), t=0.25, ax=given)
    x, y = ax.lines[0].get_data()
    assert ax is given
    assert (x[0], x[-1]) == pytest.approx((0, 1))
    assert -1e-15 < np.diff(x).min() <= np.diff(x).max() < 0.01
    assert y == pytest.approx(wave(x[None], 0.25))
    assert (ax.get_title(), ax.get_ylabel()) == ("t = 0.25", "u")


def test_a_curve_does_not_bridge_a_gap():
    mesh = skfem.MeshLine1(np.array([[0.0, 1, 2, 3]]), np.array([[0, 2], [1, 3]]))
    assert np.isnan(plot(exact_run(Geometry(mesh), wave)).lines[0].get_ydata()).sum() == 1


@pytest.mark.parametrize("name", list(MESHES)[1:])
@pytest.mark.parametrize("curved", [False, True])
def test_the_drawn_colours_are_those_of_the_field(name, curved, monkeypatch):
    monkeypatch.setattr("skfem_hyperbolic.visuals.plots._SAMPLES", 60_000)
    geometry = shuffled_geometry(name, curved)
    ax = plot(exact_run(geometry, wave, degree=6))
    artist = ax.collections[0]
    x = np.random.default_rng(0).uniform(0.1, 0.9, (geometry.dim, 200))
    if geometry.dim == 3:
        x[2] = float(ax.get_title().split("z = ")[1])
    assert colours_at(ax, x[:2]) == pytest.approx(artist.to_rgba(wave(x, 1))[:, :3], abs=0.1)
    assert artist.norm.vmin == -artist.norm.vmax
    assert ax.get_aspect() == 1
    assert artist.colorbar.ax.get_ylabel() == "u"


@pytest.mark.parametrize("kind", [skfem.MeshTet, skfem.MeshHex])
@pytest.mark.parametrize("offset", [0, 1e6 + 0.1])
def test_a_slice_along_faces_is_covered_once(kind, offset):
    geometry = Geometry(kind.init_tensor(*[offset + np.linspace(0, 1, 7)] * 3))
    assert area(Slice(geometry, 2, 5000, np.full(3, offset + 0.5))) == pytest.approx(1)


def test_a_mesh_with_nothing_in_the_middle_is_sliced_elsewhere():
    mesh = skfem.MeshHex() + skfem.MeshHex().translated((0, 0, 3))
    assert middle(Geometry(mesh), 2) == pytest.approx(0.5)


def test_sampling_is_bounded_on_a_large_mesh():
    samples = Surface(Geometry(skfem.MeshTri().refined(6)), 20, 40_000)
    assert len(samples.triangles) <= 40_000
    assert area(samples) == pytest.approx(1)


def test_a_vector_is_drawn_by_its_magnitude():
    run = exact_run(shuffled_geometry("triangle"), {"u": wave, "$flow^$": lambda x, t: -x})
    ax = plot(run, field="$flow^$")
    ax.figure.canvas.draw()
    assert ax.collections[0].get_clim() == pytest.approx((0, np.sqrt(2)))
    assert ax.collections[0].colorbar.ax.get_ylabel() == "|$flow^$|"


def test_a_zero_field_has_the_colour_of_zero():
    ax = plot(exact_run(shuffled_geometry("triangle"), lambda x, t: 0 * x[0]))
    assert ax.collections[0].norm(0) == 0.5


@pytest.mark.parametrize("function", [plot, plot_spacetime, animate])
def test_an_unknown_field_is_refused_before_a_figure_opens(function):
    with pytest.raises(ValueError, match=r"'u', 'v'.*'w'"):
        function(exact_run(shuffled_geometry("line"), {"u": wave, "v": wave}), field="w")
    assert not plt.get_fignums()


def spacetime_data(ax):
    artist = ax.collections[0]
    corners = np.asarray(artist.get_coordinates())
    x, t = ((corners[1:, 1:] + corners[:-1, :-1]) / 2).transpose(2, 0, 1)
    return x, t, artist.get_array()


@pytest.mark.parametrize("name", ["line", "triangle", "hexahedron"])
def test_spacetime_along_the_middle(name, monkeypatch):
    monkeypatch.setattr("skfem_hyperbolic.visuals.plots._ROWS", (20, 20))
    geometry = shuffled_geometry(name)
    x, t, values = spacetime_data(plot_spacetime(exact_run(geometry, wave)))
    assert not np.ma.is_masked(values)
    assert np.allclose(values, wave(np.array([x] + [0 * x + 0.5] * (geometry.dim - 1)), t), 0, 1e-3)


def test_spacetime_follows_a_moving_mesh():
    x, t, values = spacetime_data(
        plot_spacetime(exact_run(stretching(shuffled_geometry("line")), wave))
    )
    assert np.allclose(x[:, -1], 1 + t[:, -1] ** 2 / 2, atol=5e-3)
    assert np.allclose(values, wave(x[None], t), atol=1e-2)


def test_spacetime_leaves_a_hole_blank():
    mesh = skfem.MeshQuad.init_tensor(*[np.arange(4.0)] * 2).remove_elements(np.array([4]))
    x, _, values = spacetime_data(plot_spacetime(exact_run(Geometry(mesh), wave)))
    assert (values.mask == (abs(x - 1.5) < 0.5)).all()


@pytest.mark.parametrize("name", ["line", "triangle", "tetrahedron"])
@pytest.mark.parametrize("moving", [False, True])
def test_an_animation_has_fixed_limits_and_saves_as_a_gif(name, moving, tmp_path, monkeypatch):
    monkeypatch.setattr("skfem_hyperbolic.visuals.animation._SAMPLES", 4000)
    geometry = shuffled_geometry(name)
    run = exact_run(stretching(geometry) if moving else geometry, lambda x, t: t * (x[0] - 0.25))
    animation = animate(run, frames=3)
    ax = plt.gcf().axes[0]
    (artist,) = ax.lines + ax.collections
    limits = ax.get_ylim() if name == "line" else artist.get_clim()
    animation.save(tmp_path / "run.gif", writer="pillow", dpi=30)

    assert isinstance(animation, FuncAnimation)
    with Image.open(tmp_path / "run.gif") as image:
        assert image.n_frames == 3
    (artist,) = ax.lines + ax.collections
    length = 1.5 if moving else 1
    shown = artist.get_ydata() if name == "line" else artist.get_array()
    assert shown.max() == pytest.approx(length - 0.25, abs=0.03)
    assert limits == (ax.get_ylim() if name == "line" else artist.get_clim())
    assert limits[1] >= shown.max()
    assert ax.get_xlim() == pytest.approx((0, length))


def test_the_pictures_of_a_solved_standing_wave():
    problem = sh.Wave(skfem.MeshLine(np.linspace(0, 1, 5)), u0=lambda x: np.sin(np.pi * x[0]))
    solution = sh.solve(problem, sh.StreamlineDiffusion(6, 5), t_end=1.0, steps=4)
    x, v = solution.plot(0.4, field="v").lines[0].get_data()
    assert v == pytest.approx(-np.pi * np.sin(np.pi * x) * np.sin(0.4 * np.pi), abs=1e-4)
    x, t, u = spacetime_data(solution.plot_spacetime())
    assert np.allclose(u, np.sin(np.pi * x) * np.cos(np.pi * t), atol=1e-4)
