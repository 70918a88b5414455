"""What a results folder holds of a plan: which steps are current, and why the others are not.

Nothing here changes a file, since a dry run surveys too, and a real one has no lock yet.
"""

import json
from pathlib import Path
from typing import Any

from gridpool.analysis.changes import changes
from gridpool.pipeline.plan import Plan
from gridpool.pipeline.seals import Seal, Step, altered_files, read_seal

#: Outdated shards nearly always share their reasons, so only so many are asked for theirs.
_SHARDS_EXPLAINED = 50


class Survey:
    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        #: The seal of each step whose results are there, whole, and made from current inputs.
        self.current: dict[Path, Seal] = {}
        #: Files that are not what this plan's own seals say.
        self.altered: list[Path] = []
        for step in plan.steps.values():
            self._examine(step)

    def _examine(self, step: Step) -> None:
        seal = read_seal(step.path)
        altered = altered_files(seal, self.plan.root) if seal else [step.path]
        self.altered += [path for path in altered if path.exists()]
        if altered or not seal or any(path not in self.current for path in step.needs):
            return
        if seal.inputs == {path.name: self.current[path].content for path in step.needs}:
            self.current[step.path] = seal

    @property
    def outdated(self) -> list[Step]:
        return [step for step in self.plan.steps.values() if step.path not in self.current]

    def reasons(self) -> list[str]:
        """What differs between the missing shards and those that earlier runs left."""
        missing = [step for step in self.plan.shards if not (step.needs or step.path.exists())]
        found: dict[str, None] = {}
        earlier = {folder: self._unused(folder) for folder in {step.folder for step in missing}}
        for step in missing[:_SHARDS_EXPLAINED]:
            if found and step.folder != missing[0].folder:
                break  # the baselines would repeat the reasons in other words
            if by_label := earlier[step.folder]:
                newest = next(reversed(by_label.values()))
                found |= dict.fromkeys(_changes_since(by_label.get(step.label, newest), step))
        return list(found)

    def _unused(self, folder: Path) -> dict[str, Path]:
        """The newest shard under each label that the plan does not use, with the newest last."""
        unused = [path for path in folder.glob("*.json") if path.stem not in self.plan.steps]
        unused.sort(key=lambda path: path.stat().st_mtime)
        newest: dict[str, Path] = {}
        for path in unused:
            label = path.stem.rpartition(".")[0]
            newest.pop(label, None)
            newest[label] = path
        return newest


def _changes_since(earlier: Path, step: Step) -> list[str]:
    seal = read_seal(earlier)
    if seal is None:
        return ["the stored shards are of another format"]
    as_stored: dict[str, Any] = json.loads(json.dumps(step.recipe))
    return changes(seal.recipe, as_stored)
