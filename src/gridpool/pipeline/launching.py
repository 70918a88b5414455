"""The start of a run: from a user's word to the study file, and from that to Snakemake.

`gridpool --help` imports this, so whatever is slow to import is imported late.
"""

import os
import signal
import subprocess
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from contextlib import redirect_stderr
from io import StringIO
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import yaml

from gridpool.errors import InputError, as_messages, errors_in, require, suggest
from gridpool.files.atomic import write_text
from gridpool.files.digests import digest
from gridpool.pipeline import ERROR, FILE_SETTING, SCRATCH, WORKFLOW
from gridpool.results.folder import PROVENANCE, is_provenance
from gridpool.simulation import usable_cores

#: The shipped studies, by their names.
STUDIES = {path.stem: path for path in sorted((WORKFLOW / "config").glob("*.yaml"))}
#: The profiles for clusters that come with gridpool, by their names.
PROFILES = {path.name: path for path in sorted((WORKFLOW / "workflow" / "profiles").glob("*"))}


def find_study(file: str) -> Path:
    """A results folder is first turned back into a study file, with its classes and data."""
    path = Path(file)
    if path.is_file() and not is_provenance(path):
        return path
    if file in STUDIES and not (path.is_file() or (path / PROVENANCE).is_file()):
        return STUDIES[file]
    if path.exists():
        from gridpool.pipeline.records import restore  # which loads NumPy

        return restore(path)
    nearby = [str(other) for other in path.parent.glob("*.y*ml")]
    raise InputError(f"{file}: no such study. {suggest(file, [*nearby, *STUDIES])}")


def snakemake_options(
    study: Path, settings: Sequence[str], profile: str | None, words: Sequence[str]
) -> Namespace:
    """Snakemake's options for a run, as its own parser reads the profile and the user's words."""
    from snakemake.cli import get_argument_parser, get_profile_dir, parse_args
    from snakemake.resources import Resources

    # The path is absolute, since Snakemake may be told to work in another folder.
    ours = [f"{FILE_SETTING}{study.absolute()}", *settings]
    flags = ["--config", *ours, "--snakefile", str(WORKFLOW / "Snakefile")]
    # Snakemake would prefer a profile in the working folder to gridpool's own.
    flags += ["--workflow-profile", str(WORKFLOW / "profiles" / "default")]
    if profile:
        flags += ["--profile", str(PROFILES.get(profile, profile))]
        missing = f"--profile: no profile '{profile}' with a config.yaml."
        require(get_profile_dir(flags[-1]), f"{missing} {suggest(profile, PROFILES)}")
    try:
        with redirect_stderr(StringIO()) as said:  # an error comes after some pages of usage
            _, options = parse_args([*flags, *words])
    except (Exception, SystemExit) as error:
        if getattr(error, "code", 1) == 0:  # as after --help
            raise
        reason = said.getvalue().rpartition("rror: ")[2] if isinstance(error, SystemExit) else error
        raise InputError(f"Snakemake's options: {reason}".strip()) from None
    require(not options.configfile, "Name the study before `--`: gridpool run FILE.")
    if options.config != ours:  # a second --config replaces the first
        options.config = [*ours, *options.config]
    if options.executor in (None, "local") and not (options.cores or options.jobs):
        options.cores = usable_cores()
    require(
        not isinstance(options.slurm_array_jobs, str),
        "--slurm-array-jobs: job arrays give all jobs the first one's memory and time. Remove it.",
    )
    # To Snakemake, one typed resource replaces all of the profile's, such as its account.
    usual = get_argument_parser(options.profile).parse_args([]) if options.profile else options
    options.set_threads = usual.set_threads | options.set_threads
    if kept := usual.default_resources:
        options.default_resources = Resources({**kept, **options.default_resources})
    for rule, kept in usual.set_resources.items():
        options.set_resources[rule] = Resources({**kept, **options.set_resources.get(rule, {})})
    return options


def run_snakemake(
    study: Path, settings: Sequence[str], profile: str | None, words: Sequence[str], report: bool
) -> bool:
    """Runs it in this process, and says whether all went well."""
    from snakemake.cli import args_to_api

    from gridpool.study.studyfile import load_study

    with as_messages():  # so that the warnings come before the run
        options = snakemake_options(study, settings, profile, words)
    if report:  # it shows everything, whichever other targets are named
        name = load_study([study], options.config[1:]).name
        options.targets = ["all", *options.targets]
        options.report, options.report_after_run = Path("results", name, "report.html"), True
    return bool(args_to_api(options, parser=None))


#: A cluster's jobs read the study file too, so it is kept below the working folder.
_FROM_DICTS = SCRATCH / "studies"
_COMMAND = "import sys; from gridpool.cli import main; sys.argv[0] = 'gridpool'; main()"


def launch(study: str | Path | Mapping[str, Any], flags: Sequence[str]) -> Path:
    """Runs `gridpool run` and passes on what it prints. Returns the results folder.

    It gets a process of its own, as Snakemake needs the main thread and an event loop, which a
    notebook's kernel already uses.
    """
    from gridpool.study.studyfile import load_study

    require(
        isinstance(study, str | os.PathLike | Mapping),
        "run: give the path of a study file, the name of a shipped study, or a study as a dict.",
    )
    path = _as_a_file(study) if isinstance(study, Mapping) else find_study(os.fspath(study))
    name = load_study([path]).name
    command = [sys.executable, "-P", "-c", _COMMAND, "run", str(path.absolute()), *flags]
    # A notebook's way of showing figures is of no use to the jobs.
    environment = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    printed = []
    with subprocess.Popen(
        command,
        env=environment | {"PYTHONIOENCODING": "utf-8"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
    ) as running:
        assert running.stdout
        try:
            for line in running.stdout:
                printed.append(line)
                print(line, end="", file=sys.stderr, flush=True)
        except KeyboardInterrupt:  # the run must end by itself, or it leaves its folder locked
            running.send_signal(signal.SIGINT)
            running.communicate()
            raise
    if running.returncode:
        text = "".join(printed)
        raise InputError((text.partition(ERROR)[2] or text).strip())
    return Path("results") / name


def _as_a_file(study: Mapping[str, Any]) -> Path:
    from gridpool.study.schema import validate

    with errors_in("run"):
        content = _plain(study)
    if not any(key.casefold() == "name" for key in content):
        content["name"] = "study"
    validate(content, "run", Path.cwd())
    text = yaml.safe_dump(content, sort_keys=False, allow_unicode=True)
    path = _FROM_DICTS / digest(text) / "study.yaml"
    write_text(path, text)
    return path


def _plain(value: Any) -> Any:
    """As a study file can hold it."""
    from gridpool.study.specs import is_sequence

    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, str | os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else float(value)
    require(
        is_sequence(value),
        f"a study file cannot hold {value!r}. Name a built-in part by its kind, and put a class of "
        'your own in a file, as "mine.py:Class". gridpool.optimize also takes classes themselves.',
    )
    return [_plain(item) for item in value]
