"""Whether the time step and the horizon change a study's cost, at its baseline and its optimum."""

import pandas as pd

import adjoint_ccd as ccd
from adjoint_ccd.pipeline.results import read_csv, write_csv
from adjoint_ccd.pipeline.studies import computation, design_of, load_study

FIGURES = ["cost", "adaptive_cost", "settled_cost", "step_error", "horizon_error"]


def checked(problem, name, d):
    print(f"Checking the time step and the horizon at the {name} design.")
    try:
        accuracy = ccd.check_accuracy(problem, d)
        if accuracy.cost == 0:  # An objective that leaves the loss unused would always pass.
            accuracy = ccd.check_accuracy(problem.replace(Q=1), d)
    except ccd.SolveError as error:
        return {"design": name, "passed": False, "message": f"It could not be checked. {error}"}
    verdict = {
        "design": name,
        "passed": accuracy.ok,
        "message": accuracy.message.replace("\n", " "),
    }
    return verdict | {figure: getattr(accuracy, figure) for figure in FIGURES}


with computation(snakemake):
    study = load_study(snakemake.input.study, snakemake.params.model)
    problem = study.problem if isinstance(study.problem, ccd.Problem) else study.problem.problem
    designs = {"baseline": study.start}
    if snakemake.input.design:
        designs["optimal"] = design_of(study, read_csv(snakemake.input.design).optimal)
    rows = [checked(problem, name, d) for name, d in designs.items() if problem.steps]
    table = pd.DataFrame(rows, columns=["design", *FIGURES, "passed", "message"])
    write_csv(table, snakemake.output[0])
