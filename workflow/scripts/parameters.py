"""The settings behind a table of parameters."""

import pandas as pd

from adjoint_ccd.pipeline.job import job
from adjoint_ccd.pipeline.results import write_csv

with job(snakemake):
    table = pd.DataFrame(snakemake.params.rows, columns=["parameter", "value", "unit"])
    write_csv(table, snakemake.output[0])
