"""A plan for a laboratory's own qPCR: the study that finds it, and the simpler ways beside it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from gridpool.analysis.optimum_status import SEVERAL, UNDECIDED
from gridpool.analysis.search.budget import Allowance, Budget
from gridpool.lab.plan.as_study import replicates_for
from gridpool.lab.plan.file import PlanContent
from gridpool.lab.plan.winner import RATES, Optimum, model_in, rates_in
from gridpool.model import CtMixture, CtValues, NoSuchDesign, Qpcr
from gridpool.model.abilities import ranges_of
from gridpool.model.designs.fitted import fitted
from gridpool.results.in_memory import tables_of
from gridpool.results.limit_words import loose_enough
from gridpool.simulation.rivals import simulate_dorfman
from gridpool.study.catalogue import catalogue_of
from gridpool.study.limits import ErrorRates, Limits
from gridpool.study.schema import Study, validate
from gridpool.study.sizes import Sizes
from gridpool.theory.rivals import best_dorfman, best_mezard

#: Somebody waits for a plan, so certification has a smaller budget than in other studies.
_MOST_POSITIVES, _MOST_ITEMS = 120_000, 20_000_000
#: Positives behind the share of inconclusive samples, and the rates at other prevalences.
_FEWER_POSITIVES = 6_000
#: A baseline is recommended if it is so many standard errors inside the limits.
_MARGIN = 3.0
_SURGE = "highest prevalence"


@dataclass(frozen=True)
class PlanRequest:
    """What a laboratory asks of `plan --assay qpcr`."""

    p: float
    #: A study's limits, with `max_rounds` among them.
    limits: Limits
    #: In a batch. None leaves the number to the search.
    samples: int | None
    assay: Qpcr
    #: Of the laboratory's own positives.
    ct_values: list[float] | None = None
    #: A higher prevalence, at which the limits must hold too.
    max_p: float | None = None
    workers: int = 1

    @property
    def rounds(self) -> int:
        return int(self.limits.values["max_rounds"])

    @property
    def batches(self) -> tuple[int, int]:
        """The fewest and the most samples in a batch."""
        fewest, most = map(int, ranges_of(fitted)["items"])
        return (self.samples, self.samples) if self.samples else (fewest, most)

    @property
    def most_pools(self) -> int:
        """With more, testing singly would be as cheap."""
        return int(min(self.limits.values.get("max_pools", math.inf), self.batches[1] - 1))

    @property
    def splits(self) -> range:
        """The values of L for which the pools could hold a batch."""
        fewest, most = ranges_of(fitted)["L"]
        limits = self.limits.values
        room = self.most_pools * limits.get("max_pool_size", math.inf) / self.batches[0]
        most = min(most, limits.get("max_splits", most), room, self.most_pools - 1)
        return range(int(fewest), int(most) + 1)

    @property
    def loads(self) -> CtMixture | CtValues:
        return CtValues(self.ct_values) if self.ct_values else CtMixture()

    def study(self, **keys: Any) -> Study:
        """A study of this prevalence, model and limits, with further keys."""
        content: dict[str, Any] = {
            "grid": {"p": self.p},
            "loads": self.loads if self.ct_values else "ct_mixture",
            "assay": {"kind": "qpcr", **asdict(self.assay)},
            "limits": self.limits.values,
            "shard_by": [],
        }
        return validate(content | keys, "plan", Path.cwd())


def plan_for_qpcr(request: PlanRequest, progress: Callable[[float], None]) -> PlanContent:
    """What `gridpool plan --assay qpcr` saves. With no design, its numbers are None."""
    setting = request.study()
    plan: PlanContent = {
        "prevalence": request.p,
        "max_prevalence": request.max_p,
        **model_in(setting.models[0], setting),
        "epsilon": request.limits.epsilon,
        "eta": request.limits.eta,
        "limits": request.limits.values,
        "feasible": False,
        "samples": request.samples,
        "rounds": request.rounds,
        "undecided": 0,
        "possible_saving": None,
        **dict.fromkeys(["n", "L", "pools", *RATES]),
        "mezard": best_mezard(request.p)._asdict(),
    }
    plan |= _answer(request, progress)
    size = min(
        best_dorfman(request.p).pool_size,
        plan["limits"].get("max_pool_size", math.inf),
        request.batches[1],
    )
    sizes = {"dorfman": int(size), "single": 1}
    return plan | {name: _baseline(request, size, setting.seed) for name, size in sizes.items()}


def searching_study(request: PlanRequest) -> Study:
    """The study whose optimum is the plan. Its decoders share a label, and so one risk of 1%."""
    p, (fewest_samples, _) = request.p, request.batches
    # No design gets by with fewer pools than positives, and such designs are slow to decode.
    fewest_pools = max(2, min(int(fewest_samples * p), request.most_pools // 3))
    scheme = {
        "kind": "fitted",
        "items": request.samples or "auto",
        "pools": {"auto": True, "from": fewest_pools, "to": request.most_pools},
        "L": {"auto": True, "to": request.splits[-1]},
    }
    one_round = {"kind": "safe_posterior", "threshold": "auto"}
    decoders = [one_round, one_round | {"retest_above": "auto"}][: request.rounds]
    usual = Budget(Allowance(), request.limits, [p], is_quick=False).rounds[0]
    budget = int(min(_MOST_POSITIVES / p, _MOST_ITEMS, usual))
    surge = {"scenarios": {_SURGE: {"p": request.max_p}}} if request.max_p else {}
    return request.study(schemes=scheme, decoders=decoders, certify={"budget": budget}, **surge)


def _answer(request: PlanRequest, progress: Callable[[float], None]) -> PlanContent:
    """The keys that describe the design, or else `relax`."""
    if request.splits and (hidden := _least_hidden(request)) >= request.limits.epsilon:
        return {"relax": [*_dilution_remedies(request, hidden)]}
    if not (request.splits and _has_a_design(study := searching_study(request))):
        batch = f"{request.samples:,} samples" if request.samples else "a batch"
        remedy = "raise --max-pools, --max-pool-size or --max-splits"
        return {"relax": [f"No design fits {batch} with two pools or more for each: {remedy}."]}

    results = tables_of(study, request.workers, progress, with_baselines=False)
    row = results.chosen.iloc[0]
    if not row["feasible"]:
        undecided = int(row["status"] == UNDECIDED)
        return {"relax": [*_remedies(request, row)], "undecided": undecided}
    optimum = Optimum(results, row)
    plan = optimum.plan() | {"guarantee": optimum.guarantee()}
    return plan | _further_rates(request, plan)


def _has_a_design(study: Study) -> bool:
    p, limits = study.grid.p[0], study.limits.each[0]
    try:
        (space,) = catalogue_of(study).spaces()
        return bool(space.starts(p, Sizes(limits, study.models[0], p).fit))
    except NoSuchDesign:
        return False


def _further_rates(request: PlanRequest, plan: PlanContent) -> PlanContent:
    """The share of samples left inconclusive, and the rates at half and twice the prevalence."""
    p, threshold = request.p, plan["decoder"]["threshold"]
    others = {"at_half_prevalence": p / 2, "at_twice_prevalence": min(2 * p, 0.99)}
    decoder = {"kind": "safe_posterior", "threshold": threshold}
    # In one round, the samples left inconclusive are those that a second round would retest.
    retesting = decoder | {"retest_above": plan["decoder"]["retest_above"] or threshold}
    study = request.study(
        replicates=replicates_for(_FEWER_POSITIVES, p, plan["samples"]),
        schemes={
            "kind": "fitted",
            "items": plan["samples"],
            "pools": plan["pools"],
            "L": plan["L"],
        },
        decoders=[decoder, retesting],
        scenarios={name: {"p": other, "required": False} for name, other in others.items()},
    )
    results = tables_of(study, with_baselines=False)

    def described(table: pd.DataFrame) -> PlanContent:
        by_rounds = {row["rounds"]: row for _, row in table.iterrows()}
        inconclusive = float(by_rounds[2]["efficiency"]) - plan["pools"] / plan["samples"]
        inconclusive = max(0.0, round(inconclusive, 10))
        retests = inconclusive if plan["rounds"] > 1 else 0.0
        rates = rates_in(by_rounds[plan["rounds"]])
        return {**rates, "retests": retests, "inconclusive": inconclusive}

    own = plan["retests"] if plan["rounds"] > 1 else described(results.rates)["inconclusive"]
    scenarios = results.scenarios
    return {"inconclusive": own} | {
        name: {"prevalence": other, **described(scenarios[scenarios["scenario"] == name])}
        for name, other in others.items()
    }


def _baseline(request: PlanRequest, pool_size: int, seed: int) -> PlanContent:
    """Dorfman's scheme or single tests, and the keys of the limits that it may exceed."""
    limits, batch = request.limits, request.samples or pool_size
    sizes = {
        "batch_items": batch,
        "batch_pools": math.ceil(batch / pool_size),
        "largest_pool": pool_size,
        "most_splits": 1,
        "rounds": 2 if pool_size > 1 else 1,
    }
    shares = [limits.size_shares(sizes)]
    rates = {}
    for p in filter(None, (request.max_p, request.p)):
        rates = simulate_dorfman(p, pool_size, request.loads, request.assay, seed)
        fn, fp = (rates[f"{e}_rate"] + _MARGIN * rates[f"{e}_se"] for e in ("fn", "fp"))
        shares.append(limits.shares(ErrorRates(fn, fp, p)))
    beyond = [key for key in limits.values if not all(one.get(key, 0) < 1 for one in shares)]
    return {"pool_size": pool_size, "pools_per_item": 1, **rates, "may_exceed": beyond}


