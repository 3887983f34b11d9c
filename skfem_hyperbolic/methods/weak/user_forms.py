"""scikit-fem forms as kernels. A form is called with unit jets, a few times whatever the degree."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...arrays import Array, format_point
from ...errors import DataError
from ...slabs.assembly import Kernel, constant_values
from ...slabs.patches import Factors, Key, Quadrature, Values
from ...slabs.skfem_fields import Flattener


class FormCaller:
    """Calls one of the user's forms on a quadrature patch; `test` is where its test functions live."""

    def __init__(
        self,
        name: str,
        form: Any,
        quadrature: Quadrature,
        test: Quadrature | None = None,
        **extra: Any,
    ) -> None:
        self._name, self._function, self._extra = name, getattr(form, "form", form), extra
        self._placed, self._test = quadrature, test or quadrature
        self._random = np.random.default_rng(0)
        self._sample_at(len(quadrature.patch.time_weights) if quadrature.timed else 1)

    def _sample_at(self, times: int) -> None:
        self._flat = Flattener(self._placed, times)
        self._w = self._flat.parameters(**self._extra)
        self._units: dict[Key, list[Any]] = {}

    def _fields(self, values: Sequence[Values]) -> list[Any]:
        return [self._flat.field(each) for each in values]

    def _unit(self, key: Key) -> list[Any]:
        if key not in self._units:
            self._units[key] = self._fields(constant_values(self._test, {key: 1.0}))
        return self._units[key]

    def _mixture(self) -> dict[Key, float]:
        keys = self._test.patch.keys
        return dict(zip(keys, self._random.uniform(0.5, 1.5, len(keys)), strict=True))

    def call(self, *fields: Any) -> Array:
        """The form's checked value, ``(rows, times, n)``."""
        try:
            result = np.asarray(self._function(*fields, self._w))
        except ValueError as error:
            if "broadcast" not in str(error):
                raise
            raise DataError(f"{self._name} combines arrays of the wrong shapes: {error}") from error
        if result.dtype.kind not in "biuf":
            raise DataError(f"{self._name} must return real numbers, not {result.dtype} values")
        if result.shape not in ((), self._flat.flat_shape):
            raise DataError(
                f"{self._name} returned the shape {result.shape}, but must return one number a "
                f"point, {self._flat.flat_shape}; contract vectors, as in dot(grad(u), grad(v))"
            )
        result = np.broadcast_to(result, self._flat.flat_shape)
        if not np.isfinite(result).all():
            row, column = np.argwhere(~np.isfinite(result))[0]
            where = format_point(self._w["x"][:, row, column])
            raise DataError(f"{self._name} is not finite (NaN or infinity) at x = {where}")
        return result.reshape(self._flat.shape)

    def _settle(self, trial: Callable[[], list[Any]]) -> None:
        """Go from one time to all of them, if the form turns out to read ``w.t``."""
        self.call(*trial(), *self._fields(constant_values(self._test, self._mixture())))
        if self._placed.timed:
            self._sample_at(len(self._placed.patch.time_weights))

    def _check_linear(self, evaluate: Callable[[dict[Key, float]], Array], message: str) -> None:
        a, b = self._mixture(), self._mixture()
        parts = evaluate(a), evaluate(b)
        combined = evaluate({key: 0.7 * a[key] - 2.3 * b[key] for key in a})
        scale = np.abs(parts).max()
        defect = np.abs(combined - 0.7 * parts[0] + 2.3 * parts[1]).max()
        if defect <= 1e-10 * scale:
            defect = np.abs(
                evaluate({key: 2.0**80 * a[key] for key in a}) / 2.0**80 - parts[0]
            ).max()
        if defect > 1e-10 * scale:
            raise DataError(f"{self._name} {message}")

    def _tested(self, trial: list[Any], keys: Sequence[Key]) -> Factors:
        factors = {key: self.call(*trial, *self._unit(key)) for key in keys}
        return {key: factor for key, factor in factors.items() if factor.any()}

    def _check_test(self, trial: list[Any]) -> None:
        self._check_linear(
            lambda jet: self.call(*trial, *self._fields(constant_values(self._test, jet))),
            "must be linear in the test functions",
        )

    def source(self) -> Factors:
        """The fluxes of a linear form."""
        self._settle(list)
        self._check_test([])
        return self._tested([], self._test.patch.keys)

    def bilinear(self) -> Kernel:
        """The kernel of a bilinear form."""

        def trial(jet: dict[Key, float]) -> list[Any]:
            return self._fields(constant_values(self._placed, jet))

        self._settle(lambda: trial(self._mixture()))
        some_trial = trial(self._mixture())
        some_test = self._fields(constant_values(self._test, self._mixture()))
        self._check_test(some_trial)
        self._check_linear(
            lambda jet: self.call(*trial(jet), *some_test),
            "is not linear in the trial functions; move terms without them to the right-hand "
            "side, and wrap a nonlinear form in Residual",
        )
        used = list(self._tested(some_trial, self._test.patch.keys))

        def kernel(values: Sequence[Values]) -> Factors:
            fields = self._fields(values)
            return self._tested(fields, used) if self.call(*fields, *some_test).any() else {}

        return kernel

    def nonlinear(self) -> Kernel:
        """The kernel of a residual."""
        self._sample_at(len(self._placed.patch.time_weights))
        checked: list[bool] = []

        def kernel(values: Sequence[Values]) -> Factors:
            fields = self._fields(values)
            if not checked:
                self._check_test(fields)
                checked.append(True)
            return self._tested(fields, self._test.patch.keys)

        return kernel
