"""Load a study file inside a job."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Mapping
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

import adjoint_ccd as ccd
from adjoint_ccd.pipeline.job import job

if TYPE_CHECKING:
    from adjoint_ccd.study import Study


computation = job  # the name in the scripts that analyse a study


def load_study(path: str | Path, model: Mapping[str, Any]) -> Study:
    """The `study` of a Python file. If that is a function, `model` holds its arguments."""
    module = ModuleType("adjoint_ccd_study")
    module.__file__ = str(Path(path).resolve())
    sys.modules[module.__name__] = module
    sys.path.append(str(Path(module.__file__).parent))  # for the modules beside it
    loader = SourceFileLoader(module.__name__, module.__file__)
    exec(loader.source_to_code(loader.get_data(loader.path), loader.path), vars(module))

    study = getattr(module, "study", None)
    if callable(study):
        try:
            inspect.signature(study).bind(**model)
        except TypeError as error:
            raise ccd.InputError(
                f"The model settings in config.yaml do not fit study() of {path}: {error}."
            ) from None
        study = study(**model)
    elif model and study is not None:
        raise ccd.InputError(
            f"config.yaml gives model settings {list(model)}, but `study` in {path} is not a "
            "function that could take them. Write `def study(...)` and return the ccd.Study."
        )
    if not isinstance(study, ccd.Study):
        raise ccd.InputError(
            f"{path} must define `study = ccd.Study(...)`, or a function `study` that returns one."
        )
    return study


def front_of(study: Study, epsilons: list[float], **options: Any) -> list[Any]:
    """The study's Pareto points from epsilon 0 on, of which the last has converged."""
    given = study.problem, study.steady_metric, epsilons, study.start, study.bounds
    points = ccd.pareto(*given, study.constraints, progress=True, **options)
    confirm_converged(points[-1], f"The optimization for epsilon {points[-1].epsilon:g}")
    return points


def confirm_converged(result: Any, what: str) -> None:
    """Raise unless an optimization succeeded, so that its job leaves no output."""
    if not result.success:
        raise ccd.SolveError(f"{what} failed. {result.message}")
    print(f"{what} converged in {result.evaluations} evaluations.")
