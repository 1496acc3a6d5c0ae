# The verdict on the paper's claims, the snapshot of the results, and the record of the run.

from adjoint_ccd.pipeline.config import changed_settings, read_yaml
from adjoint_ccd.pipeline.provenance import environment

CHANGED = {
    name: [key for key in changed_settings(SETTINGS) if key.split(".")[0] in (name, "optimizer")]
    for name in ("cartpole", "quadrotor")
}
NOTICE = ", ".join(sorted({key for keys in CHANGED.values() for key in keys}))
NOTICE = NOTICE and f"The paper's claims were made for other settings: you changed {NOTICE}."
SNAPSHOT = read_yaml(ROOT / "paper/snapshot.yaml")


onsuccess:
    if NOTICE:
        logger.warning(NOTICE)


rule restarts:
    input:
        **study_inputs("quadrotor"),
        code=library("optimization"),
        designs="results/quadrotor/pareto_designs.csv",
    output:
        "results/quadrotor/restarts.csv",
    log:
        "logs/quadrotor/restarts.log",
    resources:
        mem_mb=2000,
        runtime=60,
    params:
        model=model_settings("quadrotor"),
        options=optimizer_options("quadrotor"),
    message:
        "Look for a blade of less hover power than the sequential one"
    script:
        "../scripts/restarts.py"


RESULTS += rules.restarts.output


rule claims:
    input:
        claims=ROOT / "paper/claims.yaml",
        cartpole=expand(
            "results/cartpole/{file}.csv", file=["derivatives", "optimum", "optimization"]
        ),
        quadrotor=expand(
            "results/quadrotor/{file}.csv",
            file=["pareto", "pareto_designs", "blades", "pareto_responses"],
        ),
        restarts=rules.restarts.output[0],
        code=library("pipeline/config.py", "pipeline/results.py"),
    output:
        "results/claims.csv",
    log:
        "logs/claims.log",
    localrule: True
    params:
        changed=CHANGED,
    script:
        "../scripts/claims.py"


RECORDED = RESULTS + rules.claims.output


rule provenance:
    input:
        results=RECORDED,
    output:
        record="results/provenance.json",
        settings="results/settings.yaml",
    log:
        "logs/provenance.log",
    localrule: True
    params:
        settings=SETTINGS.model_dump(),
        environment=lambda wildcards: environment(RECORDED),
    script:
        "../scripts/provenance.py"


rule check:
    """Print the verdicts, and fail if a claim is missed or a result has drifted."""
    input:
        expand("results/{name}", name=SNAPSHOT),
        claims="results/claims.csv",
    log:
        "logs/check.log",
    localrule: True
    params:
        tolerances=SNAPSHOT,
        folder=str(ROOT / "paper/snapshot"),
        notice=NOTICE,
    script:
        "../scripts/check.py"


rule snapshot:
    """Renew paper/snapshot/ from the results."""
    input:
        expand("results/{name}", name=SNAPSHOT),
    log:
        "logs/snapshot.log",
    localrule: True
    params:
        tolerances=SNAPSHOT,
        folder=str(ROOT / "paper/snapshot"),
        notice=NOTICE,
    script:
        "../scripts/snapshot.py"


RECORDS = rules.claims.output + rules.provenance.output
