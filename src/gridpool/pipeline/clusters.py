"""What Snakemake needs to be told, or must not be told, to run a study on a cluster."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from gridpool.errors import InputError, require, suggest, warn
from gridpool.pipeline import PER_CPU_VARIABLE, WORKFLOW, pbs

#: The profiles that come with gridpool, by name.
PROFILES = {path.name: path for path in sorted((WORKFLOW / "workflow" / "profiles").glob("*"))}

#: The options that matter here, each with the shortest abbreviation that Snakemake takes for it.
_OPTIONS = {
    "profile": "prof",
    "executor": "executo",
    "jobscript": "jobsc",
    "cluster-generic-submit-cmd": "cluster-generic-su",
    "cluster-generic-status-cmd": "cluster-generic-st",
    "cluster-generic-cancel-cmd": "cluster-generic-cancel-c",
    "slurm-array-jobs": "slurm-array-j",
    "slurm-array-limit": "slurm-array-l",
}
_SHORT_FLAGS = {"-e": "--executor", "--js": "--jobscript"}

_JOBSCRIPT = PROFILES["cluster-generic"] / "pbs-job.sh"
_SBATCH_TIMEOUT_SECONDS = 30


def cluster_arguments(profile: str | None, passed_on: Sequence[str]) -> list[str]:
    """Snakemake's arguments for `--profile`, to be given along with those that are passed on.

    Call it without a profile too: it refuses passed-on arguments that would spoil a run.
    """
    arguments = _profile_arguments(profile)
    options = _options_in_force([*passed_on, *arguments])
    _refuse_job_arrays(options)
    if options.get("executor") == "cluster-generic":
        arguments += _watching_arguments(options)
    return arguments


def cluster_variables(profile: str | None, passed_on: Sequence[str]) -> dict[str, str]:
    """The environment variables that tell the Snakefile how this site takes requests."""
    executor = _options_in_force([*passed_on, *_profile_arguments(profile)]).get("executor")
    if executor == "slurm" and PER_CPU_VARIABLE not in os.environ and _takes_memory_by_the_cpu():
        return {PER_CPU_VARIABLE: "1"}
    return {}


def _takes_memory_by_the_cpu() -> bool:
    """Whether SLURM refuses --mem, and either accepts --mem-per-cpu or asks for it by name."""
    refusal = _refusal_of("--mem")
    if refusal is None:
        return False
    return bool(re.search(r"(?i)per.cpu", refusal)) or _refusal_of("--mem-per-cpu") is None


def _refusal_of(memory_flag: str) -> str | None:
    """Why SLURM would refuse a small job, if it would. With --test-only, nothing is submitted."""
    command = ["sbatch", "--test-only", "--comment", "gridpool", "--time", "5"]
    try:
        done = subprocess.run(
            [*command, memory_flag, "500", "--wrap=true"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_SBATCH_TIMEOUT_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired):
        return None  # Snakemake will say what is wrong with sbatch
    return done.stderr if done.returncode else None


def _profile_arguments(profile: str | None) -> list[str]:
    return ["--profile", str(_find_profile(profile, PROFILES))] if profile else []


def _options_in_force(words: Sequence[str]) -> dict[str, str]:
    """Those of the profiles that the words name, and over them those of the words themselves."""
    given = list(_options_in_words(words))
    profiles = [value for name, value in given if name == "profile"]
    options: dict[str, str] = {}
    for name in profiles or [_default_profile()]:
        options |= _options_of(name)
    return options | dict(given)


def is_on_a_cluster_by_default() -> bool:
    return _options_of(_default_profile()).get("executor", "local") != "local"


def _default_profile() -> str:
    return os.environ.get("SNAKEMAKE_PROFILE") or "none"


def _options_of(profile: str) -> dict[str, str]:
    return {} if profile == "none" else _options_in_profile(_find_profile(profile, {}))


def _find_profile(name: str, built_in: Mapping[str, Path]) -> Path:
    """Its folder, or its file."""
    place = built_in.get(name, Path(name))
    if not place.exists():
        from snakemake.cli import get_profile_dir  # which knows the user's and the site's folders

        found = get_profile_dir(name)
        require(found, f"--profile: no profile '{name}'. {suggest(name, PROFILES)}")
        _, place = found
    return place.absolute()


def _options_in_profile(folder: Path) -> dict[str, str]:
    import yaml

    # Snakemake reads one file only: that with the highest version in its name, if any has one.
    versioned = sorted(folder.glob("*.v[0-9]+.yaml"), key=lambda file: file.suffixes, reverse=True)
    for file in [folder, *versioned, folder / "profile.yaml", folder / "config.yaml"]:
        if not file.is_file():
            continue
        try:
            options = yaml.safe_load(file.read_bytes())
        except (OSError, yaml.YAMLError) as error:
            raise InputError(f"{file}: cannot be read as a profile. {error}") from None
        require(isinstance(options, dict), f"{file}: a profile must have lines of `option: value`.")
        return {name: str(value) for name, value in options.items() if value is not None}
    raise InputError(f"--profile: {folder} has no config.yaml or profile.yaml.")


def _options_in_words(words: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The options that matter here, under their full names.

    >>> dict(_options_in_words(["tables", "-e", "slurm", "--jobs", "5", "--slurm-array-j=all"]))
    {'executor': 'slurm', 'slurm-array-jobs': 'all'}
    """
    for word, next_word in zip(words, [*words[1:], ""], strict=False):
        flag, equals, value = word.partition("=")
        flag = _SHORT_FLAGS.get(flag, flag)
        for name, shortest in _OPTIONS.items():
            if flag.startswith(f"--{shortest}") and f"--{name}".startswith(flag):
                yield name, value if equals else next_word


