"""The list of the jobs that simulate a study.

The pipeline runs them through Snakemake, and `optimize` runs them in memory.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.optima.certification import RISK
from gridpool.analysis.optima.search.budget import Allowance
from gridpool.analysis.optima.tasks import CertificationTask, ScenarioTask, SearchTask
from gridpool.simulation.rivals import BaselineTask
from gridpool.study.catalogue import Catalogue
from gridpool.study.scenarios import Scenario
from gridpool.study.schema import AtLeast, Study
from gridpool.study.sharding import Sharding

#: The folder in which each rule's jobs store what they have counted.
FOLDERS = {
    "simulate_shard": "shards",
    "search_optima": "searches",
    "certify_optima": "races",
    "simulate_scenario": "scenarios",
    "simulate_baselines": "baselines",
}


class Job(NamedTuple):
    """One of a study's simulation jobs: its rule, its task and the jobs whose counts it reads."""

    rule: str
    name: str
    task: Any
    needs: Sequence["Job"] = ()


class Jobs:
    """All of a study's simulation jobs, grouped into shards, searches, baselines and so on."""

    def __init__(self, study: Study, catalogue: Catalogue) -> None:
        self._study, self._catalogue = study, catalogue
        self._sharding = Sharding(study, catalogue)
        self._equals: dict[object, Job] = {}
        # A search both simulates and certifies.
        self.searches = [*self._searches()] if study.is_searched else []
        self.shards = [] if study.is_searched else [*self._shards()]
        #: The same cells as in `shards`, in each scenario.
        self.scenario_shards = {one: [*self._shards_in(one)] for one in study.scenarios}
        self.certifications = (
            [*self._certifications()] if study.is_certified and not study.is_searched else []
        )
        #: The winners of the searches or certifications, in the scenarios that are not required.
        self.of_winners = [*self._of_winners()]
        self.baselines = [*self._baselines()]

    def __iter__(self) -> Iterator[Job]:
        """In an order in which they can run."""
        simulating = [*self.searches, *self.shards, *self._in_scenarios]
        return iter([*simulating, *self.certifications, *self.of_winners, *self.baselines])

    @property
    def answering(self) -> list[Job]:
        """Those that give certified optima."""
        return self.searches or self.certifications

    @property
    def for_rates(self) -> list[Job]:
        """Those that rates.csv and baselines.csv are made from."""
        return [*self.searches, *self.shards, *self.baselines]

    @property
    def for_optima(self) -> list[Job]:
        """Those that optimal.csv and scenarios.csv are made from, besides those tables."""
        return [*self.answering, *self._in_scenarios, *self.of_winners]

    @property
    def _in_scenarios(self) -> list[Job]:
        """Two scenarios may make the same truth, which is then simulated once."""
        every = (job for jobs in self.scenario_shards.values() for job in jobs)
        return list({id(job): job for job in every}.values())

    @property
    def _risk(self) -> float:
        """A looser pair of limits may take over a stricter one's design, so they share the risk."""
        return RISK / len(self._study.limits.pairs)

    @property
    def _allowance(self) -> Allowance:
        given = self._study.certify
        return Allowance(int(given or 0), isinstance(given, AtLeast), len(self._study.limits.pairs))

    def _shards(self) -> Iterator[Job]:
        for name, task in self._sharding.tasks():
            yield Job("simulate_shard", name, task)

    def _shards_in(self, scenario: Scenario) -> Iterator[Job]:
        for place, (name, task) in enumerate(self._sharding.tasks(scenario)):
            job = Job("simulate_shard", f"{name}_scenario", task)
            yield self._equals.setdefault((place, *(parts.id for parts in task.models)), job)

    def _searches(self) -> Iterator[Job]:
        study = self._study
        asked = study.limits.each, self._allowance, self._risk, study.required_scenarios
        for name, share in self._sharding.searches():
            task = SearchTask(study.settings, share, *asked, study.costs, study.replicates)
            yield Job("search_optima", name, task)

    def _certifications(self) -> Iterator[Job]:
        study, scenarios = self._study, self._study.required_scenarios
        of_setting: dict[object, list[Job]] = defaultdict(list)
        in_scenarios = {id(job): job for one in scenarios for job in self.scenario_shards[one]}
        for job in (*self.shards, *in_scenarios.values()):
            of_setting[job.task.p[0], replace(job.task.models[0], actual=None)].append(job)
        task = CertificationTask(
            study.settings,
            self._catalogue,
            study.limits.each,
            self._allowance,
            self._risk,
            scenarios,
            study.costs,
        )
        if Formulas().cover(self._catalogue, scenarios):  # then there is nothing to simulate
            every = [job for jobs in of_setting.values() for job in jobs]
            yield Job("certify_optima", "all", task, every)
            return
        for name, share in self._sharding.catalogues():
            labels = {spec.label for spec in share.schemes}
            wanted = {one.id for one in self._catalogue.simulated if one.label in labels}
            shards = of_setting[share.p[0], share.models[0].parts]
            needs = [one for one in shards if any(part.id in wanted for part in one.task.schemes)]
            yield Job("certify_optima", name, replace(task, catalogue=share), needs)

    def _of_winners(self) -> Iterator[Job]:
        of_setting = defaultdict(list)
        for job in sorted(self.answering, key=lambda job: job.name):
            of_setting[job.task.catalogue.p[0], job.task.catalogue.models[0]].append(job)
        for scenario in dict.fromkeys(one for one in self._study.scenarios if not one.required):
            for (p, _), jobs in of_setting.items():
                sources, is_simulated = [job.task for job in jobs], self._study.replicates > 0
                task = ScenarioTask(self._study.settings, scenario, sources, is_simulated)
                yield Job("simulate_scenario", f"p{p!r}", task, jobs)

    def _baselines(self) -> Iterator[Job]:
        for task in baseline_tasks(self._study) if self._study.replicates else ():
            yield Job("simulate_baselines", f"p{task.p!r}", task)


def baseline_tasks(study: Study) -> Iterator[BaselineTask]:
    """With `replicates: 0` they go by formula, and need no job."""
    noisy = [] if study.ideal_assay else [model.parts for model in study.models]
    for p, model in product(study.grid.p, [None, *noisy]):
        yield BaselineTask(study.seed if study.replicates else None, p, model)
