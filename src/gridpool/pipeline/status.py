"""The status of a results folder: which steps are current, and why the others are not.

Manifests alone decide that, and never a file's time. Nothing here changes a file, since a dry run
asks too, and a real one has no lock yet.
"""

import json
from collections.abc import Collection
from pathlib import Path

from gridpool.pipeline.graph import StepGraph
from gridpool.pipeline.steps import Manifest, Step, read_manifest
from gridpool.results.changes import changes

#: These shape no simulation, so they are never the reason for a new one.
_NO_REASON = ("name", "figures", "claims", "keep_inputs")


class FolderStatus:
    """The state of a results folder against a study: the current steps, and the altered files."""

    def __init__(self, graph: StepGraph) -> None:
        self.graph = graph
        #: The manifest of each step whose results are there, whole, and made from current inputs.
        self.current: dict[Path, Manifest] = {}
        #: Files that are not what these steps' own manifests say.
        self.altered: list[Path] = []
        for step in graph.steps.values():
            self._examine(step)

    def _examine(self, step: Step) -> None:
        manifest = read_manifest(step.path)
        altered = manifest.altered_files(step.root) if manifest else [step.path]
        self.altered += [path for path in altered if path.exists()]
        if altered or not manifest or not all(path in self.current for path in step.needs):
            return
        if manifest.inputs == {path.name: self.current[path].content for path in step.needs}:
            self.current[step.path] = manifest

    def is_current(self, step: Step) -> bool:
        return step.path in self.current

    @property
    def outdated(self) -> list[Step]:
        return [step for step in self.graph.steps.values() if not self.is_current(step)]

    def force(self, manifests: Collection[Path]) -> None:
        """These steps are to run again. That outdates all that was derived from them."""
        for step in self.graph.steps.values():
            if step.path in manifests or not all(path in self.current for path in step.needs):
                self.current.pop(step.path, None)

    def reasons(self) -> list[str]:
        """What differs between the first missing shard and the stored one that is most like it."""
        missing = (one for one in self.graph.simulations if not (one.needs or one.path.exists()))
        if not (step := next(missing, None)):
            return []
        unused = [p for p in step.path.parent.glob("*.json") if p.stem not in self.graph.steps]
        namesakes = [
            path for path in unused if path.stem.rpartition(".")[0] == Path(step.name).name
        ]
        return min((_changes(path, step) for path in namesakes or unused[:50]), key=len, default=[])


def _changes(earlier: Path, step: Step) -> list[str]:
    manifest = read_manifest(earlier)
    if manifest is None:
        return ["the stored shards are of another format"]
    then, now = manifest.recipe, json.loads(json.dumps(step.recipe))
    no_reason = _NO_REASON if step.rule == "search_optima" else (*_NO_REASON, "limits", "certify")
    for recipe in (then, now):
        recipe["study"] = {key: v for key, v in recipe["study"].items() if key not in no_reason}
    return changes(then, now)
