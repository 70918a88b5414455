"""The time that a decoder, a search and the jobs around it are likely to take, on one core."""

import math
from collections.abc import Sequence

from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.optima.jobs import Job
from gridpool.analysis.optima.search.budget import Budget
from gridpool.analysis.optima.tasks import ScenarioTask, SearchTask
from gridpool.model import Binary, Comp, Dd, Definite, Paper, Posterior, Scomp, Suspects
from gridpool.model.abilities import AssayAbilities, DecoderAbilities
from gridpool.model.parts import Assay, Decoder, Effort
from gridpool.simulation.rivals import SMALLEST_P, BaselineTask
from gridpool.study import by_risk
from gridpool.study.catalogue import Catalogue
from gridpool.study.parts import PartSpec
from gridpool.study.schema import MAX_N

#: The posterior's time for each transfer, as shares of its effort: if no pool is positive, and the
#: rise until all are. Under the binary assay it iterates on all pools, and takes so many ns.
_IF_NONE_POSITIVE, _BY_POSITIVE_POOLS, _BINARY_NS = 0.025, 0.35, 1350.0
#: A search's nanoseconds for each item, without decoding: on the fast path on ranks, and off it.
_QUICK_ITEM_NS, _ITEM_NS = 5.0, 20.0
#: What a search simulates in its first round, in budgets, by the number of parameters that it
#: varies. Each further one adds as much as the last did.
_BUDGETS_SEARCHED = (1.0, 2.3, 2.8, 10.0)
#: What it simulates in each further round that the study asks for.
_BUDGETS_IN_A_ROUND = 1.0
_SECONDS_TO_BEGIN = 0.3
#: The designs near an optimum have about so many positives in a pool, and pools for each item.
_POSITIVES_IN_A_POOL, _SPLITS = 0.7, 4.5
#: Where dilution hides weak positives, their pools have at most so many items, and are fewer.
_DILUTED_POOL, _DILUTED_SPLITS = 25, 2.0


def effort_of(decoder: Decoder, assay: Assay) -> Effort:
    """The most that the decoder takes for each transfer."""
    if hasattr(decoder, "effort_under"):
        return decoder.effort_under(assay)
    if isinstance(decoder, Posterior):
        ns = 600.0 if AssayAbilities.of(assay).likelihood else 130.0
        return Effort(ns, 60.0, (Posterior, decoder.prevalence, decoder.use_risk))
    if isinstance(decoder, Definite | Dd | Scomp):
        return Effort(5.0, 40.0, id(decoder))
    if isinstance(decoder, Paper | Comp | Suspects):
        return Effort(0.0, 0.0)
    return Effort(30.0, 60.0, id(decoder))


def decoding_ns(effort: Effort, assay: Assay, pool_size: float, p: float) -> float:
    """For each transfer. The posterior's work follows the share of the pools that are positive."""
    if not (isinstance(effort.shared_as, tuple) and Posterior in effort.shared_as):
        return effort.ns
    if isinstance(assay, Binary):
        return _BINARY_NS
    return effort.ns * (_IF_NONE_POSITIVE + _BY_POSITIVE_POOLS * (1 - (1 - p) ** pool_size))


def search_seconds(task: SearchTask) -> float:
    """Nobody knows beforehand where a search will go, so this is for a typical one."""
    (p,), seconds = task.catalogue.p, 0.0
    prevalences = [p, *(scenario.true_p(p) for scenario in task.scenarios)]
    method = _TypicalDesign(task.catalogue)
    if method.is_quick and Formulas().cover(task.catalogue, task.scenarios):
        items = task.replicates * min(1 / p, MAX_N) ** 2  # those of the winner's check
        return _SECONDS_TO_BEGIN + len(task.limits) * items * _QUICK_ITEM_NS * 1e-9
    first_round = sum(_budgets_searched(spec) for spec in task.catalogue.schemes)
    for limits in task.limits:
        budget = Budget(task.allowance, limits, prevalences, method.is_quick)
        # Half of the first round is exploration, which may need less than its share.
        items = budget.rounds[0] * first_round * (1 + budget.early_share) / 2
        items += sum(budget.rounds[1:]) * _BUDGETS_IN_A_ROUND * budget.is_given
        seconds += items * sum(map(method.seconds_per_item, prevalences))
    return _SECONDS_TO_BEGIN + seconds


def scenario_seconds(task: ScenarioTask) -> float:
    """Each winner meets about 10,000 positives."""
    seconds = 0.0
    for source in task.sources:
        p = task.scenario.true_p(source.catalogue.p[0])
        per_item = _TypicalDesign(source.catalogue).seconds_per_item(p)
        seconds += per_item * min(10_000 / p, 2e7) * len(source.limits)
    return seconds


def baseline_seconds(task: BaselineTask) -> float:
    """Mézard's scheme gets up to 3 × 10⁷ items, each in about −log₂ p pools."""
    transfers = min(150_000 / task.p, 3e7) * -math.log2(task.p) if task.p >= SMALLEST_P else 0
    return transfers * 6e-9 + 0.2 * len(task.models)


def weight_of(job: Job) -> float:
    """For progress within one process. The jobs of a study with lists count alike."""
    if isinstance(job.task, SearchTask):
        return search_seconds(job.task)
    return scenario_seconds(job.task) if isinstance(job.task, ScenarioTask) else 1.0


class _TypicalDesign:
    """A design near the optimum, for the decoders and in the setting of one job."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._assay = catalogue.models[0].parts.assay.build()
        decoders = _one_of_each(catalogue.decoders)
        self._efforts = [effort_of(decoder, self._assay) for decoder in decoders]
        assay = AssayAbilities.of(self._assay)
        self.is_quick = assay.ordinal and all(DecoderAbilities.of(d).ordinal for d in decoders)
        self._pool_size, self._splits = _POSITIVES_IN_A_POOL / catalogue.p[0], _SPLITS
        if assay.ct_scale:
            self._pool_size, self._splits = min(self._pool_size, _DILUTED_POOL), _DILUTED_SPLITS

    def seconds_per_item(self, p: float) -> float:
        ns = sum(decoding_ns(one, self._assay, self._pool_size, p) for one in self._efforts)
        return ((_QUICK_ITEM_NS if self.is_quick else _ITEM_NS) + self._splits * ns) * 1e-9


def _one_of_each(decoders: Sequence[PartSpec]) -> list[Decoder]:
    """A decoder's values share most of their work."""
    return [spec.part(next(spec.choices())).build() for spec in decoders]


def _budgets_searched(scheme: PartSpec) -> float:
    varied = len(scheme.auto) + sum(len(axis) > 1 for axis in scheme.axes.values())
    varied += by_risk.is_by_class(scheme)  # each class has its own values, but few of the items
    *_, before, last = _BUDGETS_SEARCHED
    further = varied - len(_BUDGETS_SEARCHED) + 1
    return last + further * (last - before) if further > 0 else _BUDGETS_SEARCHED[varied]
