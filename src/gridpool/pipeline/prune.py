"""What `gridpool prune` may delete."""

from pathlib import Path

from gridpool.errors import warn
from gridpool.files.atomic import PARTIAL
from gridpool.files.folder import HISTORY, SEALS, SET_ASIDE, SHARDS, table_name
from gridpool.pipeline.plan import Plan
from gridpool.pipeline.seals import read_seal


def unneeded(plan: Plan, with_history: bool = False) -> list[Path]:
    """The shards that neither the plan nor the present tables rest on, with their logs."""
    root = plan.root
    seals = [seal for path in (root / SEALS).glob("*.json") if (seal := read_seal(path))]
    needed = {*plan.steps, *(Path(name).stem for seal in seals for name in seal.inputs)}

    files = []
    rates = table_name("rates")
    if (root / rates).exists() and not any(rates in seal.files for seal in seals):
        warn(f"{root / rates} does not say which shards it rests on, so all stay. Run the study.")
    else:
        for folder in SHARDS:
            paths = [*root.glob(f"{folder}/*.json"), *root.glob(f"logs/{folder}/*.log")]
            files += [path for path in paths if path.stem not in needed]

    leftovers = [f"**/.*{PARTIAL}", *(f"{folder}/*.damaged" for folder in SHARDS)]
    leftovers += [f"{SET_ASIDE}/*/{folder}/*" for folder in SHARDS]
    if with_history:
        leftovers += [f"{HISTORY}/**/*", f"{SET_ASIDE}/**/*"]
    files += [path for pattern in leftovers for path in root.glob(pattern) if path.is_file()]
    return sorted(set(files))


def delete(root: Path, files: list[Path]) -> None:
    for path in files:
        path.unlink()
        for folder in path.parents:
            if folder == root or any(folder.iterdir()):
                break
            folder.rmdir()
