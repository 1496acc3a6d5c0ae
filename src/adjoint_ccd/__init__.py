"""Control co-design with exact adjoint gradients. Using it turns on JAX's float64."""

from typing import TYPE_CHECKING

from adjoint_ccd._jax_setup import set_up_jax
from adjoint_ccd._lazy import on_first_use
from adjoint_ccd.errors import Error as Error
from adjoint_ccd.errors import InputError as InputError
from adjoint_ccd.errors import ResultWarning as ResultWarning
from adjoint_ccd.errors import SolveError as SolveError

if TYPE_CHECKING:
    from adjoint_ccd.checks.accuracy import check_accuracy as check_accuracy
    from adjoint_ccd.checks.gradient import check_gradient as check_gradient
    from adjoint_ccd.core.controllers.base import Controller as Controller
    from adjoint_ccd.core.controllers.feedback import Feedback as Feedback
    from adjoint_ccd.core.controllers.hinfinity import HInfinity as HInfinity
    from adjoint_ccd.core.controllers.lqg import LQG as LQG
    from adjoint_ccd.core.controllers.lqr import LQR as LQR
    from adjoint_ccd.core.controllers.mpc import MPC as MPC
    from adjoint_ccd.core.controllers.pid import PID as PID
    from adjoint_ccd.core.controllers.sampled import SampledLQR as SampledLQR
    from adjoint_ccd.core.linear import LinearLoop as LinearLoop
    from adjoint_ccd.core.metric import Metric as Metric
    from adjoint_ccd.core.metric import smooth_max as smooth_max
    from adjoint_ccd.core.plant import StagedDynamics as StagedDynamics
    from adjoint_ccd.core.problem import Problem as Problem
    from adjoint_ccd.core.results import Adjoint as Adjoint
    from adjoint_ccd.core.results import Run as Run
    from adjoint_ccd.core.signal import Signal as Signal
    from adjoint_ccd.core.stages.equilibrium import Free as Free
    from adjoint_ccd.matrix.differentiable import solve_care as solve_care
    from adjoint_ccd.matrix.differentiable import solve_dare as solve_dare
    from adjoint_ccd.matrix.riccati import Riccati as Riccati
    from adjoint_ccd.models.external import external_function as external_function
    from adjoint_ccd.models.external import from_callbacks as from_callbacks
    from adjoint_ccd.models.external import from_openmdao as from_openmdao
    from adjoint_ccd.optimization.component import CostComponent as CostComponent
    from adjoint_ccd.optimization.constraint import Constraint as Constraint
    from adjoint_ccd.optimization.optimize import optimize as optimize
    from adjoint_ccd.optimization.pareto import pareto as pareto
    from adjoint_ccd.study import Study as Study
    from adjoint_ccd.study import Variable as Variable
else:
    __all__, __getattr__, __dir__ = on_first_use(__name__)

set_up_jax()
