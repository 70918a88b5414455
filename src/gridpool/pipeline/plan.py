"""Every step of a study, each with a key: the digest of all that shapes its result."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

from gridpool.figures import figures_for
from gridpool.files.folder import SEALS
from gridpool.pipeline.gather import IngredientFinder
from gridpool.pipeline.imports import LIBRARY
from gridpool.pipeline.ingredients import Ingredients
from gridpool.pipeline.resources import Cost
from gridpool.pipeline.seals import Step
from gridpool.pipeline.sharding import baseline_tasks, slices
from gridpool.pipeline.tasks import BaselineTask, SimulationTask
from gridpool.study.preflight import on_ct_scale
from gridpool.study.schema import Study


class Plan:
    def __init__(self, study: Study, workflow: Path) -> None:
        self.study = study
        self.root = Path("results") / study.name
        self.by_ct = on_ct_scale(study)
        self.figures = figures_for(study, self.by_ct)
        self._finder = IngredientFinder(workflow, study.folder)

        #: By the stem of their sealed file, in an order in which they can run.
        self.steps: dict[str, Step] = {}
        self.tasks: dict[str, Any] = {}
        #: Each simulation's models, as positions in `Study.models`.
        self.models: dict[Path, Sequence[int]] = {}
        for label, task, models in slices(study):
            self.models[self._add_shard("simulate_shard", "shards", label, task).path] = models
        for p, baseline in baseline_tasks(study).items():
            self._add_shard("simulate_baselines", "baselines", f"p{p!r}", baseline)
        self.shards = list(self.steps.values())
        #: Of all the code and data that the simulations depend on.
        self.fingerprint = _merged(self.shards).fingerprint

        resolved = study.resolved()
        columns = [study.model_columns, [variant.columns for variant in study.decoder_variants]]
        self.rates = self._add("aggregate_rates", "tables.smk", {"columns": columns}, self.shards)
        limits = {"limits": resolved["limits"], "grid": resolved["grid"]}
        self.optima = self._add("select_designs", "tables.smk", limits, [self.rates])
        tables = [self.rates, self.optima]
        #: All that went into the tables.
        self.ingredients = _merged([*self.shards, *tables])
        self.provenance = self._add("record_provenance", "tables.smk", resolved, tables)

        # The figures' modules are imported by name, so the script's imports do not reach them.
        modules = [LIBRARY / "gridpool" / "figures" / f"{name}.py" for name in self.figures]
        drawing = self._finder.of_code(modules)
        self.plots = self._add("plot_figures", "figures.smk", resolved["figures"], tables, drawing)
        self.summary = self._add("summarise_study", "summary.smk", resolved, tables)

    def paths(self, rule: str) -> list[Path]:
        """The sealed files of the rule's jobs."""
        return [step.path for step in self.steps.values() if step.rule == rule]

    def cost(self, shard: str) -> Cost:
        return Cost(self.tasks[shard])

    def _add_shard(
        self, rule: str, folder: str, label: str, task: SimulationTask | BaselineTask
    ) -> Step:
        ingredients = self._finder.of_rule(rule, "simulate.smk", task.parts)
        step = Step(rule, self.root / folder, label, task.settings(), ingredients)
        self.steps[step.path.stem], self.tasks[step.path.stem] = step, task
        return step

    def _add(
        self,
        rule: str,
        rule_file: str,
        settings: dict[str, Any],
        needs: Sequence[Step],
        more: Ingredients | None = None,
    ) -> Step:
        ingredients = self._finder.of_rule(rule, rule_file) | (more or Ingredients())
        paths = [step.path for step in needs]
        step = Step(rule, self.root / SEALS, rule, settings, ingredients, paths)
        self.steps[step.path.stem] = step
        return step


def _merged(steps: Sequence[Step]) -> Ingredients:
    distinct = {step.ingredients.fingerprint: step.ingredients for step in steps}
    return reduce(or_, distinct.values())
