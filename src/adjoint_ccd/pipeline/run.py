"""A run of the pipeline, from Snakemake's side: it decides by content what runs, and tells of it.

Snakemake announces each step of a run as an event in its log, for logger plugins to follow. The
first comes once it has read all rules, a user's own included, and before it plans. That is the
moment to tell it which jobs to run. As each of them starts, its outputs get their recipe.
"""

import atexit
import logging
import os
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from glob import glob
from pathlib import Path
from typing import Any

import psutil
from snakemake.logging import logger
from snakemake.settings.enums import Quietness
from snakemake.settings.types import DAGSettings
from snakemake_interface_logger_plugins.common import LogEvent

from adjoint_ccd.pipeline import console, fingerprints
from adjoint_ccd.pipeline.job import CALLED_FROM
from adjoint_ccd.pipeline.plan import Job, Plan
from adjoint_ccd.pipeline.provenance import PACKAGE
from adjoint_ccd.pipeline.reading import drop_old_bytecode

CHECK = "check"  # the rule
OUTPUT_FOLDERS = ("results", "figures", "paper")


def this_run(workflow: Any) -> "Run":
    """Follow Snakemake's `workflow` from now on. Every call gives the same `Run`."""
    for handler in logger.handlers:
        if isinstance(handler, Run) and handler.workflow is workflow:
            return handler
    logger.addHandler(run := Run(workflow))
    return run


