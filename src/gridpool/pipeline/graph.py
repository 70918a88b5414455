"""The graph of a study's steps, and which of them are current in a results folder.

Manifests alone decide that, and never a file's time. Nothing here changes a file, since a dry run
asks too, and a real one has no lock yet.
"""

import json
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import is_dataclass
from functools import cached_property, reduce
from itertools import islice
from operator import or_
from pathlib import Path
from typing import Any

from gridpool.analysis.optima.jobs import FOLDERS, Job, Jobs
from gridpool.files.digests import fields_of
from gridpool.pipeline.code import Import, as_a_whole
from gridpool.pipeline.dependencies import CodeFile, Dependencies, UserFiles, opened_by
from gridpool.pipeline.records import Context
from gridpool.pipeline.steps import Manifest, Step, read_manifest
from gridpool.report.figures.index import figures_for
from gridpool.results import folder
from gridpool.results.changes import changes
from gridpool.results.outline import outline_of
from gridpool.study.catalogue import Catalogue, catalogue_of
from gridpool.study.parts import Part, PartSpec, is_users
from gridpool.study.preflight import preflight
from gridpool.study.schema import Study
from gridpool.study.user_code import files_read, watching

#: The file in workflow/rules/ that holds each rule. Its script in scripts/ has the rule's name.
_RULE_FILES = {
    "simulate_shard": "simulate",
    "simulate_baselines": "simulate",
    "certify_optima": "certify",
    "search_optima": "search",
    "simulate_scenario": "scenarios",
    "aggregate_rates": "tables",
    "select_designs": "tables",
    "record_provenance": "tables",
    "plot_figures": "figures",
    "summarise_study": "summary",
}


def graph_of(study: Study, workflow: Path, with_trial: bool = False) -> "StepGraph":
    """Users' classes are always tried out, since the files that they read go into the keys."""
    with watching():
        catalogue = catalogue_of(study)
        if with_trial or any(is_users(spec.kind) for spec in study.specs):
            preflight(study, catalogue)
        return StepGraph(study, catalogue, workflow)


