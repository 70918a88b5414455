"""The start of a run from Python. It gets a process of its own, as Snakemake needs the main thread
and an event loop, which a notebook's kernel already uses."""

import os
import signal
import subprocess
import sys
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import yaml

from gridpool.errors import InputError, errors_in, require
from gridpool.files.atomic import write_text
from gridpool.files.digests import digest
from gridpool.pipeline import SCRATCH
from gridpool.pipeline.finding import find_study
from gridpool.pipeline.steps import ERROR
from gridpool.study.schema import validate
from gridpool.study.specs import is_sequence
from gridpool.study.studyfile import load_study

#: A cluster's jobs read the study file too, so it is kept below the working folder.
_FROM_DICTS = SCRATCH / "studies"
_COMMAND = "import sys; from gridpool.cli import main; sys.argv[0] = 'gridpool'; main()"


def launch(study: str | Path | Mapping[str, Any], flags: Sequence[str]) -> Path:
    """Runs `gridpool run` and passes on what it prints. Returns the results folder."""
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
