"""The weighted Galerkin method, as users choose it."""

import warnings
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from ...arrays import Array, chunks, real_number
from ...problems.equation import Equation
from ...problems.transport import Transport, TransportEquation
from ...space.pyramids import ElementPyramid, check_quadrilaterals, four_triangles
from ..dispersion.stepping import crank_nicolson_step, oscillator_step
from ..dispersion.symbols import Waves
from ..protocol import Context, Footprint, Method, Stepper
from ..schemes.implicit import check_stepping
from ..semidiscrete import SemidiscreteStepper
from ..spacetime import SpaceTimeGalerkin
from .system import WeightedSystem
from .waves import frequencies, smooth_part, squared_step_error

_ELEMENTS = {
    "bilinear": None,
    "pyramid": ElementPyramid(),
    "pyramid-literal": ElementPyramid(literal=True),
}


@dataclass(frozen=True)
class WeightedGalerkin(Method):
    """One unknown a vertex, with the mass stencil (α/2, 1 − α, α/2) of Durgun's (7), in 1D and 2D.

    Parameters
    ----------
    alpha
        α < 1/2. 0 gives central differences, and 1/3 the Galerkin method, which is of fourth order
        at the nodes of a uniform periodic grid.
    element
        ``"bilinear"``, which is linear on lines and triangles; or on quadrilaterals ``"pyramid"``
        or ``"pyramid-literal"``, the two kinds of `ElementPyramid`. The last does not converge.
    time_degree, stepper
        Time slabs of this degree, or with ``stepper="crank-nicolson"`` that scheme.
    """

    alpha: float = 1 / 3
    _: KW_ONLY
    element: str = "bilinear"
    time_degree: int = 2
    stepper: str = "slab"

    suits = (Transport,)
    _abilities = ("estimate", "linear_solver")
    _degree = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", real_number("alpha", self.alpha))
        if self.alpha >= 0.5:
            raise ValueError(
                f"alpha must be less than 1/2, not {self.alpha:g}: the mass matrix multiplies a "
                "wave by 1 − α + α cos kh, so it is singular for the 2h wave at alpha = 1/2, and "
                "for a longer wave beyond; alpha=1/3 is the most accurate"
            )
        if not isinstance(self.element, str) or self.element not in _ELEMENTS:
            names = ", ".join(map(repr, _ELEMENTS))
            raise ValueError(f"element must be one of {names}, not {self.element!r}")
        check_stepping(self.time_degree, self.stepper)
        if self.element == "pyramid-literal":
            warnings.warn(
                'element="pyramid-literal" is inconsistent: at alpha=1/3 long waves run at 10/11 '
                'of the true speed on any grid; element="pyramid" converges',
                stacklevel=3,
            )

    def _stepper(self, equation: Equation, context: Context) -> Stepper:
        assert isinstance(equation, TransportEquation)
        pyramid = _ELEMENTS[self.element]
        geometry = equation.domain.geometry
        if equation.domain.motion is not None or geometry.dim > 2:
            raise ValueError(
                "WeightedGalerkin needs a 1D or 2D mesh without motion; use StreamlineDiffusion "
                "or SpaceTimeGalerkin"
            )
        if pyramid is not None:
            check_quadrilaterals(geometry.mesh)
        system = WeightedSystem(equation, self.alpha, pyramid, self.stepper != "slab")
        return SemidiscreteStepper(system, self.time_degree, self.stepper, context)

    def _footprint(self, equation: Equation, linear_solver: str | None) -> Footprint:
        mesh = equation.domain.geometry.mesh
        time_degree = self.time_degree if self.stepper == "slab" else 0
        # The cells' mass and transport matrices, and an entry a cell for each shift's solver
        setup = 8 * mesh.nelements * (2 * len(mesh.t) ** 2 + time_degree + 1)
        return Footprint(setup, time_degree=time_degree, remedy="coarsen the mesh")

    def _richer(self, equation: Equation) -> Method | None:
        time_degree = self.time_degree if self.stepper == "slab" else 1
        return SpaceTimeGalerkin(1, time_degree)._richer(equation)

    def _as_shown(self, equation: Equation) -> tuple[Equation, Method]:
        if _ELEMENTS[self.element] is None:
            return equation, self
        triangles = four_triangles(equation.domain.geometry.mesh)
        return equation.on_mesh(triangles), _OnTriangles(self, equation)

    def _frequencies(self, waves: Waves, courant: float | None) -> Array:
        """ω and dω/dk at unit speed on unit squares; with `courant`, under steps that long."""
        of = frequencies(self.alpha, _ELEMENTS[self.element])
        result = np.empty((2, len(waves.kh)), dtype=complex)
        for part in chunks(len(waves.kh), 200 * (self.time_degree + 1) ** 2):
            omega = of(waves.part(part))
            if courant is None:
                result[:, part] = omega
            elif self.stepper == "slab":
                result[:, part] = oscillator_step(courant * omega, self.time_degree, 0) / courant
            else:
                result[:, part] = crank_nicolson_step(courant * omega) / courant
        return result

    @staticmethod
    def split(solution: Any, t: float | None = None) -> tuple[Array, Array, Array]:
        """The nodes of a 1D solution in order, and there its smooth part and its parasitic wave.

        These are half the sum and half the difference of the curves through the even and the odd
        nodes, (14) to (17), so they add up to the solution. The second runs at −c/(1 − 2α).
        """
        if not isinstance(getattr(solution, "method", None), WeightedGalerkin):
            raise TypeError(f"solution must be a run of WeightedGalerkin, not {solution!r:.60}")
        mesh = solution._record.geometry.mesh
        x = np.sort(mesh.p[0, np.unique(mesh.t)])
        if mesh.dim() > 1 or len(x) != mesh.nelements + 1 or len(x) < 4:
            raise ValueError(
                "solution: the split needs a 1D run on one interval of 3 cells or more"
            )
        u = solution(x, t)
        smooth = smooth_part(x, u, bool(solution.problem._equation.domain.periodicity.axes))
        return x, smooth, u - smooth

    def step_error(self, h: float, distance: float) -> float:
        """The predicted error of a unit step that has travelled a `distance` on a 1D grid.

        It is √(h Σ (u_n − U_n)²) over the nodes, with time exact, for a step midway between two
        nodes that has moved by whole cells of size `h`; in between it varies smoothly.
        """
        if _ELEMENTS[self.element] is not None:
            raise ValueError('step_error is for 1D runs, which have element="bilinear"')
        if real_number("h", h) <= 0:
            raise ValueError(f"h must be positive, not {h}")
        cells = abs(real_number("distance", distance)) / h
        return float(np.sqrt(h * squared_step_error(self.alpha, cells)))


class _OnTriangles(Method):
    """Runs `equation` with pyramids, when asked for its copy on their triangles."""

    _degree = 1

    def __init__(self, method: WeightedGalerkin, equation: Equation) -> None:
        self._method = method
        self._equation = equation

    def _stepper(self, equation: Equation, context: Context) -> Stepper:
        return self._method._stepper(self._equation, context)

    def _richer(self, equation: Equation) -> Method | None:
        return self._method._richer(equation)
