"""Every step of a study, each with a key: the digest of all that shapes its result."""

from collections.abc import Sequence
from functools import reduce
from operator import or_
from pathlib import Path
from typing import Any

from gridpool.analysis.formulas import Formulas
from gridpool.errors import require
from gridpool.figures import figures_for
from gridpool.files.folder import SEALS
from gridpool.pipeline.baseline_tasks import BaselineTask
from gridpool.pipeline.gather import IngredientFinder
from gridpool.pipeline.imports import LIBRARY
from gridpool.pipeline.ingredients import Ingredients
from gridpool.pipeline.resources import Cost, Prices
from gridpool.pipeline.seals import Step
from gridpool.pipeline.sharding import shards_of
from gridpool.pipeline.tasks import SimulationTask
from gridpool.simulation.cells import Placement
from gridpool.study.catalogue import Catalogue, build


class Plan:
    def __init__(self, catalogue: Catalogue, workflow: Path) -> None:
        self.catalogue, self.study = catalogue, catalogue.study
        study = self.study
        self.root = Path("results") / study.name
        self.by_ct = bool(build(study, study.models[0].parts.loads).ct_scale)
        self.by_class = bool(build(study, study.models[0].parts.population).risk_classes)
        self.figures = figures_for(study, _has_exact_rates(catalogue), self.by_ct)
        self._finder = IngredientFinder(workflow, study.folder)
        self._prices = Prices(catalogue)

        #: By the stem of their sealed file, in an order in which they can run.
        self.steps: dict[str, Step] = {}
        self.tasks: dict[str, Any] = {}
        self.placements: dict[str, Placement] = {}
        for label, task, placement in shards_of(catalogue):
            step = self._add_shard("simulate_shard", "shards", label, task)
            self.placements[step.path.stem] = placement
        noisy = [] if study.ideal_assay else [model.parts for model in study.models]
        for p in study.grid.p:
            baseline = BaselineTask(study.seed, p, noisy)
            self._add_shard("simulate_baselines", "baselines", f"p{p!r}", baseline)
        self.shards = list(self.steps.values())
        #: Of all the code and data that the simulations depend on.
        self.fingerprint = _merged(self.shards).fingerprint

        resolved = study.resolved()
        columns = [
            study.model_columns,
            [entrant.columns for entrant in catalogue.entrants],
            [variant.columns for variant in study.decoder_variants],
        ]
        self.rates = self._add("aggregate_rates", "tables.smk", {"columns": columns}, self.shards)
        limits = {"limits": resolved["limits"], "edges": [one.edges for one in catalogue.entrants]}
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
        return self._prices.of(self.tasks[shard], self.placements[shard])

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


def _has_exact_rates(catalogue: Catalogue) -> bool:
    """Whether any cell has them. If the figures go by the exact rule, every method must."""
    study, formulas = catalogue.study, Formulas(catalogue)
    has_them: dict[tuple[str, str], bool] = {}
    for position, variant in enumerate(catalogue.entrants):
        for decoder in variant.decoders or [None]:
            label = "" if decoder is None else study.decoder_variants[decoder].columns["decoder"]
            method = (variant.columns["scheme"], label)
            has_them[method] = has_them.get(method) or formulas.apply_to(position, decoder, 0)
    require(
        study.figures.rule != "exact" or all(has_them.values()),
        f"{study.source}: figures.rule: not every scheme and decoder here has exact rates. "
        "Use estimate or confident.",
    )
    return any(has_them.values())


def _merged(steps: Sequence[Step]) -> Ingredients:
    distinct = {step.ingredients.fingerprint: step.ingredients for step in steps}
    return reduce(or_, distinct.values())
