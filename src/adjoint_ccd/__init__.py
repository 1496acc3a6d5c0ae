"""Control co-design with exact adjoint gradients. Using it turns on JAX's float64."""

from adjoint_ccd._jax_setup import set_up_jax
from adjoint_ccd._lazy import on_first_use
from adjoint_ccd.errors import Error, InputError, ResultWarning, SolveError

set_up_jax()

_HOMES = {
    "Problem": "core.problem",
    "Run": "core.results",
    "Adjoint": "core.results",
    "Metric": "core.metric",
    "LinearLoop": "core.linear",
    "Free": "core.stages.equilibrium",
    "StagedDynamics": "core.plant",
    "Signal": "core.signal",
    "solve_care": "matrix.differentiable",
    "solve_dare": "matrix.differentiable",
    "Riccati": "matrix.riccati",
    "Controller": "core.controllers.base",
    "LQR": "core.controllers.lqr",
    "SampledLQR": "core.controllers.sampled",
    "HInfinity": "core.controllers.hinfinity",
    "MPC": "core.controllers.mpc",
    "LQG": "core.controllers.lqg",
    "PID": "core.controllers.pid",
    "Feedback": "core.controllers.feedback",
    "smooth_max": "core.metric",
    "check_gradient": "checks.gradient",
    "check_accuracy": "checks.accuracy",
    "Constraint": "optimization.constraint",
    "optimize": "optimization.optimize",
    "pareto": "optimization.pareto",
    "CostComponent": "optimization.component",
    "from_callbacks": "models.external",
    "from_openmdao": "models.external",
    "external_function": "models.external",
    "Study": "study",
    "Variable": "study",
}
__all__ = ["Error", "InputError", "SolveError", "ResultWarning", *_HOMES]
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