def _remedies(request: PlanRequest, row: "pd.Series[Any]") -> Iterator[str]:
    if row["status"] == UNDECIDED:
        yield "Some designs are too close to the limits to certify: loosen one a little."
    if row["limit_to_relax"] != SEVERAL and row["relax_to"] > 0:
        key = row["limit_to_relax"]
        yield f"Relax --{key.replace('_', '-')} to about {loose_enough(key, row['relax_to'])}."
    if request.rounds == 1:
        yield "Allow retests with --rounds 2."
    if request.max_p:
        yield "Lower --max-prevalence."
    if request.most_pools < request.batches[1] - 1:
        yield "Raise --max-pools, or lower --samples." if request.samples else "Raise --max-pools."


def _hidden_by_dilution(request: PlanRequest, pool_size: float, splits: int) -> float:
    """The share of positives that, alone in their pools, show in none of them."""
    loads = request.loads.draw(np.random.default_rng(0), 20_000)
    below_cutoff = request.assay.weakest - loads + math.log2(max(pool_size, 1))
    return float(np.mean(ndtr(below_cutoff / max(request.assay.noise_sd, 1e-9)) ** splits))


def _least_hidden(request: PlanRequest) -> float:
    """The fewest misses that dilution leaves any design."""
    samples_per_pool = max(1, request.batches[0] / request.most_pools)
    return min(_hidden_by_dilution(request, samples_per_pool * L, L) for L in request.splits)


def _dilution_remedies(request: PlanRequest, hidden: float) -> Iterator[str]:
    yield (
        f"Dilution alone takes {hidden:.1%} of positives past the cutoff in every pool that they "
        "are in, whatever the decoder or the retests."
    )
    yield f"Raise --epsilon above {hidden:.2g}, or --cutoff if the assay allows."
    epsilon = request.limits.epsilon
    sizes = [n for n in range(2, 100) if _hidden_by_dilution(request, n, 2) < epsilon]
    if sizes:
        yield f"Or use pools of at most {sizes[-1]}: raise --max-pools, or lower --samples."
    else:
        yield "Even pools of 2 hide too many."
