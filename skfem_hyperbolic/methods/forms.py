"""The weak form of a `Forms` problem."""

import warnings
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import DataError
from ..problems.data import Data
from ..problems.forms import FormsData, Residual
from ..slabs.assembly import Kernel, constant_values
from ..slabs.patches import Factors, Patch, Quadrature
from ..slabs.prisms import Outputs
from .initial import initial_values
from .weak.form import Integral, Source, WeakForm, l2_energy, l2_jump, sample
from .weak.spaces import check_cells, slab_space
from .weak.user_forms import FormCaller


def _bilinear(
    name: str, form: Any, quadrature: Quadrature, test: Quadrature | None = None, **w: Any
) -> Kernel:
    return FormCaller(name, form, quadrature, test, **w).bilinear()


def _rate_factors(kernel: Kernel, quadrature: Quadrature, f: int) -> Factors:
    """What a kernel gives if only the time derivative of field `f` is not zero, but 1."""
    values = constant_values(quadrature, {})
    values[f] = values[f]._replace(dt=np.ones_like(values[f].dt))
    return kernel(values)


def _own_jump(form: Any, quadrature: Quadrature) -> Kernel:
    kernel = _bilinear("jump", form, quadrature)
    if any(_rate_factors(kernel, quadrature, f) for f in range(len(quadrature.patch.tables))):
        raise DataError("jump must not use dt(u); it is a product of values on the slab's bottom")
    return kernel


def _warn_unless_l2(names: Sequence[str], lhs: Any, quadrature: Quadrature) -> None:
    """The default jump loses order, and can grow, unless dt(u) is multiplied by v alone."""
    kernel = _bilinear("lhs", lhs, quadrature)
    for f, name in enumerate(names):
        factor = _rate_factors(kernel, quadrature, f).get((f, 0, 0))
        if factor is not None and np.abs(factor - 1).max() > 0.25:
            warnings.warn(
                f"lhs multiplies dt({name}) by {factor.flat[np.abs(factor - 1).argmax()]:.3g}, but "
                "the default jump term has the factor 1, which is inaccurate and can be unstable; "
                "pass jump= with the same factor",
                stacklevel=2,
            )


def _integral(name: str, form: Any, patch: Patch) -> Integral:
    if isinstance(form, Residual):
        return Integral(patch, lambda p: FormCaller(name, form.function, p).nonlinear(), False)
    return Integral(patch, partial(_bilinear, name, form))


def _source(name: str, form: Any, patch: Patch) -> Source:
    return Source(patch, lambda quadrature: FormCaller(name, form, quadrature).source())


def _neumann(f: int, g: Data, quadrature: Quadrature) -> Factors:
    values = sample(g, quadrature)
    return {(f, 0, a): part for a, part in enumerate(values.reshape(-1, *values.shape[-3:]))}


def forms_form(data: FormsData, degree: int, time_degree: int, cells: str) -> WeakForm:
    """Set the user's forms up on slabs."""
    check_cells(cells, degree, time_degree, bool(data.spaces))
    spaces = data.spaces or [data.domain.space(degree)] * len(data.names)
    space = slab_space(data.domain, spaces, time_degree, cells)
    problem = data.problem
    integrals, sources = [], []
    regions: list[tuple[str, Patch, Any]] = [("", space.cells, problem)]
    regions += [(f"{label}.", space.sides(facets), forms) for label, forms, facets in data.forms]
    for label, patch, forms in regions:
        if forms.lhs is not None:
            integrals.append(_integral(f"{label}lhs", forms.lhs, patch))
        if forms.rhs is not None:
            sources.append(_source(f"{label}rhs", forms.rhs, patch))
    for f, parts in enumerate(data.neumann):
        sources += [Source(space.sides(facets), partial(_neumann, f, g)) for g, facets in parts]
    if problem.interior is not None and data.domain.has_interior_facets:
        sides = space.interior_sides()
        for i, j in product((0, 1), repeat=2):
            prepare = partial(_bilinear, "interior", problem.interior, idx=(i, j))
            integrals.append(Integral(sides[0], prepare, sides=(sides[j], sides[i])))

    def initial(t: float, held: Sequence[tuple[Array, Array]]) -> list[Array]:
        if problem.jump is None and not isinstance(problem.lhs, Residual):
            _warn_unless_l2(data.names, problem.lhs, Quadrature(space.bottom, space.map(t, t)))
        return initial_values(spaces, data.domain.at(t), data.u0, t, held)

    return WeakForm(
        space,
        Outputs(dict(zip(data.names, spaces, strict=True)), len(spaces) > 1, data.domain.motion),
        integrals,
        sources,
        l2_jump if problem.jump is None else partial(_own_jump, problem.jump),
        data.dirichlet,
        initial,
        l2_energy,
    )