def _refuse_job_arrays(options: Mapping[str, str]) -> None:
    # The plugin sizes an array by its first job. It also drops the jobs that it is handed while
    # others of their rule wait for a free slot, and nothing hands them over again.
    for name in ("slurm-array-jobs", "slurm-array-limit"):
        require(
            name not in options,
            f"--{name}: job arrays give every shard the first one's memory and time, and can leave "
            "shards unsubmitted. Remove this option. For fewer jobs, name fewer axes in shard_by.",
        )


def _watching_arguments(options: Mapping[str, str]) -> list[str]:
    """PBS Pro's status and cancel commands, where they apply and the user has given none.

    A profile cannot hold them: they would stay in force under another scheduler's submit command.
    """
    on_pbs = _is_pbs_pro(options.get("cluster-generic-submit-cmd", ""))
    arguments = []
    if on_pbs and "cluster-generic-cancel-cmd" not in options and shutil.which("qdel"):
        arguments += ["--cluster-generic-cancel-cmd", "qdel"]
    if "cluster-generic-status-cmd" in options:
        return arguments

    risk = "so the run will wait for ever for a job that the scheduler kills"
    remedy = "pass --cluster-generic-status-cmd after `--`"
    if not on_pbs:
        warn(f"This scheduler has no status command, {risk}. To avoid that, {remedy}.")
    elif not shutil.which("qstat"):
        warn(f"qstat is not on PATH, {risk}. Put it there, or {remedy}.")
    else:
        # With -P, a user's random.py in the working folder does not replace Python's.
        status_command = shlex.join([sys.executable, "-P", "-m", pbs.__name__])
        arguments += ["--cluster-generic-status-cmd", status_command]
        if "jobscript" not in options:
            arguments += ["--jobscript", str(_JOBSCRIPT)]
    return arguments


def _is_pbs_pro(submit_command: str) -> bool:
    """Grid Engine and Torque have a qsub too, but only PBS Pro's takes `select=`."""
    return re.search(r"\bqsub\b.*\bselect=", submit_command, re.DOTALL) is not None
