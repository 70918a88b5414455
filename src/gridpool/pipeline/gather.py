"""Finds the ingredients of a rule: its own code, and the code and data of a study's parts."""

import inspect
import os
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from gridpool.pipeline.imports import LIBRARY, ImportGraph, distrust_timestamps
from gridpool.pipeline.ingredients import File, Ingredients, versions_of
from gridpool.plugins.part import Part

#: It only deals work out, and no result depends on how.
_WITHOUT_EFFECT = {"joblib"}


class IngredientFinder:
    """Reads each file once, however many steps use it."""

    def __init__(self, workflow: Path, study_folder: Path) -> None:
        self._workflow, self._study_folder = workflow, study_folder
        self._known: dict[object, Ingredients] = {}
        self._graph = cache(ImportGraph)
        self._file = cache(_code_file)

    def of_rule(self, rule: str, rule_file: str, parts: Iterable[Part] = ()) -> Ingredients:
        # The variants of a part differ in numbers only, so they name the same files.
        distinct = {(part.role, part.kind, *part.texts()): part for part in parts}
        which = (rule, *distinct)
        if which not in self._known:
            found = self.of_code([self._workflow / "scripts" / f"{rule}.py"])
            for name in ("workflow/rules/common.smk", f"workflow/rules/{rule_file}"):
                found |= Ingredients({name: File.of_code(self._workflow / name)})
            for part in distinct.values():
                found |= self._of_part(part)
            self._known[which] = found
        return self._known[which]

    def of_code(self, entries: list[Path], own_folder: Path | None = None) -> Ingredients:
        """What the entries import. For a user's file, `own_folder` is its folder as typed."""
        folder = entries[0].parent
        reach = self._graph(folder).reach(entries)
        code = {}
        for path in reach.modules | reach.exporters:
            if path.is_relative_to(LIBRARY / "gridpool"):
                code[path.relative_to(LIBRARY).as_posix()] = self._file(path, False)
            else:
                name = (own_folder or Path("scripts")) / os.path.relpath(path, folder)
                code[name.as_posix()] = self._file(path, own_folder is not None)
        return Ingredients(code, {}, versions_of(reach.packages - _WITHOUT_EFFECT))

    def _of_part(self, part: Part) -> Ingredients:
        if source := part.source(self._study_folder):
            code = self.of_code([source], Path(part.source_name).parent)
        else:
            code = self.of_code([Path(inspect.getfile(part.built_in))])
        data = {text: File.of_data(path) for text, path in part.data(self._study_folder).items()}
        return code | Ingredients(data=data)


def _code_file(path: Path, own: bool) -> File:
    distrust_timestamps(path)
    return File.of_code(path, own)
