"""The frame around each job's work: its log, its errors and its stamp."""

import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from io import StringIO
from pathlib import Path
from time import perf_counter

from gridpool.errors import InputError
from gridpool.files.atomic import write_text

_ERROR = "error: "


@contextmanager
def job(log: str, stamp: str | None = None) -> Iterator[None]:
    """Log the work. The stamp is made only if it succeeds, and replaces any other in its folder."""
    start, text, problem = perf_counter(), StringIO(), None
    try:
        for other in Path(stamp).parent.glob("*") if stamp else ():
            other.unlink()
        with redirect_stdout(text), redirect_stderr(text):
            yield
        if stamp:
            write_text(stamp, "")
    except InputError as error:
        problem = str(error)
    except Exception as error:
        traceback.print_exc(file=text)
        problem = f"{type(error).__name__}: {error} (see {log})"
    text.write(f"{_ERROR}{problem}\n" if problem else f"done in {perf_counter() - start:.2f} s\n")
    with suppress(InputError):  # a full disk must not hide the problem itself
        write_text(log, text.getvalue())
    if problem:
        sys.exit(f"{_ERROR}{problem}")


def errors_since(logs: Path, start: float) -> list[str]:
    """The distinct errors in the logs written since `start`."""
    texts = [log.read_text() for log in logs.rglob("*.log") if log.stat().st_mtime >= start]
    found = {f"\n{text}".rpartition(f"\n{_ERROR}") for text in texts}
    return sorted({f"{_ERROR}{message.strip()}" for _, marker, message in found if marker})
