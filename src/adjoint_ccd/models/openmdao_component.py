"""Closed-loop cost as a component of the user's own OpenMDAO model."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from openmdao.core.analysis_error import AnalysisError
from openmdao.core.explicitcomponent import ExplicitComponent

from adjoint_ccd.arrays import as_array
from adjoint_ccd.core.design import Named, flat, like
from adjoint_ccd.core.functions_of_design import linearized
from adjoint_ccd.core.metric import Metric
from adjoint_ccd.core.objectives import scalar
from adjoint_ccd.core.problem import Problem, reads_names
from adjoint_ccd.errors import InputError, SolveError


class FailedAnalysis(AnalysisError, SolveError):
    """A `SolveError` that is also OpenMDAO's sign of a bad point. Not every driver heeds it.

    `ScipyOptimizeDriver` does not step back: the error ends its run. Bound the design to where the
    analysis succeeds, or use `ccd.optimize`, which does. `pyOptSparseDriver` tells its optimizer
    of the failure, and the genetic, evolutionary and DOE drivers go on to their next point.
    """


class CostComponent(ExplicitComponent):
    """The design in, the cost out, with exact partials from the adjoint.

    Args:
        objective: A `Problem`, a `Metric`, or any scalar JAX function of d.
        design: The default design, for one input named "d". Or a dict of input names and default
            values.
        output: The output's name.
        units: The OpenMDAO units in which the plant takes an input or gives the output, by name.
        named: Whether d is that dict, or its values flattened and joined. See `Study`.
    """

    def __init__(
        self,
        objective: Any,
        design: Any,
        *,
        output: str = "cost",
        units: Mapping[str, str] | None = None,
        named: bool | None = None,
    ) -> None:
        super().__init__()
        inputs = design if isinstance(design, Mapping) else {"d": design}
        self._defaults = {name: as_array(name, value) for name, value in inputs.items()}
        self._cost_name, self._units = output, dict(units or {})
        if not inputs or self._units.keys() - {*inputs, output}:
            raise InputError(
                f"design must name at least one input, and units only those or {output!r}; got "
                f"the inputs {list(inputs)} and units for {list(self._units)}."
            )
        self._sizes = [value.size for value in self._defaults.values()]
        self._objective = objective.cost if isinstance(objective, Problem) else objective
        if named is None:
            named = inputs is design and reads_names(objective, sum(self._sizes))
        self._form = Named(self._defaults) if named else flat(self._defaults)
        self._both = linearized("the objective", self._objective, self._form)

    def setup(self) -> None:
        for name, value in self._defaults.items():
            self.add_input(name, np.atleast_1d(value), units=self._units.get(name))
        self.add_output(self._cost_name, units=self._units.get(self._cost_name))
        self.declare_partials(self._cost_name, "*")

    def compute(self, inputs: Any, outputs: Any) -> None:
        with self._design(inputs) as d:
            alone = isinstance(self._objective, Metric)
            cost = self._objective(like(self._form, d)) if alone else self._both(d, {})[0]
        outputs[self._cost_name] = float(scalar(cost))

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        with self._design(inputs) as d:
            parts = np.split(self._both(d, {})[1][0], np.cumsum(self._sizes)[:-1])
        for name, part in zip(self._defaults, parts, strict=True):
            partials[self._cost_name, name] = part

    @contextmanager
    def _design(self, inputs: Any) -> Iterator[np.ndarray]:
        if self.under_complex_step:
            raise InputError('The closed-loop cost takes no complex step. Use method="fd".')
        try:
            yield np.concatenate([inputs[name].ravel() for name in self._defaults])
        except SolveError as error:
            raise FailedAnalysis(str(error)) from error
