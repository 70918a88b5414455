"""The Python that runs a job."""

import os
import shlex
import sys
from pathlib import Path

from gridpool.errors import as_messages
from gridpool.files.atomic import write_text
from gridpool.files.digests import digest


def job_python() -> str:
    """A command for this Python that a shell can take without quotes, as Snakemake passes it.

    It also keeps the working folder off the import path, in the job and in the job's workers, so
    that a user's random.py there does not replace Python's.
    """
    script = f'#!/bin/sh\nexport PYTHONSAFEPATH=1\nexec {shlex.quote(sys.executable)} "$@"\n'
    launcher = Path(".snakemake") / "gridpool" / f"python-{digest(script)}"
    if not os.access(launcher, os.X_OK):
        with as_messages():
            write_text(launcher, script)
        launcher.chmod(0o755)
    return str(launcher)
