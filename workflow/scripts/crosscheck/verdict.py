"""Print the largest difference in each quantity of the cross-check. Fail if one is too large."""

import sys

from adjoint_ccd.pipeline.job import job
from adjoint_ccd.pipeline.results import read_csv

with job(snakemake):
    table = read_csv(snakemake.input.differences)
    for (tool, study, quantity), rows in table.groupby(["tool", "study", "quantity"], sort=False):
        print(
            f"{'agrees' if rows.passed.all() else 'DIFFERS':<8}{tool:<9}{study:<11}{quantity:<15}"
            f"by {rows.difference.max(skipna=False):.1e} (tolerance {rows.tolerance.max():.0e})"
        )
    count = f"{table.passed.sum()} of {len(table)} values agree within their tolerances."
    print("", count if table.passed.all() else f"The cross-check FAILED. {count}", sep="\n")
    if not table.passed.all():
        sys.exit(1)
