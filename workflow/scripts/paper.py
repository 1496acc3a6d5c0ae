"""Typeset the reproduction report."""

from pathlib import Path

from adjoint_ccd.pipeline.job import job
from adjoint_ccd.pipeline.typeset import typeset

with job(snakemake):
    sources = [*snakemake.input.source, *snakemake.input.sections]
    files = {
        str(Path(file).relative_to(snakemake.params.root if file in sources else "")): file
        for file in snakemake.input
    }
    sections = [Path(file).stem for file in snakemake.input.sections]
    Path(snakemake.output[0]).write_bytes(typeset("paper/paper.typ", files, sections=sections))
