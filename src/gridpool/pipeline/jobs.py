"""The frame around each job's work: its checks, its log, its errors and its seal."""

import gc
import json
import sys
import traceback
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout, suppress
from io import StringIO
from pathlib import Path
from time import perf_counter
from typing import Any

from gridpool.errors import InputError
from gridpool.files.atomic import write_text
from gridpool.pipeline.seals import Step, altered_files, read_seal, write_sealed

ERROR = "error: "


def run_job(job: Any, work: Callable[[], object]) -> None:
    """Do the work of Snakemake's `job`, whose parameter `step` says what it is made from.

    What `work` returns, if anything, is stored as the body of the sealed file.
    """
    gc.freeze()  # so that the collector passes over the modules, now and at exit
    log, start = job.log[0], perf_counter()
    text, problem = StringIO(), None
    try:
        with redirect_stdout(text), redirect_stderr(text):
            _checked(job.params.step, work, [Path(path) for path in job.output])
    except InputError as error:
        problem = str(error)
    except Exception as error:
        traceback.print_exc(file=text)
        problem = f"{type(error).__name__}: {error} (see {log})"
    text.write(f"{ERROR}{problem}\n" if problem else f"done in {perf_counter() - start:.2f} s\n")
    with suppress(InputError):  # a full disk must not hide the problem itself
        write_text(log, text.getvalue())
    if problem:
        sys.exit(f"{ERROR}{problem}")


def _checked(step: Step, work: Callable[[], object], outputs: list[Path]) -> None:
    """Seal the work only if its code, data and inputs were right both before and after it."""
    step.ingredients.check_versions()
    step.ingredients.check_files()
    _input_contents(step)
    result = work()
    step.ingredients.check_files()
    body = "" if result is None else json.dumps(result, separators=(",", ":")) + "\n"
    files = [path for path in outputs if path != step.path]
    write_sealed(step, body, files, _input_contents(step))


def _input_contents(step: Step) -> dict[str, str]:
    contents = {}
    for path in step.needs:
        seal = read_seal(path)
        altered = altered_files(seal, step.folder.parent) if seal else [path]
        if altered or not seal:
            raise InputError(f"{altered[0]} changed during the run. Run again to make it anew.")
        contents[path.name] = seal.content
    return contents
