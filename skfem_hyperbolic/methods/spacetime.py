"""The space-time slab methods: streamline diffusion, and Galerkin as its case δ = 0."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

from ..arrays import whole_number
from ..problems.conservation import ConservationLaw
from ..problems.forms import Forms
from ..problems.transport import Transport
from ..problems.wave import Wave
from ..slabs.shifts import MAX_TIME_DEGREE
from ..space.elements import MAX_DEGREE
from .forms import forms_form
from .protocol import Context, Method, Stepper
from .scales import check_delta
from .shocks import shock_form
from .transport import transport_form
from .wave.first_order import first_order_form
from .wave.stepper import WaveStepper
from .weak.spaces import check_cells
from .weak.stepper import WeakStepper


def _check(degree: int, time_degree: int, cells: str) -> None:
    whole_number("degree", degree, 1, max(MAX_DEGREE.values()), "; refine the mesh instead")
    why = ", beyond which the slab solve loses digits; take more steps instead"
    whole_number("time_degree", time_degree, 0, MAX_TIME_DEGREE, why)
    check_cells(cells, degree, time_degree)


class _SlabMethod(Method):
    """What the slab methods share."""

    degree: int
    time_degree: int
    cells: str
    _abilities = ("estimate", "adapt", "linear_solver")

    @property
    def _degree(self) -> int:
        return self.degree

    def _stepper(self, problem: Any, context: Context) -> Stepper:
        data, degrees, delta = (
            problem._equation,
            (self.degree, self.time_degree),
            getattr(self, "delta", 0.0),
        )
        if isinstance(problem, Forms):
            return WeakStepper(forms_form(data, *degrees, self.cells), context)
        if isinstance(problem, Wave) and self.cells == "prism" and problem.motion is None:
            return WaveStepper(data, *degrees, delta, context)
        if isinstance(problem, ConservationLaw):
            return WeakStepper(shock_form(data, *degrees, delta, self.cells), context)
        build = first_order_form if isinstance(problem, Wave) else transport_form
        return WeakStepper(build(data, *degrees, delta, self.cells), context)

    def _richer(self, problem: Any) -> Method | None:
        """One degree more in space and in time; two in space where that gains no order."""
        if isinstance(problem, ConservationLaw) or getattr(problem, "element", None) is not None:
            return None
        degree, delta = self.degree + 1, None
        if self.cells == "prism" and problem.motion is None:
            if isinstance(problem, Wave):
                delta = 0.0
            elif getattr(self, "delta", 0.0) == 0:
                # Without δ, transport loses an order at even degrees.
                degree, delta = degree + self.degree % 2, 0.0
        if degree > MAX_DEGREE[problem.mesh.dim()]:
            raise ValueError(
                f"estimating the error needs degree {degree}, which is past the limit; lower degree"
            )
        return _Slabs(degree, self.time_degree + 1, delta, self.cells)


@dataclass(frozen=True)
class _Slabs(_SlabMethod):
    """A slab method whose degree in time may be one past the users' limit."""

    degree: int
    time_degree: int
    delta: float | None
    cells: str


@dataclass(frozen=True)
class StreamlineDiffusion(_SlabMethod):
    """Space-time slabs, continuous in space and discontinuous in time.

    With w_t + A w = F, each slab solves (2.7) of Rostamy and Zabihi,
    (w_t + A w − F, g + δ(g_t + A g)) + ⟨[w], g₊⟩ = 0.

    Parameters
    ----------
    degree, time_degree
        The polynomial degrees p ≥ 1 and 0 ≤ q ≤ 9.
    delta
        The weight δ ≥ 0, in units of time. `None` picks it from the mesh, speed and step.
    cells
        ``"prism"``: each cell of the mesh times the slab's interval. ``"simplex"``: triangles or
        tetrahedra in space-time, over lines or triangles, with ``time_degree == degree``.
    """

    degree: int
    time_degree: int
    _: KW_ONLY
    delta: float | None = None
    cells: str = "prism"

    suits = (Wave, Transport, ConservationLaw)

    def __post_init__(self) -> None:
        _check(self.degree, self.time_degree, self.cells)
        check_delta(self.delta)


@dataclass(frozen=True)
class SpaceTimeGalerkin(_SlabMethod):
    """`StreamlineDiffusion` with δ = 0: discontinuous Galerkin in time, at half the cost."""

    degree: int
    time_degree: int
    _: KW_ONLY
    cells: str = "prism"

    suits = (Wave, Transport, ConservationLaw, Forms)

    def __post_init__(self) -> None:
        _check(self.degree, self.time_degree, self.cells)