class StepGraph:
    """All the steps that run one study, from simulation to figures, and which needs which."""

    def __init__(self, study: Study, catalogue: Catalogue, workflow: Path) -> None:
        self.study, self.catalogue, self._workflow = study, catalogue, workflow
        self.root = Path("results") / study.name
        self.outline = outline_of(study, catalogue)
        self.figures = figures_for(study, self.outline)
        #: By the stem of their manifest, in an order in which they can run.
        self.steps: dict[str, Step] = {}
        self._resolved = study.resolved()
        self._dependencies: dict[object, Dependencies] = {}
        own = [spec.part({}) for spec in study.specs if is_users(spec.kind)]
        self._opened = opened_by(own, files_read())

        jobs, self._step_of = Jobs(study, catalogue), dict[int, Step]()
        for job in jobs:
            name = f"{FOLDERS[job.rule]}/{job.name}"
            needs = self._steps_of(job.needs)
            self._step_of[id(job)] = self._add(job.rule, job.task, needs, {}, name=name)
        #: The steps that simulate.
        self.simulations = list(self.steps.values())

        self.rates = self._add(
            "aggregate_rates",
            task=self._study_without("name", "limits", "scenarios", "certify", "figures"),
            needs=self._steps_of(jobs.for_rates),
            outputs=self._tables("rates", "baselines", "classes", "differences") | self._by_ct(),
        )
        self.optima = self._add(
            "select_designs",
            task=self._study_without("name", "figures"),
            needs=[self.rates, *self._steps_of(jobs.for_optima)],
            outputs=self._tables("optimal", "claims", "league", "sensitivity", "scenarios"),
        )
        tables = [self.rates, self.optima]
        record = {"provenance": self.root / folder.PROVENANCE}
        self.provenance = self._add("record_provenance", self._resolved, tables, record)
        texts = {"summary": self.root / folder.SUMMARY, "methods": self.root / folder.METHODS}
        self.summary = self._add("summarise_study", self._resolved, tables, texts)
        self.plots = self._add_figures(tables)

    def of_rule(self, rule: str) -> list[Step]:
        return [step for step in self.steps.values() if step.rule == rule]

    @cached_property
    def steps_with_outputs(self) -> list[Step]:
        """Those that write tables, figures or text, besides their manifest."""
        return [step for step in self.steps.values() if step.outputs]

    @cached_property
    def context(self) -> Context:
        dependencies = _merged([*self.simulations, self.rates, self.optima])
        fingerprint = _merged(self.simulations).fingerprint
        return Context(self.study, self.catalogue, self.outline, dependencies, fingerprint)

    def _steps_of(self, jobs: Sequence[Job]) -> list[Step]:
        return [self._step_of[id(job)] for job in jobs]

    def _add_figures(self, tables: list[Step]) -> Step:
        task = {"figures": self.figures, "options": self._resolved["figures"]}
        files = [f"{figure.name}.{suffix}" for figure in self.figures for suffix in ("png", "pdf")]
        outputs = {file: self.root / folder.FIGURES / file for file in [*files, folder.CAPTIONS]}
        # The functions are imported by name, so the script's imports do not lead to them.
        named = [figure.function.partition(".") for figure in self.figures]
        imports = [
            Import(f"gridpool.report.figures.{module}", 0, name) for module, _, name in named
        ]
        return self._add("plot_figures", task, tables, outputs, imports)

    def _study_without(self, *keys: str) -> dict[str, Any]:
        return {key: value for key, value in self._resolved.items() if key not in keys}

    def _tables(self, *names: str) -> dict[str, Path]:
        made = [name for name in names if name in self.outline.tables]
        return {name: self.root / folder.table_name(name) for name in made}

    def _by_ct(self) -> dict[str, Path]:
        return {"by_ct": self.root / folder.BY_CT} if "sensitivity" in self.outline.tables else {}

    def _add(
        self,
        rule: str,
        task: object,
        needs: Sequence[Step],
        outputs: Mapping[str, Path],
        imports: Sequence[Import] = (),
        name: str = "",
    ) -> Step:
        """A step with no `name` is its rule's only one."""
        # The variants of a part differ in numbers only, so they name the same files.
        parts = {part.files_key: part for part in _parts_in(task)}
        which = (rule, *imports, *parts)
        if which not in self._dependencies:
            self._dependencies[which] = self._find(rule, [*parts.values()], [*imports])
        name, paths = name or f"{folder.MANIFESTS}/{rule}", [step.path for step in needs]
        dependencies = self._dependencies[which]
        step = Step(rule, self.root, name, task, dependencies, paths, outputs, self._resolved)
        self.steps[step.path.stem] = step
        return step

    def _find(self, rule: str, parts: list[Part], imports: list[Import]) -> Dependencies:
        """Of the rule's own files, and of the parts that its task names."""
        script, rule_file = f"scripts/{rule}.py", f"workflow/rules/{_RULE_FILES[rule]}.smk"
        found = Dependencies(
            {name: CodeFile.at(self._workflow / name) for name in (script, rule_file)}
        )
        imports += as_a_whole((self._workflow / script).read_bytes()).imports
        for part in parts:
            files = UserFiles(part)
            found |= files.dependencies | (self._opened if part.source else Dependencies())
            imports += files.imports
            for code in filter(None, (Part, part.spec.built_in)):
                imports.append(Import(code.__module__, 0, code.__qualname__.partition(".")[0]))
        return found | Dependencies.of_imports(imports)


def _parts_in(value: object) -> Iterator[Part]:
    """Wherever they stand in a task."""
    if isinstance(value, Part):
        yield value
    elif isinstance(value, PartSpec):
        yield value.part({})
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _parts_in(item)
    elif is_dataclass(value):
        yield from _parts_in([*fields_of(value).values()])


def _merged(steps: Sequence[Step]) -> Dependencies:
    distinct = {step.dependencies.fingerprint: step.dependencies for step in steps}
    return reduce(or_, distinct.values(), Dependencies())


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
        unused.sort(key=lambda path: path.stem.rpartition(".")[0] != Path(step.name).name)
        telling = (one for one in map(read_manifest, unused) if one is None or one.recipe)
        return min((_changes(one, step) for one in islice(telling, 50)), key=len, default=[])


def _changes(manifest: Manifest | None, step: Step) -> list[str]:
    if manifest is None:
        return ["the stored shards cannot be read by this gridpool"]
    then, now = manifest.recipe, json.loads(json.dumps(step.recipe))
    of_searches = () if step.rule == "search_optima" else ("limits", "certify", "costs")
    no_reason = (*_NO_REASON, *of_searches)
    for recipe in (then, now):
        recipe["study"] = {key: v for key, v in recipe["study"].items() if key not in no_reason}
    return changes(then, now)
