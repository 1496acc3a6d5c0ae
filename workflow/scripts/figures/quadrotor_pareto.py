"""The quadrotor's trade between hover power and LQR cost."""

from adjoint_ccd.pipeline.job import job
from adjoint_ccd.pipeline.results import read_csv
from adjoint_ccd.presentation import plots, style

with job(snakemake):
    labels = "LQR cost", "Hover power (W)", "Increase of hover power (%)"
    figure = plots.pareto_figure(read_csv(snakemake.input.front), *labels)
    style.save(figure, snakemake.output)
