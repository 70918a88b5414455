"""The clearing of a results folder, before a run or by `gridpool prune`.

Nothing outdated stays in place, and nothing finished is lost.
"""

import fcntl
import json
import shutil
from contextlib import suppress
from pathlib import Path
from typing import IO, Any

from gridpool.errors import InputError, listing, say, warn
from gridpool.files.atomic import PARTIAL, remove_partial, writing
from gridpool.files.digests import file_digest
from gridpool.pipeline import SCRATCH
from gridpool.pipeline.graph import FolderStatus, StepGraph
from gridpool.pipeline.steps import Manifest, read_manifest
from gridpool.report.figures.index import FORMATS
from gridpool.results import folder, history
from gridpool.results.migrations import OBSOLETE, is_private

#: Beside the results folders. No study can have this name.
_PRIVATE = ".private"


def claim(root: Path, alone: bool = False) -> IO[str]:
    """An open file that keeps a run and a pruning of `root` apart, until it is closed.

    Runs share it, and wait for a pruning, which must be `alone`. A killed process lets go of it.
    """
    path = SCRATCH / root / "in-use"
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        file = path.open("a+")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB if alone else fcntl.LOCK_SH)
    except OSError as error:
        # Where the file system has no locks, Snakemake's own list of what is being made must do.
        if alone and (isinstance(error, BlockingIOError) or any(SCRATCH.parent.glob("locks/*"))):
            file.close()
            raise InputError(
                f"{root} is in use by a run, so nothing was deleted. Prune when that has ended."
            ) from None
    return file


def clear(status: FolderStatus) -> Path | None:
    """Move what a run will replace out of its way, and say where to. The folder must be locked.

    Returns the entry of the history that has the earlier results, if that is a new one.
    """
    graph, root = status.graph, status.graph.root
    remove_partial(root)
    tables = _existing(root, *map(folder.table_name, folder.TABLES))
    core = [*tables, *_existing(root, folder.PROVENANCE, folder.SUMMARY, folder.METHODS)]
    derived = _existing(root, folder.REPORT, folder.COMPARISON)
    for suffix in (*FORMATS, "md"):
        derived += sorted(root.glob(f"{folder.FIGURES}/*.{suffix}"))
    manifests = _manifests(root)
    outdated = [path for path in (*core, *derived) if not _is_current(path, status, manifests)]

    damaged = [path for path in status.altered if path.stem in graph.steps]
    suspect = [*damaged, *_not_as_made(root, outdated, derived, manifests)]
    if set(tables) <= set(suspect):  # then no results are left for the rest to be kept with
        suspect = [*damaged, *outdated]
    set_aside_in = history.set_aside(root, suspect)

    kept_in, before = None, history.entries(root)
    if any(path.exists() for path in outdated):
        kept_in = history.keep(root, [path for path in (*core, *derived) if path.exists()])
        if not kept_in:
            unfinished = [path for path in outdated if path.exists()]
            set_aside_in = history.set_aside(root, unfinished, set_aside_in)
            suspect += unfinished

    # The manifests go last, so that a run that is killed here leaves no file without its own.
    old = [path for path in root.glob(f"{folder.MANIFESTS}/*.json") if path not in status.current]
    # The provenance goes first, so that it never stands beside only some of its tables.
    outdated.sort(key=lambda path: path.name != folder.PROVENANCE)
    for path in (*outdated, *old):
        path.unlink(missing_ok=True)
    for name in OBSOLETE:
        shutil.rmtree(root / name, ignore_errors=True)

    if private_in := None if graph.study.keep_inputs else _withdraw(graph):
        reason = "Earlier results held your files or their paths."
        say(f"{reason} So that the folder is safe to share, they have moved to {private_in}.")
    home = private_in or root
    if set_aside_in:
        names = listing(path.name for path in suspect)
        say(f"Set aside in {home / set_aside_in.relative_to(root)}: {names}.")
    if kept_in:
        say(f"The earlier results are kept in {home / kept_in.relative_to(root)}.")
    return None if private_in or kept_in in before else kept_in


def _withdraw(graph: StepGraph) -> Path | None:
    """If earlier runs may have left a user's rows or paths, move all that they left elsewhere."""
    root = graph.root
    shards = (path for kind in folder.SHARDS for path in root.glob(f"{kind}/*.json"))
    unused = [path for path in shards if path.stem not in graph.steps]
    private = [path for path in unused if is_private(_recipe_in(path))]
    if not (private or any(map(is_private, history.records_in(root)))):
        return None
    # The history goes last, so that the run after a kill finds the reason again.
    names = ["logs", folder.INPUTS, folder.SET_ASIDE, folder.HISTORY]
    if (root / folder.PROVENANCE).exists():  # it is current, and lists what is in there
        names.remove(folder.INPUTS)
    earlier = [root / name for name in names if (root / name).exists()]
    place = history.dated_folder(root.parent / _PRIVATE / root.name)
    return history.set_aside(root, [*earlier, *private], place)


