"""The weak form of a `Forms` problem."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any

from ..arrays import Array
from ..problems.data import Data
from ..problems.forms import FormsData, Residual
from ..slabs.assembly import Kernel
from ..slabs.patches import Fluxes, Patch, Placed
from ..slabs.prisms import Outputs
from .initial import initial_values
from .weak.form import Integral, Source, WeakForm, l2_energy, l2_jump, sample
from .weak.spaces import check_cells, slab_space
from .weak.user_forms import FormCaller


def _bilinear(name: str, form: Any, placed: Placed, test: Placed | None = None, **w: Any) -> Kernel:
    return FormCaller(name, form, placed, test, **w).bilinear()


def _integral(name: str, form: Any, patch: Patch) -> Integral:
    if isinstance(form, Residual):
        return Integral(patch, lambda p: FormCaller(name, form.function, p).nonlinear(), False)
    return Integral(patch, partial(_bilinear, name, form))


def _source(name: str, form: Any, patch: Patch) -> Source:
    return Source(patch, lambda placed: FormCaller(name, form, placed).source())


def _neumann(f: int, g: Data, placed: Placed) -> Fluxes:
    values = sample(g, placed)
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
        return initial_values(spaces, data.domain.at(t), data.u0, t, held)

    return WeakForm(
        space,
        Outputs(dict(zip(data.names, spaces, strict=True)), len(spaces) > 1, data.domain.motion),
        integrals,
        sources,
        l2_jump if problem.jump is None else partial(_bilinear, "jump", problem.jump),
        data.dirichlet,
        initial,
        l2_energy,
    )
