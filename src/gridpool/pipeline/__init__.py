"""A study as files below results/: what they are called, when they are outdated, what they cost."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
#: The folder with the Snakefile: inside the wheel, or else the checkout.
WORKFLOW = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parents[1]
#: Below the working folder: what a run needs besides its results, and what must not be shared.
SCRATCH = Path(".snakemake") / "gridpool"
#: Where each of the user's files was last seen, in a file that is named by its checksum.
PLACES = SCRATCH / "places"
#: What begins the message of a run or a job that has failed.
ERROR = "error: "

# What `gridpool run` tells the Snakefile.
#: The setting that names the study file. Given as --configfile, the file would first have to pass
#: Snakemake's own reader, which knows UTF-8 only.
FILE_SETTING = "study_file="
#: The target that `--no-figures` stands for.
WITHOUT_FIGURES = "without_figures"
#: The variable with the command that lifts a stale lock.
UNLOCK_VARIABLE = "GRIDPOOL_UNLOCK"
#: The variable that asks for a progress bar in place of Snakemake's lines.
QUIET_VARIABLE = "GRIDPOOL_QUIET"
