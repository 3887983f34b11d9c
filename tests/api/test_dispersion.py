"""Bloch analysis, against closed formulas and against runs."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import skfem

import skfem_hyperbolic as sh

SLABS = [sh.SpaceTimeGalerkin, sh.StreamlineDiffusion]


@pytest.mark.parametrize("element", ["bilinear", "pyramid"])
@pytest.mark.parametrize("alpha", [0, 0.2, 1 / 3, 0.45])
def test_the_semidiscrete_formulas(alpha, element):
    kh = np.linspace(0, np.pi, 41)
    found = sh.dispersion(sh.WeightedGalerkin(alpha, element=element), kh)
    mass = 1 - alpha + alpha * np.cos(kh)
    group = (alpha + (1 - alpha) * np.cos(kh)) / mass**2
    np.testing.assert_allclose(found.phase, np.sinc(kh / np.pi) / mass, atol=1e-13)
    np.testing.assert_allclose(found.group, group, atol=1e-12)
    assert found.group[-1] == pytest.approx(-1 / (1 - 2 * alpha), abs=1e-12)
    assert not found.damping.any()


def test_the_leading_errors_by_angle():
    kh, angle = 0.03, np.linspace(0, np.pi, 13)
    error = (1 - sh.dispersion(sh.WeightedGalerkin(), kh, angle=angle).phase) / kh**4
    np.testing.assert_allclose(error, (np.cos(angle) ** 6 + np.sin(angle) ** 6) / 180, rtol=1e-3)
    phase = sh.dispersion(sh.WeightedGalerkin(element="pyramid"), kh, angle=[0, np.pi / 4]).phase
    np.testing.assert_allclose((1 - phase) / kh**4, [1 / 180, 13 / 5760], rtol=1e-3)
    with pytest.warns(UserWarning):
        literal = sh.WeightedGalerkin(element="pyramid-literal")
    np.testing.assert_allclose(sh.dispersion(literal, 0, angle=angle).phase, 10 / 11, rtol=1e-14)


def strongest_ratio(series):
    """The ratio of the largest of the few geometric sequences that add up to `series`."""
    windows = np.lib.stride_tricks.sliding_window_view(series, len(series) // 2)
    left, sizes, _ = np.linalg.svd(windows, full_matrices=False)
    left = left[:, sizes > 1e-12 * sizes[0]]
    ratios = np.linalg.eigvals(np.linalg.pinv(left[:-1]) @ left[1:])
    amplitudes = np.linalg.lstsq(ratios ** np.arange(len(series))[:, None], series)[0]
    return ratios[np.abs(amplitudes).argmax()]


def measured_factor(method, equation, cells, waves, courant, steps):
    """What a step of a periodic run on unit cells multiplies a plane wave by."""
    k = 2 * np.pi * np.array(waves) / cells
    kh, sides = np.linalg.norm(k), [np.arange(cells + 1.0)] * len(k)
    mesh = skfem.MeshLine(*sides) if len(k) == 1 else skfem.MeshQuad.init_tensor(*sides)
    data = {"u0": lambda x: np.cos(k @ x), "periodic": True}
    if equation == "wave":
        problem = sh.Wave(mesh, v0=lambda x: kh * np.sin(k @ x), **data)
    else:
        problem = sh.Transport(mesh, k / kh, **data)
    solution = sh.solve(problem, method, t_end=steps * courant, steps=steps)
    x = np.indices((8 * cells,) * len(k)).reshape(len(k), -1) / 8
    series = np.array([solution(x, t) @ np.exp(-1j * k @ x) for t in solution.times])
    return strongest_ratio(series), kh, np.arctan2(k[1:].sum(), k[0])


@pytest.mark.parametrize(
    ("method", "equation", "waves", "courant"),
    [
        (sh.WeightedGalerkin(time_degree=1), "transport", [2], 1.5),
        (sh.WeightedGalerkin(0.2, stepper="crank-nicolson"), "transport", [2, 1], 2),
        (sh.WeightedGalerkin(0.1, element="pyramid"), "transport", [1, 2], 1),
        (sh.StreamlineDiffusion(1, 1), "transport", [2, 1], 0.7),
        (sh.StreamlineDiffusion(2, 1), "transport", [2], 0.7),
        (sh.StreamlineDiffusion(3, 2, delta=0.1), "transport", [5], 0.6),
        (sh.StreamlineDiffusion(2, 2), "transport", [2, 1], 1.3),
        (sh.SpaceTimeGalerkin(3, 1), "transport", [2], 0.7),
        (sh.SpaceTimeGalerkin(1, 0), "wave", [1], 0.3),
        (sh.StreamlineDiffusion(4, 2), "wave", [5], 0.7),
        (sh.StreamlineDiffusion(3, 1, delta=0.05), "wave", [2, 1], 0.8),
    ],
)
@pytest.mark.filterwarnings("ignore:the run has lost|the mesh cannot hold")
def test_a_run_agrees(method, equation, waves, courant):
    factor, kh, angle = measured_factor(method, equation, 7, waves, courant, 30)
    options = {"angle": angle, "courant": courant, "equation": equation, "semidiscrete": False}
    found = sh.dispersion(method, kh, **options)
    periods = kh * courant / (2 * np.pi)
    predicted = np.exp(-2j * np.pi * periods * found.phase) * (1 - found.damping) ** periods
    assert abs(factor - predicted) < 1e-9
    assert abs(factor - np.exp(-2j * np.pi * periods)) > 1e-3


@pytest.mark.parametrize("equation", ["wave", "transport"])
@pytest.mark.parametrize("kind", SLABS)
def test_the_group_speed_is_the_slope_of_the_frequency(kind, equation):
    kh = np.array([0.5, 2.0, 4.0, 7.0])[:, None, None] + [-1e-5, 0, 1e-5]
    options = {"angle": [[0], [0.4]], "courant": 0.6, "equation": equation}
    found = sh.dispersion(kind(3, 2), kh, **options)
    omega = found.phase * found.kh
    assert omega.shape == (4, 2, 3)
    slope = (omega[..., 2] - omega[..., 0]) / 2e-5
    np.testing.assert_allclose(found.group[..., 1], slope, atol=1e-6)


@pytest.mark.parametrize("equation", ["wave", "transport"])
@pytest.mark.parametrize("kind", SLABS)
def test_the_physical_branch_is_followed_past_whole_turns(kind, equation):
    found = sh.dispersion(kind(12, 9), np.linspace(0, 3 * np.pi, 25), equation=equation)
    np.testing.assert_allclose([found.phase, found.group, 1 - found.damping], 1, atol=1e-3)
    found = sh.dispersion(kind(4, 3), np.linspace(0, 4 * np.pi, 33), equation=equation)
    assert np.isfinite([found.phase, found.group]).all()
    assert ((found.damping >= 0) & (found.damping <= 1)).all()


@pytest.mark.parametrize("courant", [1, 3])
def test_the_phase_skips_no_turn_up_to_the_shortest_wave(courant):
    kh = np.linspace(0, 3 * np.pi, 200)
    found = sh.dispersion(sh.StreamlineDiffusion(3, 3), kh, courant=courant, equation="transport")
    assert np.abs(np.diff(found.phase * kh * courant)).max() < 1


def test_linear_elements_under_short_slabs_have_the_textbook_relation():
    kh = np.linspace(0.1, np.pi, 9)
    found = sh.dispersion(sh.SpaceTimeGalerkin(1, 3), kh, courant=0.01)
    np.testing.assert_allclose(found.phase * kh, np.sqrt(6 * (1 - np.cos(kh)) / (2 + np.cos(kh))))


def test_shapes_and_plots():
    method = sh.WeightedGalerkin()
    assert np.shape(sh.dispersion(method, 1.0).phase) == ()
    assert sh.dispersion(sh.StreamlineDiffusion(2, 2), []).group.shape == (0,)
    found = sh.dispersion(method, np.linspace(0, 3, 5)[:, None], angle=[0, 0.3])
    assert len(found.plot().lines) == 6
    assert len(found.plot_by_angle(quantity="phase", label="$a_$").lines) == 5
    plt.gcf().canvas.draw()
    plt.close("all")
    with pytest.raises(ValueError, match="several values of angle"):
        sh.dispersion(method, [1, 2]).plot_by_angle()


@pytest.mark.parametrize(
    ("method", "kh", "options", "message"),
    [
        (sh.WeightedGalerkin, 1, {}, "instance of WeightedGalerkin"),
        (sh.WeightedGalerkin(), 3.2, {}, "kh"),
        (sh.WeightedGalerkin(), -1, {}, "kh"),
        (sh.WeightedGalerkin(), [1, 2], {"angle": [0, 1, 2]}, "broadcast"),
        (sh.WeightedGalerkin(), 1, {"courant": 0}, "courant"),
        (sh.WeightedGalerkin(), 1, {"equation": "wave"}, "transport"),
        (sh.SpaceTimeGalerkin(2, 2), 1, {"equation": "heat"}, "equation"),
        (sh.SpaceTimeGalerkin(2, 2), 1, {"semidiscrete": True}, "courant"),
        (sh.SpaceTimeGalerkin(2, 2, cells="simplex"), 1, {}, "prism"),
    ],
)
def test_refusals(method, kh, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        sh.dispersion(method, kh, **options)
