"""Which jobs lead to a run's targets, and which of them must run.

Snakemake answers that by the dates of files, and by records that `--touch` rewrites. It has no
setting to answer it by content. So this module follows the rules from the targets by itself. It is
the only one that looks inside Snakemake's rules, which Snakemake's manual does not describe;
.ci/run tests it on the oldest and on the locked version.
"""

import inspect
import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from snakemake.settings.enums import RerunTrigger

from adjoint_ccd.pipeline import fingerprints
from adjoint_ccd.pipeline.fingerprints import content, content_as_made

# A setting that is a function of these follows from the job's files or from the machine.
DERIVED_FROM = {"input", "output", "threads", "resources"}


@dataclass(eq=False)
class Job:
    """One of Snakemake's rules, with a value for each of its wildcards."""

    rule: Any
    wildcards: dict[str, str]
    inputs: list[str]
    named_inputs: dict[str, list[str]]
    outputs: list[str]

    @property
    def name(self) -> str:
        return self.rule.name

    @property
    def script(self) -> Path | None:
        return Path(str(self.rule.basedir), self.rule.script) if self.rule.script else None

    def settings(self) -> list[Any]:
        """The rule's `params`, and the command of a rule that has no script."""
        values = [self._value(value) for value in self.rule.params]
        # Early versions of Snakemake do not keep the text of a `run` block.
        run_block = getattr(self.rule, "run_func_src", None) if self.rule.is_run else None
        return [values, [*self.rule.params.keys()], self.rule.shellcmd, run_block]

    def _value(self, value: Any) -> Any:
        if not callable(value):
            return value
        if DERIVED_FROM & inspect.signature(value).parameters.keys():
            return None
        return self.rule.apply_input_function(value, self.wildcards)[0]


