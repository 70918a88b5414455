"""A plan for a laboratory's own qPCR: the design, what it will do, and the simpler ways."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import Any

from gridpool.lab.plan.choice import (
    Choice,
    Request,
    Searched,
    estimates,
    planned_decoder,
    search,
    space_for,
)
from gridpool.model import Independent, Prior
from gridpool.model.decoders.safe import Safe
from gridpool.simulation.engine import Experiment, Method, Settings, run
from gridpool.simulation.rivals import simulate_dorfman
from gridpool.theory.rivals import best_dorfman, best_mezard

#: Positives behind the plan's own rates, and behind those at other prevalences.
_POSITIVES, _FEWER_POSITIVES = 25_000, 6_000
_MOST_ITEMS = 6_000_000
#: No search uses this series of replicates, so the rates are not those that the design won by.
_FRESH_SERIES = 999
_RATES = ("efficiency", "efficiency_se", "fn_rate", "fn_se", "fp_rate", "fp_se")


def plan_for_qpcr(request: Request, progress: Callable[[float], None]) -> dict[str, Any]:
    """What `gridpool plan --assay qpcr --json` prints. With no design, its numbers are None."""
    capacity, searches = request.capacity, []
    least_hidden = _least_hidden(request)
    for rounds in range(1, request.rounds + 1):
        if least_hidden < request.limits.epsilon and (space := space_for(request, rounds)):
            searches.append(search(request, space, _within(progress, rounds, request.rounds)))

    found = [_described(request, one.choice) for one in searches if one.choice]
    best = min(found, key=lambda one: one["efficiency"], default={})
    to_beat = best.get("efficiency", math.inf)
    undecided = [cost for one in searches for cost in one.undecided if cost < to_beat]
    plan = {
        "prevalence": request.p,
        "levels": None,
        **request.limits.values,
        "feasible": bool(best),
        "samples": capacity.samples,
        "rounds": request.rounds,
        "scale": "ct",
        "assay": {"kind": "qpcr", **asdict(request.assay)},
        "undecided": len(undecided),
        "possible_saving": 1 - min(undecided) / to_beat if best and undecided else None,
        "relax": [] if best else list(_remedies(request, searches, least_hidden)),
        "mezard": best_mezard(request.p)._asdict(),
    }
    plan |= best or dict.fromkeys(["n", "L", "pools", *_RATES])
    pool_size = min(best_dorfman(request.p).pool_size, capacity.max_pool_size)
    sizes = {"dorfman": pool_size, "single": 1}
    for name, size in sizes.items():
        rates = simulate_dorfman(request.p, size, request.loads, request.assay, request.seed)
        plan[name] = {"pool_size": size, "pools_per_item": 1, **rates}
    return plan


def _within(progress: Callable[[float], None], number: int, of: int) -> Callable[[float], None]:
    return lambda share: progress((number - 1 + share) / of)


def _least_hidden(request: Request) -> float:
    """The fewest misses that dilution leaves any design. Not a number if no design fits."""
    capacity = request.capacity
    sizes = [(capacity.samples * L / capacity.most_pools, L) for L in capacity.splits]
    return min((request.hidden_by_dilution(*size) for size in sizes), default=math.nan)


def _described(request: Request, choice: Choice) -> dict[str, Any]:
    (kind, parameters, design), posterior = choice
    rounds = 2 if posterior.retest_above else 1
    decoder = planned_decoder(posterior.threshold, request.p, posterior.retest_above)
    method, settings = Method(design, [decoder, Safe(posterior)]), Settings(request.seed)

    def rates_at(p: float, positives: int) -> dict[str, float]:
        replicates = max(30, int(min(positives / p, _MOST_ITEMS) / design.n_items))
        prior = Prior(p, request.loads, request.assay)
        counts = run(
            Experiment([method], prior, Independent(), replicates, settings, _FRESH_SERIES)
        )
        planned, retesting = (estimates(counts.take([row]), design.n_items, p) for row in (0, 1))
        rates = {name: planned[name].item() for name in _RATES}
        inconclusive = retesting["efficiency"].item() - design.efficiency
        retests = inconclusive if rounds > 1 else 0.0
        return {"prevalence": p, **rates, "retests": retests, "inconclusive": inconclusive}

    return {
        "rounds": rounds,
        "n": design.n,
        "L": design.L,
        "pools": design.n_tests,
        "design": {"kind": kind, **parameters, "pools_by_sample": design.pools_of.tolist()},
        "decoder": {
            "kind": "posterior",
            "threshold": posterior.threshold,
            "retest_above": posterior.retest_above,
        },
        **rates_at(request.p, _POSITIVES),
        "at_half_prevalence": rates_at(request.p / 2, _FEWER_POSITIVES),
        "at_twice_prevalence": rates_at(min(2 * request.p, 0.99), _FEWER_POSITIVES),
    }


def _remedies(request: Request, searches: Sequence[Searched], least_hidden: float) -> Iterator[str]:
    epsilon, capacity = request.limits.epsilon, request.capacity
    if least_hidden >= epsilon:
        yield from _dilution_remedies(request, least_hidden)
    elif not searches:
        yield (
            f"No design fits {capacity.samples:,} samples into these wells with at least two pools "
            "for each: raise --max-pools, --max-pool-size or --max-splits."
        )
    else:
        if any(one.undecided for one in searches):
            yield "Some designs are too close to the limits to certify: loosen either a little."
        if epsilon < (least_missed := min(one.least_missed for one in searches)) < 1:
            yield f"Raise --epsilon to about {least_missed:.2g}."
        if request.rounds == 1:
            yield "Allow retests with --rounds 2."
        if capacity.max_pools < capacity.samples - 1:
            yield "Raise --max-pools, or lower --samples."


def _dilution_remedies(request: Request, hidden: float) -> Iterator[str]:
    epsilon = request.limits.epsilon
    yield (
        f"Dilution alone takes {hidden:.1%} of positives past the cutoff in every pool that they "
        "are in, whatever the decoder or the retests."
    )
    yield f"Raise --epsilon above {hidden:.2g}, or --cutoff if the assay allows."
    sizes = [n for n in range(2, 100) if request.hidden_by_dilution(n, 2) < epsilon]
    if sizes:
        yield f"Or use pools of at most {sizes[-1]}: raise --max-pools, or use Dorfman's scheme."
    else:
        yield "Even pools of 2 hide too many: test singly."
