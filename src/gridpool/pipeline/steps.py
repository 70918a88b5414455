"""The steps of a study, the manifests that say what made their results, and the running of steps.

Every step writes one file with its key in the name, whose first line is the manifest. The rest is
the body: a shard's counts, or nothing if the step writes tables or figures, which the manifest then
lists with their checksums.
"""

import hashlib
import json
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass, field
from functools import cached_property
from io import StringIO
from pathlib import Path
from time import perf_counter
from typing import Any, NamedTuple

from gridpool.errors import InputError
from gridpool.files.atomic import write_text
from gridpool.files.digests import content_of, digest, file_digest
from gridpool.pipeline import ERROR, SCRATCH
from gridpool.pipeline.dependencies import Dependencies
from gridpool.results.folder import FORMAT, JOURNALS
from gridpool.study.user_code import watching

#: Checking the code takes longer than a small step. So results wait this many seconds for a check.
_BETWEEN_CHECKS = 0.2


@dataclass(frozen=True)
class Step:
    """One piece of a study's work: its rule, its task, and the files that it reads and writes."""

    rule: str
    #: The results folder. The manifest is `root`/`name`.KEY.json.
    root: Path
    name: str
    #: What it is to do. The key hashes it whole.
    task: Any
    dependencies: Dependencies
    #: The manifests of the steps whose results it reads.
    needs: Sequence[Path] = ()
    #: The files that it writes, besides its manifest.
    outputs: Mapping[str, Path] = field(default_factory=dict)
    #: The study that it was planned for, which only serves to say later what has changed.
    study: Mapping[str, Any] = field(default_factory=dict)

    @cached_property
    def key(self) -> str:
        needs, outputs = [path.name for path in self.needs], list(self.outputs)
        task = content_of(self.task)
        return digest(FORMAT, self.rule, task, self.dependencies.fingerprint, needs, outputs)

    @cached_property
    def path(self) -> Path:
        return self.root / f"{self.name}.{self.key}.json"

    @property
    def journal(self) -> Path:
        """How the names of a search's journals begin. Searches that differ only in their limits,
        budgets or ranges share them, since each record has the key of its own simulation."""
        name = f"{Path(self.name).name}.{digest(FORMAT, self.dependencies.fingerprint)}"
        return self.root / JOURNALS / name

    @property
    def recipe(self) -> dict[str, Any]:
        return {"study": dict(self.study), **self.dependencies.recorded}

    def bodies(self, folder: str) -> list[Any]:
        """What the steps that it needs have stored in that folder."""
        return [read_body(path) for path in self.needs if path.parent.name == folder]

    def __repr__(self) -> str:
        return f"Step({self.path.name})"


class Manifest(NamedTuple):
    """A finished step's record of what it read and wrote, by which its results count as current."""

    format: int
    key: str
    #: The checksum of the body.
    sha256: str
    #: The checksum of each file that the step wrote, by its path in the results folder.
    files: dict[str, str]
    #: The `content` of each manifest that the step read, by its name.
    inputs: dict[str, str]
    #: The study, code, data and versions, to say later what has changed. A study may be far
    #: longer than a shard, so only the first step of each job has this.
    recipe: dict[str, Any]

    @property
    def content(self) -> str:
        return digest(self.sha256, self.files)

    def altered_files(self, root: Path) -> list[Path]:
        """The files that it lists, but that are missing or have other content."""
        listed = {root / name: checksum for name, checksum in self.files.items()}
        return [path for path in listed if not path.is_file() or file_digest(path) != listed[path]]


def read_manifest(path: Path) -> Manifest | None:
    """None if the file is missing, cut short or altered, another step's, or of another format."""
    try:
        first_line, _, body = path.read_bytes().partition(b"\n")
        found = Manifest(**json.loads(first_line))
    except (OSError, ValueError, TypeError):
        return None
    well_formed = all(isinstance(part, dict) for part in (found.files, found.inputs, found.recipe))
    in_its_place = found.format == FORMAT and path.name.endswith(f".{found.key}.json")
    whole = found.sha256 == hashlib.sha256(body).hexdigest()
    return found if well_formed and in_its_place and whole else None


def read_body(path: Path) -> Any:
    """What the step with this manifest has stored; None if it only wrote files."""
    return json.loads(path.read_bytes().partition(b"\n")[2] or "null")


def full_log(log: Path) -> Path:
    """Where all that a job printed is kept. It may quote a user's rows and paths, so the log in the
    results folder only says how the job ended."""
    return SCRATCH / log


def run_job(job: Any, work: Callable[[Step], object]) -> None:
    """Do the `work` of each step of Snakemake's `job`, with the checks, the log and the manifests.

    What `work` returns, if anything, is stored as the step's body.
    """
    log, start = Path(job.log[0]), perf_counter()
    text, problem = StringIO(), None
    try:
        with redirect_stdout(text), redirect_stderr(text), watching():
            _run_checked(job.params.steps, work)
    except InputError as error:
        problem = str(error)
    except Exception as error:
        traceback.print_exc(file=text)
        problem = f"{type(error).__name__}: {error} (see {full_log(log)})"
    ending = "failed" if problem else f"done in {perf_counter() - start:.2f} s"
    text.write(f"{ERROR}{problem}\n" if problem else f"{ending}\n")
    with suppress(InputError):  # a full disk must not hide the problem itself
        write_text(full_log(log), text.getvalue())
        write_text(log, f"What it printed is in {full_log(log)}\n{ending}\n")
    if problem:
        sys.exit(f"{ERROR}{problem}")


def _run_checked(steps: Sequence[Step], work: Callable[[Step], object]) -> None:
    """The work counts only if its code, data and inputs were right both before and after it."""
    distinct = {id(step.dependencies): step.dependencies for step in steps}.values()
    for dependencies in distinct:
        dependencies.check_versions()
        dependencies.check_files()
    finished: list[tuple[Step, object]] = []

    def keep() -> None:
        for dependencies in distinct if finished else ():
            dependencies.check_files()
        while finished:
            step, result = finished.pop(0)
            _store(step, result, step.recipe if step is steps[0] else {})

    due = 0.0
    try:
        for step in steps:
            if read_manifest(step.path):  # from the job's last attempt
                continue
            _input_contents(step)
            finished.append((step, work(step)))
            if perf_counter() >= due:
                keep()
                due = perf_counter() + _BETWEEN_CHECKS
    finally:
        keep()


def _store(step: Step, result: object, recipe: dict[str, Any]) -> None:
    body = "" if result is None else json.dumps(result, separators=(",", ":")) + "\n"
    checksum = hashlib.sha256(body.encode()).hexdigest()
    written = step.outputs.values()
    files = {path.relative_to(step.root).as_posix(): file_digest(path) for path in written}
    manifest = Manifest(FORMAT, step.key, checksum, files, _input_contents(step), recipe)
    write_text(step.path, f"{json.dumps(manifest._asdict())}\n{body}")


def _input_contents(step: Step) -> dict[str, str]:
    contents = {}
    for path in step.needs:
        manifest = read_manifest(path)
        altered = manifest.altered_files(step.root) if manifest else [path]
        if altered or not manifest:
            raise InputError(f"{altered[0]} changed during the run. Run again to make it anew.")
        contents[path.name] = manifest.content
    return contents
