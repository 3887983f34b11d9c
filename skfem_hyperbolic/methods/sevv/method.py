"""The public description of the method."""

from dataclasses import KW_ONLY, dataclass

from ...arrays import real_number, whole_number
from ...problems.conservation import ConservationEquation, ConservationLaw
from ...problems.equation import Equation
from ...space.elements import MAX_DEGREE
from ..indicators import Estimator
from ..protocol import Context, Footprint, Method, Stepper
from ..schemes.explicit import SCHEMES
from ..spectral.interval import is_interval
from .line import Line
from .operator import Operator
from .residuals import LineResiduals
from .stepper import SEVVStepper


@dataclass(frozen=True)
class SEVV(Method):
    """Spectral elements with vanishing viscosity, for a `ConservationLaw` in 1D.

    With the Gauss-Lobatto rule (·,·), it solves (2.10) of Jiang and Xu,
    (u_t + ∂I F(u), φ) + ε(Q ∂u, ∂φ) = 0, where Q multiplies Legendre mode i > m of each cell by
    exp(−((i − N)/(i − m))²) and drops the others.

    Parameters
    ----------
    degree
        The polynomial degree N, from 1 to 256.
    viscosity
        The amplitude ε ≥ 0; on a `HalfLine` it refers to the mapped coordinate. `None` gives
        max|F′| h/(2N) in a cell of size h, which is the paper's 1/(KN).
    cutoff
        The mode m ≥ 0 up to which there is no spectral viscosity. `None` gives N^¼.
    shock_capturing
        Adds plain viscosity in troubled cells. `False` is the paper's scheme, which overshoots at
        shocks and can miss the entropy solution of a non-convex flux.
    stepper
        ``"runge-kutta"``, of order 4, or the paper's ``"adams-bashforth"``, of order 3.
    """

    degree: int
    _: KW_ONLY
    viscosity: float | None = None
    cutoff: float | None = None
    shock_capturing: bool = True
    stepper: str = "runge-kutta"

    suits = (ConservationLaw,)
    _abilities = ("estimate",)
    _unbounded = True

    def __post_init__(self) -> None:
        whole_number("degree", self.degree, 1, MAX_DEGREE[1], "; use more cells instead")
        for name, value in ("viscosity", self.viscosity), ("cutoff", self.cutoff):
            if value is not None and real_number(name, value) < 0:
                raise ValueError(f"{name} must not be negative, but is {value}")
        if self.shock_capturing not in (True, False):
            raise TypeError(f"shock_capturing must be True or False, not {self.shock_capturing!r}")
        if not isinstance(self.stepper, str) or self.stepper not in SCHEMES:
            names = " or ".join(map(repr, SCHEMES))
            raise ValueError(f"stepper must be {names}, not {self.stepper!r}")

    def _estimator(self, stepper: Stepper, duration: float) -> Estimator:
        assert isinstance(stepper, SEVVStepper)
        return LineResiduals(stepper.operator, duration)

    def _footprint(self, equation: Equation, linear_solver: str | None) -> Footprint:
        nodes = equation.domain.geometry.count * int(self.degree)
        # The nodes, the mass, the state, and the stages of a step with their fluxes
        vectors = 8
        return Footprint(8 * vectors * nodes, nodes)

    def _stepper(self, equation: Equation, context: Context) -> Stepper:
        assert isinstance(equation, ConservationEquation)
        degree = int(self.degree)
        if not is_interval(equation.domain.geometry):
            raise ValueError(
                "SEVV needs a mesh of one interval in 1D, or a HalfLine; use StreamlineDiffusion "
                "on this mesh"
            )
        cutoff = degree**0.25 if self.cutoff is None else float(self.cutoff)
        operator = Operator(
            Line(equation, degree), self.viscosity, cutoff, bool(self.shock_capturing), context
        )
        return SEVVStepper(operator, SCHEMES[self.stepper], context.free_steps)