def _recipe_in(shard: Path) -> dict[str, Any]:
    """As it was written. Empty if there is none."""
    with suppress(OSError, ValueError, KeyError, TypeError), shard.open("rb") as file:
        return dict(json.loads(file.readline())["recipe"])
    return {}


def _is_current(path: Path, status: FolderStatus, manifests: list[Manifest]) -> bool:
    """A file that no job writes, such as an SVG, is as current as what it was drawn from."""
    graph, name = status.graph, path.relative_to(status.graph.root).as_posix()
    for step in graph.steps_with_outputs:
        if path.with_suffix("") in {output.with_suffix("") for output in step.outputs.values()}:
            return status.is_current(step)
    if name == folder.REPORT:
        return not status.outdated
    is_from_a_job = path.suffix == ".csv" or any(name in one.files for one in manifests)
    like = graph.plots if path.parent.name == folder.FIGURES else graph.optima
    return status.is_current(like) and not is_from_a_job


def _existing(root: Path, *names: str) -> list[Path]:
    return [root / name for name in names if (root / name).is_file()]


def _manifests(root: Path) -> list[Manifest]:
    return list(filter(None, map(read_manifest, root.glob(f"{folder.MANIFESTS}/*.json"))))


def _not_as_made(
    root: Path, paths: list[Path], may_be_unlisted: list[Path], manifests: list[Manifest]
) -> list[Path]:
    """Those that no manifest lists as they are, and tables that do not belong with the provenance.

    A folder with no manifest that can be read is taken at its word.
    """
    listed = {(root / name, checksum) for one in manifests for name, checksum in one.files.items()}
    unlisted = set(may_be_unlisted) - {path for path, _ in listed}

    def is_as_listed(path: Path) -> bool:
        return not manifests or path in unlisted or (path, file_digest(path)) in listed

    recorded: dict[Path, str] = {}
    record = root / folder.PROVENANCE
    if record.is_file() and is_as_listed(record):
        with suppress(InputError):
            tables = folder.read_provenance(record).get("tables", {})
            recorded = {root / folder.table_name(name): tables[name] for name in tables}
    return [
        path
        for path in paths
        if not (file_digest(path) == recorded[path] if path in recorded else is_as_listed(path))
    ]


def unneeded(graph: StepGraph, with_history: bool = False) -> list[Path]:
    """The shards that neither the study nor the present tables rest on, with their logs.

    Unfinished files, other searches' journals and unused copies of data files are listed too.
    """
    root = graph.root
    manifests = _manifests(root)
    needed = {*graph.steps, *(Path(name).stem for one in manifests for name in one.inputs)}

    files = []
    rates = folder.table_name("rates")
    if (root / rates).exists() and not any(rates in one.files for one in manifests):
        warn(f"{root / rates} does not say which shards it rests on, so all stay. Run the study.")
    else:
        for kind in folder.SHARDS:
            paths = [*root.glob(f"{kind}/*.json"), *root.glob(f"logs/{kind}/*.log")]
            files += [path for path in paths if path.stem not in needed]

    journals = tuple(f"{step.journal.name}." for step in graph.of_rule("search_optima"))
    files += [one for one in root.glob(f"{folder.JOURNALS}/*") if not one.name.startswith(journals)]
    files += history.unneeded_copies(root, with_history)
    leftovers = [f"**/.*{PARTIAL}", f"**/.*{PARTIAL}/**/*"]
    leftovers += [f"{kind}/*.damaged" for kind in folder.SHARDS]
    leftovers += [f"{folder.SET_ASIDE}/*/{kind}/*" for kind in folder.SHARDS]
    if with_history:
        leftovers += [f"{folder.HISTORY}/**/*", f"{folder.SET_ASIDE}/**/*"]
    files += [path for pattern in leftovers for path in root.glob(pattern) if path.is_file()]
    return sorted(set(files))


def delete(root: Path, files: list[Path]) -> None:
    for path in files:
        path.unlink()
        for parent in path.parents:
            if parent == root or any(parent.iterdir()):
                break
            parent.rmdir()