class Run(logging.Handler):
    """Receives the events of Snakemake's log.

    Attributes:
        outputs: Every output that leads to a target, current or not.
        requirements: For a rule's name, a function that ends the run before any job, if the rule
            has to run and cannot.
    """

    def __init__(self, workflow: Any) -> None:
        super().__init__()
        self.outputs: list[str] = []
        self.requirements: dict[str, Callable[[], None]] = {}
        self.workflow = workflow
        self._plan: Plan | None = None
        self._to_run: list[Job] = []
        self._started: dict[int, tuple[Job, list[str]]] = {}  # with its logs, by its number
        self._failed: set[int] = set()
        self._has_error = self._is_interrupted = False
        self._console: console.Console | None = None
        shown = workflow.output_settings
        self._is_alone = CALLED_FROM in workflow.config  # `adjoint-ccd study` tells of its own.
        self._is_quiet = self._is_alone or Quietness.ALL in (shown.quiet or ())
        if not (self._is_alone or shown.dryrun or shown.verbose or shown.log_handler_settings):
            terminal = [h for h in logger.handlers if not isinstance(h, logging.FileHandler)]
            terminal[-1].addFilter(self._shows)

    def emit(self, record: Any) -> None:
        event = getattr(record, "event", None)
        self._has_error |= record.levelno >= logging.ERROR
        if event == LogEvent.WORKFLOW_STARTED and self.workflow.is_main_process:
            self._prepare()
        elif self._plan is None or self._is_pretending():
            return
        elif event == LogEvent.JOB_INFO:
            self._start(self._plan, record)
        elif event == LogEvent.JOB_FINISHED and self._console:
            self._console.finish(record.job_id)
        elif event == LogEvent.JOB_ERROR:
            self._failed.add(record.jobid)

    def survey(self) -> Plan:
        """The state of the folder as of now, by all rules and whatever the command line asks."""
        return Plan(self.workflow, DAGSettings())

    def faults(self) -> list[str]:
        """Lines on each output in this folder that was edited or is not current."""
        plan = self.survey()
        files = sorted(
            file for name in OUTPUT_FOLDERS for file in glob(f"{name}/**", recursive=True)
        )
        outdated = [file for file in files if not plan.is_current([file])]
        return console.faults(plan.edited(files), outdated)

    def _prepare(self) -> None:
        plan = Plan(self.workflow, self.workflow.dag_settings)
        jobs = plan.jobs()
        self.outputs = [file for job in jobs for file in job.outputs]
        self._to_run = [job for job in jobs if plan.is_outdated(job) and not job.rule.norun]
        for name in self.requirements.keys() & {job.name for job in self._to_run}:
            self.requirements[name]()
        readers = [job for job in self._to_run if job.name != CHECK]  # It reports them itself.
        if edited := plan.edited(file for job in readers for file in job.inputs):
            alone = f"{edited[0]} was edited. Use --force to make it anew."
            details = alone if self._is_alone else "\n".join(["", *console.faults(edited)])
            sys.exit(f"Error: No job may read an edited result. {details}")

        plan.impose(self._to_run)
        outdated = (file for job in self._to_run for file in job.outputs)
        sources = (file for output in outdated for file in fingerprints.sources_of(output))
        inputs = (Path(file) for job in self._to_run for file in job.inputs)
        for file in {*PACKAGE.rglob("*.py"), *sources, *inputs}:
            drop_old_bytecode(file)

        self._plan = plan
        if not (
            self._is_quiet or Quietness.PROGRESS in (self.workflow.output_settings.quiet or ())
        ):
            self._console = console.Console(len(self._to_run))
        self._take_over_ctrl_c()
        atexit.register(self._end, Path.cwd())

    def _start(self, plan: Plan, record: Any) -> None:
        job = plan.job(record.rule_name, record.wildcards or {})
        if job.rule.norun:
            return
        fingerprints.begin(job.outputs, plan.recipe(job))
        self._started[record.jobid] = job, list(record.log)
        if self._console:
            title = record.rule_msg or (f"Write {job.outputs[0]}" if job.outputs else job.name)
            self._console.start(record.jobid, title)

    def _end(self, folder: Path) -> None:
        """Runs as Python exits: only that comes last, and also if there was nothing to do."""
        if self._is_pretending() or not folder.exists():
            return
        os.chdir(folder)
        for number, (job, _) in self._started.items():
            stopped = self._is_interrupted or number in self._failed
            if not stopped and all(map(os.path.exists, job.outputs)):
                fingerprints.finish(job.outputs, sources=[])  # if it had no `job` block to do that
        if not self._is_alone and (lines := self._closing_lines()):
            console.say("", *lines)

    def _closing_lines(self) -> list[str]:
        resume = ["Finished jobs are kept. To go on from them:", f"  {console.command()}"]
        if self._is_interrupted:
            return ["Interrupted.", *resume]
        lines = []
        for number, (job, logs) in self._started.items():
            if number in self._failed and job.outputs:
                lines += [f"Failed to make {job.outputs[0]}." + "".join(f" See {x}." for x in logs)]
        if lines:
            return lines + resume
        # A job that makes no file, as the check, is there for what it prints.
        logs = [log for job, logs in self._started.values() if not job.outputs for log in logs]
        printed = [
            Path(log).read_text(encoding="utf-8").rstrip() for log in logs if Path(log).exists()
        ]
        if self._has_error or len(self._started) < len(self._to_run) or self._is_quiet:
            return printed
        edited = console.faults(self.survey().edited(self.outputs))
        has_checked = any(job.name == CHECK for job in self._to_run)
        return edited + printed + console.summary(self.outputs, not (edited or has_checked))

    def _take_over_ctrl_c(self) -> None:
        """Jobs ignore Ctrl-C (see common.smk), or each would print a traceback. This stops them."""

        def stop(*_: Any) -> None:
            self._is_interrupted = True
            for process in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):
                    process.terminate()
            sys.exit(128 + signal.SIGINT)  # Snakemake takes this as it does a KeyboardInterrupt.

        if os.name == "posix" and signal.getsignal(signal.SIGINT) != signal.SIG_IGN:
            with suppress(ValueError):  # Only the main thread can handle signals.
                signal.signal(signal.SIGINT, stop)

    def _shows(self, record: logging.LogRecord) -> bool:
        """Commands that run no jobs, such as --report, keep all that Snakemake says."""
        if self._plan is None and getattr(record, "event", None) != LogEvent.WORKFLOW_STARTED:
            return True
        return console.is_news(record) and not self._is_interrupted

    def _is_pretending(self) -> bool:
        return self.workflow.dryrun or self.workflow.touch
