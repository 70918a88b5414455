"""The jobs that simulate a study. The pipeline runs them as files, and `optimize` in memory."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from gridpool.analysis.optima import CertificationTask, SearchTask
from gridpool.simulation.rivals import BaselineTask
from gridpool.study.catalogue import Catalogue
from gridpool.study.schema import Study
from gridpool.study.sharding import Sharding

#: The folder in which each rule's jobs store what they have counted.
FOLDERS = {
    "simulate_shard": "shards",
    "search_optima": "searches",
    "certify_optima": "races",
    "simulate_baselines": "baselines",
}


class Job(NamedTuple):
    """One piece of simulation, and the jobs whose counts it reads."""

    rule: str
    name: str
    task: Any
    needs: Sequence["Job"] = ()


class Jobs:
    """All of a study's jobs, by what they are for."""

    def __init__(self, study: Study, catalogue: Catalogue) -> None:
        self._study, self._catalogue = study, catalogue
        self._sharding = Sharding(study, catalogue)
        # A search both simulates and certifies.
        self.searches = [*self._searches()] if study.is_searched else []
        self.shards = [] if study.is_searched else [*self._shards()]
        self.races = [*self._races()] if study.certify and self.shards else []
        self.baselines = [*self._baselines()]

    def __iter__(self) -> Iterator[Job]:
        """In an order in which they can run."""
        return iter([*self.searches, *self.shards, *self.races, *self.baselines])

    @property
    def for_rates(self) -> list[Job]:
        """Those that rates.csv and baselines.csv are made from."""
        return [*self.searches, *self.shards, *self.baselines]

    @property
    def for_optima(self) -> list[Job]:
        """Those that optimal.csv is made from, besides those tables."""
        return [*self.searches, *self.races]

    def _shards(self) -> Iterator[Job]:
        for name, task in self._sharding.tasks():
            yield Job("simulate_shard", name, task)

    def _searches(self) -> Iterator[Job]:
        study = self._study
        for name, share in self._sharding.searches():
            task = SearchTask(study.settings, share, study.limits.each, study.certify)
            yield Job("search_optima", name, task)

    def _races(self) -> Iterator[Job]:
        study = self._study
        of_setting = defaultdict(list)
        for shard in self.shards:
            of_setting[shard.task.p[0], shard.task.models[0]].append(shard)
        for name, share in self._sharding.catalogues():
            labels = {spec.label for spec in share.schemes}
            wanted = {one.id for one in self._catalogue.simulated if one.label in labels}
            shards = of_setting[share.p[0], share.models[0].parts]
            needs = [one for one in shards if any(part.id in wanted for part in one.task.schemes)]
            task = CertificationTask(study.settings, share, study.limits.each, study.certify)
            yield Job("certify_optima", name, task, needs)

    def _baselines(self) -> Iterator[Job]:
        study = self._study
        noisy = [] if study.ideal_assay else [model.parts for model in study.models]
        for p in study.grid.p:
            yield Job("simulate_baselines", f"p{p!r}", BaselineTask(study.seed, p, noisy))
