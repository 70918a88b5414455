"""What the Snakefile says before and after a run."""

import atexit
import csv
import logging
import os
import shlex
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

from gridpool.errors import as_messages
from gridpool.files.atomic import write_text
from gridpool.pipeline.fingerprint import digest
from gridpool.pipeline.jobs import errors_since
from gridpool.pipeline.plan import Plan
from gridpool.study.preflight import preflight
from gridpool.study.studyfile import load_study

#: The setting through which `gridpool run` names the study file. Given as --configfile, the file
#: would first have to pass Snakemake's own reader, which knows UTF-8 only.
FILE_SETTING = "study_file="
#: The variable through which it gives the command that lifts a stale lock.
UNLOCK_VARIABLE = "GRIDPOOL_UNLOCK"

_STARTED = time.time()
_CHANGED = Path(".snakemake") / "gridpool-changed"


def open_plan(workflow: Path, files: Sequence[str], settings: Sequence[str], main: bool) -> Plan:
    """The plan of the study that the command line names, or an exit with a message."""
    with as_messages(quiet=not main):
        named = [s.removeprefix(FILE_SETTING) for s in settings if s.startswith(FILE_SETTING)]
        settings = [s for s in settings if not s.startswith(FILE_SETTING)]
        study = load_study([*named, *files] or [workflow / "config" / "paper.yaml"], settings)
        if main:
            preflight(study)
        plan = Plan(study, workflow / "scripts")
        if main:
            write_text(_CHANGED, str(_STARTED))
    return plan


def unquoted_python() -> str:
    """A path to this Python that a shell can take without quotes, from the working directory."""
    quoted = shlex.quote(sys.executable)
    if quoted == sys.executable:
        return sys.executable
    launcher = _CHANGED.with_name(f"gridpool-python-{digest(quoted)}")
    if not os.access(launcher, os.X_OK):
        with as_messages():
            write_text(launcher, f'#!/bin/sh\nexec {quoted} "$@"\n')
        launcher.chmod(0o755)
    return str(launcher)


def if_outdated(plan: Plan, step: str) -> list[Path]:
    """A brand-new input for a step without its stamp.

    The default target asks for the stamps. This covers a user who asks for one table by its path.
    """
    return [] if plan.steps[step].stamp.exists() else [_CHANGED]


class LazyRows:
    """A CSV file's rows, read only when they are looped over."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def __iter__(self) -> Iterator[dict[str, str]]:
        return csv.DictReader(self._path.read_text(encoding="utf-8").splitlines())


def _announcement(plan: Plan) -> str:
    study = plan.study
    skipped = len(study.grid.n) * len(study.grid.L) - study.design_count
    waiting = [name for name, shard in plan.simulations.items() if not shard.path.exists()]
    seconds = sum(plan.cost(name).seconds for name in waiting)
    return (
        f"Study {study.name}: {study.cells:,} cells of {study.replicates:,} replicates; "
        f"{skipped:,} pairs (n, L) skipped, as L ≥ n or by Lemma 2.1.\n"
        f"Simulation jobs: {len(waiting):,} to run of {len(plan.simulations):,}"
        + (f", roughly {_duration(seconds)} of one core, plus start-up." if waiting else ".")
    )


def _duration(seconds: float) -> str:
    units = ((86400, "days"), (3600, "hours"), (60, "minutes"), (1, "s"))
    size, unit = next(((size, unit) for size, unit in units if seconds >= 2 * size), units[-1])
    return f"{max(1, round(seconds / size)):,} {unit}"


class Narrator:
    """Says what a run will cost, and has the last word on how it ended."""

    def __init__(self, plan: Plan) -> None:
        self.started = self.failed = self._heard_error = False
        self._plan = plan
        self._locks = list(Path(".snakemake/locks").glob("*.lock"))

    def announce(self) -> None:
        print(_announcement(self._plan), file=sys.stderr)
        atexit.register(lambda: sys.stderr.write(self._ending()))

    def hear(self, record: logging.LogRecord) -> bool:
        """A filter for the workflow's log: notes errors, and drops the scheduler's chatter."""
        self._heard_error |= record.levelno >= logging.ERROR
        if logs := record.levelno >= logging.ERROR and getattr(record, "log", None):
            # The profile hides these reports for their length, but only they say why a scheduler
            # ended a job.
            reason = getattr(record, "rule_msg", None) or ""
            print(f"A job failed; see {', '.join(logs)}. {reason}", file=sys.stderr)
        return not str(record.msg).startswith(("Select jobs to execute", "Execute "))

    def _ending(self) -> str:
        if self._heard_error and not self.started:
            if not any(lock.exists() for lock in self._locks):
                return ""
            unlock = os.environ.get(UNLOCK_VARIABLE) or shlex.join([*sys.argv, "--unlock"])
            return (
                "\nThis folder is locked by another run, or by one that was killed. "
                f"If none is active, run this and then start again:\n\n    {unlock}\n"
            )
        if self.failed:
            errors = errors_since(self._plan.root / "logs", _STARTED)[:5]
            remedy = "The run did not finish. The next one goes on from the completed shards."
            return "".join(f"\n{text}\n" for text in (*errors, remedy))
        step = self._plan.steps["summarise_study"]
        if step.stamp.exists() and step.outputs["summary"].exists():
            return "\n" + step.outputs["summary"].read_text(encoding="utf-8")
        return ""
