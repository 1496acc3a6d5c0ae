# The validated settings, and what all rules share.

import os
import re
import shlex
import sys
from pathlib import Path

import adjoint_ccd
from adjoint_ccd.pipeline.config import load_settings, sensitivity_models
from adjoint_ccd.pipeline.job import hold_lock, limit_threads
from adjoint_ccd.pipeline.studies import CALLED_FROM

ROOT = Path(os.path.relpath(workflow.basedir))
PACKAGE = Path(adjoint_ccd.__file__).parent
if PACKAGE.is_relative_to(Path.cwd()):  # Then moving the folder reruns nothing.
    PACKAGE = PACKAGE.relative_to(Path.cwd())

ALONE = CALLED_FROM in config  # `adjoint-ccd study` gives every setting itself.
CONFIG = "config.yaml" if Path("config.yaml").exists() else ROOT / "config.yaml"

# Not `configfile:`, which knows one encoding and lets a repeated key pass.
try:
    SETTINGS = load_settings(
        workflow.config_settings.configfiles[0] if ALONE else CONFIG,
        config,
        workflow.config_settings,
    )
    SENSITIVITY_MODELS = sensitivity_models(SETTINGS)
except adjoint_ccd.Error as error:
    sys.exit(f"Error: {error}")

STUDIES = {
    "cartpole": SETTINGS.cartpole,
    "quadrotor": SETTINGS.quadrotor,
    **SETTINGS.studies,
}
STUDY_REPORT = "{study}.pdf" if ALONE else "results/{study}/report.pdf"
RESULTS = []  # Each file of rules adds the CSVs that belong to the default target.

limit_threads()

# Snakemake's reader of scripts imports this if it is there, which takes 3 s, and never calls it.
sys.modules.setdefault("rfc3987_syntax", None)

# Snakemake puts the interpreter's path into shell commands without quotes.
if shlex.quote(sys.executable) != sys.executable:
    folder, sys.executable = os.path.split(sys.executable)
    os.environ["PATH"] = folder + os.pathsep + os.environ["PATH"]


onstart:
    hold_lock()
    for name in SETTINGS.studies if ALONE else ():  # There is work to do, so it is out of date.
        Path(STUDY_REPORT.format(study=name)).unlink(missing_ok=True)


wildcard_constraints:
    study="|".join(map(re.escape, STUDIES)),


# Folders and files that come with others.
PARTS = {
    "core": ["core", "matrix", "runtime"],
    "optimization": ["optimization", "models"],
    "pipeline/config.py": ["pipeline/config.py", "pipeline/yaml_text.py"],
    "pipeline/results.py": ["pipeline/results.py", "text.py"],
    "presentation/tables.py": ["presentation/tables.py", "text.py"],
}


def library(*parts):
    """Files and folders of the package. As inputs, they let an edit rerun the rule."""
    paths = [PACKAGE / path for part in parts for path in PARTS.get(part, [part])]
    files = [file for path in paths for file in (path.rglob("*") if path.is_dir() else [path])]
    return sorted(str(file) for file in files if re.fullmatch(r"\w.*\.(py|dat|txt)", file.name))