class Plan:
    """The state of the folder at one moment. Make a new one once jobs have run.

    Args:
        workflow: Snakemake's, once it has read every rule and the command line.
        asked: Snakemake's `DAGSettings`: the targets, the allowed rules and what is forced.
    """

    def __init__(self, workflow: Any, asked: Any) -> None:
        self._workflow = workflow
        allowed = asked.allowed_rules
        self._rules = [rule for rule in workflow.rules if not allowed or rule.name in allowed]
        self._jobs: dict[tuple, Job] = {}
        self._outdated: dict[Job, bool] = {}
        self._targets = list(asked.targets or filter(None, [workflow.default_target]))
        forced = [*asked.forcerun, *(self._targets if asked.forcetargets else [])]
        self._forced = {self._normal(target) for target in forced}
        self._force_all = asked.forceall

    def job(self, rule_name: str, wildcards: dict[str, str]) -> Job:
        if (key := (rule_name, *sorted(wildcards.items()))) not in self._jobs:
            rule = self._workflow.get_rule(rule_name)
            given = rule.expand_input(wildcards)[0]
            named = {name: [f] if isinstance(f, str) else f for name, f in given.items()}
            outputs = list(map(str, rule.expand_output(wildcards)[0]))
            self._jobs[key] = Job(rule, wildcards, list(map(str, given)), named, outputs)
        return self._jobs[key]

    def producer(self, file: str) -> Job | None:
        """The job that makes a file. None if it is a source."""
        rules = [rule for rule in self._rules if rule.is_producer(file)]
        rule = max(rules, default=None)  # Rules compare by their `ruleorder`.
        return rule and self.job(rule.name, rule.get_wildcards(file))

    def jobs(self, targets: Iterable[str] = ()) -> list[Job]:
        """Every job that leads to these targets, or else to the run's, outdated or not."""
        targets = targets or [*self._targets, *sorted(self._forced)]
        found = list(filter(None, map(self._target_job, targets)))
        for job in found:  # The list grows as it is read.
            found += [earlier for earlier in self._upstream(job) if earlier not in found]
        return list(dict.fromkeys(found))

    def is_outdated(self, job: Job) -> bool:
        """Whether the job must run. One that makes no file, as the check, always must."""
        if job not in self._outdated:
            self._outdated[job] = True  # Snakemake reports a cycle, if this one comes round again.
            self._outdated[job] = (
                self._force_all
                or not self._forced.isdisjoint([job.name, *job.outputs])
                or any(map(self.is_outdated, self._upstream(job)))
                or not self._has_current_outputs(job)
            )
        return self._outdated[job]

    def is_current(self, files: Iterable[str]) -> bool:
        """Whether none of these outputs would be made again."""
        return not any(job and self.is_outdated(job) for job in map(self.producer, files))

    def last_of(self, files: Iterable[str]) -> list[str]:
        """A few of these outputs, whose making leads to all the others."""
        jobs = {job: file for file in files if (job := self.producer(file))}
        earlier = {before for job in jobs for before in self._upstream(job)}
        return [file for job, file in jobs.items() if job not in earlier]

    def edited(self, files: Iterable[str]) -> list[str]:
        """The outputs among these files that would be kept, but are not what their job wrote."""
        outputs = [file for file in dict.fromkeys(files) if self.producer(file)]
        return [
            file for file in outputs if self.is_current([file]) and fingerprints.is_edited(file)
        ]

    def recipe(self, job: Job, is_starting: bool = False) -> str:
        """A hash of what is known of a job before it runs.

        An output among its inputs counts as it was made, so that an edit to one is reported and
        reruns nothing. But a job that is starting will read whatever is there.
        """
        roles = {key: list(map(self._name, files)) for key, files in job.named_inputs.items()}
        made = set() if is_starting else set(filter(self.producer, job.inputs))
        contents = {
            self._name(f): (content_as_made if f in made else content)(f) for f in job.inputs
        }
        script = job.script and content(job.script)
        return fingerprints.hash_of([script, job.settings(), job.outputs, roles, contents])

    def impose(self, jobs: list[Job]) -> None:
        """Make Snakemake run these jobs and no others, by changing what it has been asked for.

        Their outputs are forced, and the other rules are hidden, so that it takes what those have
        made for sources. A target that is left is a rule with no output, or a mistake.
        """
        asked = self._workflow.dag_settings
        targets = {target: self._target_job(target) for target in self._targets}
        asked.targets = {target for target, job in targets.items() if not (job and job.outputs)}
        asked.forcerun = {file for job in jobs for file in job.outputs}
        # Snakemake looks for the rule of any file that is named on the command line.
        named = map(
            self._target_job, {*asked.until, *self._workflow.scheduling_settings.prioritytargets}
        )
        asked.allowed_rules = {job.name for job in [*jobs, *named] if job} | asked.targets
        asked.rerun_triggers = set(asked.rerun_triggers) & {RerunTrigger.SOFTWARE_ENV}
        self._workflow.default_target = None
        for rule in self._workflow.rules:  # An input `rules.NAME.output` finds even a hidden rule.
            known = rule.dependencies.items()
            rule.dependencies = {file: by for file, by in known if str(by) in asked.allowed_rules}

    def _has_current_outputs(self, job: Job) -> bool:
        if not job.outputs:
            return job.rule.norun  # A rule that only lists files has nothing to run.
        if job.script and not job.script.is_file():
            return False  # Its name has a wildcard or is a URL, so an edit would go unseen.
        recipe = self.recipe(job)
        return all(fingerprints.is_current(output, recipe) for output in job.outputs)

    def _upstream(self, job: Job) -> list[Job]:
        return list(dict.fromkeys(filter(None, map(self.producer, job.inputs))))

    def _target_job(self, target: str) -> Job | None:
        if not self._workflow.is_rule(target):
            return self.producer(self._normal(target))
        return None if self._workflow.get_rule(target).has_wildcards() else self.job(target, {})

    def _normal(self, target: str) -> str:
        """A target as the rules spell it."""
        return target if os.path.isabs(target) else os.path.relpath(target)

    def _name(self, file: str) -> str:
        """The same for a file of the workflow, whichever folder the results are in."""
        path = Path(os.path.abspath(file))
        for folder in (Path.cwd(), Path(os.path.abspath(self._workflow.basedir))):
            if path.is_relative_to(folder):
                return path.relative_to(folder).as_posix()
        return path.as_posix()
