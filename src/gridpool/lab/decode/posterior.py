"""The posterior for one batch: each sample's probability, sampled from the assay's own model."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import ndtr

from gridpool.lab.decode.annealing import Problem, state_chances
from gridpool.model.arrays import Array
from gridpool.model.assays import STRAY_CYCLES, Binary, Qpcr
from gridpool.model.decoders.belief_binned import Beliefs
from gridpool.model.decoders.posterior import Posterior
from gridpool.model.designs.design import Design
from gridpool.model.loads import LAST_CYCLE
from gridpool.model.readings import Prior, Readings

#: Sampling takes too long for more items than this in one tangle, or in one batch.
_MOST_TANGLED = 250
_MOST_ITEMS = 5_000
#: Cycles between the loads that are told apart, and the least noise that is assumed.
_STEP = 0.1
#: An item is sampled if it has this share in explaining some pool.
_RELEVANT = 0.004
#: No reading counts as impossible.
_LEAST_FIT = 1e-9
#: Under a binary assay, an item is also sampled if belief propagation makes it this likely.
_LIKELY = 0.01
#: The states of up to this many items, each positive or negative, are enumerated.
_MOST_ENUMERATED = 20


class _Evidence(NamedTuple):
    """The readings of a batch, with each item's chances before its positive pools are heard."""

    #: What an item adds to a pool in each state, and the load that the state stands for.
    amounts: Array
    #: (items, states) chances by the negative pools alone.
    prior: Array
    #: (pools, states) likelihood of each positive pool's reading, were the item alone in it.
    fit_alone: Array
    item: Array
    pool: Array
    log_fit: Callable[[Array, Array], Array]
    dropout: float


def sampled_posterior(design: Design, values: Array, prior: Prior) -> Beliefs | None:
    """The posterior, given one reading a pool. None if the batch is too large, or too tangled."""
    if design.n_items > _MOST_ITEMS:
        return None
    if isinstance(prior.assay, Qpcr):
        return _additive(design, values, prior, prior.assay)
    if isinstance(prior.assay, Binary):
        return _binary(design, values, prior, prior.assay)
    return _exact_readings(design, values, prior)


def _binary(design: Design, values: Array, prior: Prior, assay: Binary) -> Beliefs | None:
    """Belief propagation's answer, in which the items that matter are enumerated or sampled.

    A negative pool links its members too, since one false reading hides all its positives.
    """
    probability = Posterior().decode(Readings(design, values[:, None], prior)).probability
    assert probability is not None
    probability = probability[:, 0].copy()
    item, pool = design.transfers()
    fit = assay.likelihood(values, design.pool_sizes, np.array([0.0, 1.0]))
    if_clean, if_positive = np.maximum(fit, _LEAST_FIT).T
    log_ratio, prior_log_odds = np.log(if_positive / if_clean), math.log(prior.p / (1 - prior.p))

    # Each item's share in explaining a positive pool, were it the only positive.
    log_odds = prior_log_odds + np.bincount(item, log_ratio[pool])
    anyone = np.zeros(design.n_pools)
    np.logaddexp.at(anyone, pool, log_odds[item])
    explains = (values[pool] > 0) & (log_odds[item] - anyone[pool] > math.log(_RELEVANT))
    matters = (probability > _LIKELY) | (np.bincount(item, explains) > 0)
    matters |= design.n_items <= _MOST_ENUMERATED

    # The other items still give a pool a small chance of holding a positive.
    against = np.minimum(log_ratio, 0)[pool]
    elsewhere = prior_log_odds + np.bincount(item, against)[item] - against
    none_else = np.exp(-np.bincount(pool, np.logaddexp(0, elsewhere) * ~matters[item], len(fit)))
    if_clean = none_else * if_clean + (1 - none_else) * if_positive
    log_fits = np.log(np.column_stack([if_clean, if_positive]))

    for items in _tangles(np.flatnonzero(matters), item, pool):
        if items.size > _MOST_TANGLED:
            return None
        pools_of = [own[own >= 0] for own in design.pools_of[items]]
        solve = _enumerated if items.size <= _MOST_ENUMERATED else _annealed
        probability[items] = solve(pools_of, log_fits, prior.p)
    return Beliefs(probability, np.ones(design.n_items))


def _enumerated(pools_of: list[Array], log_fits: Array, p: float) -> Array:
    """Each item's chance of being positive. `log_fits` is (pools, 2): if clean, and if not."""
    members: dict[int, int] = {}
    for item, pools in enumerate(pools_of):
        for pool in pools.tolist():
            members[pool] = members.get(pool, 0) | 1 << item
    # A state is a number with a bit for each item.
    states = np.arange(2 ** len(pools_of), dtype=np.uint32)
    log_weight = np.bitwise_count(states) * math.log(p / (1 - p))
    for pool, bits in members.items():
        log_weight += (states & bits > 0) * (log_fits[pool, 1] - log_fits[pool, 0])
    weight = np.exp(log_weight - log_weight.max())
    with_item = [weight.reshape(-1, 2, 1 << item)[:, 1].sum() for item in range(len(pools_of))]
    return np.array(with_item) / weight.sum()


def _annealed(pools_of: list[Array], log_fits: Array, p: float) -> Array:
    """The same, by sampling."""
    pools = np.unique(np.concatenate(pools_of))
    if_clean, if_positive = log_fits[pools].T

    def log_fit(some: Array, totals: Array) -> Array:
        return np.where(totals > 0.5, if_positive[some, None], if_clean[some, None])

    prior, evenly = np.tile([1 - p, p], (len(pools_of), 1)), np.full((len(pools_of), 2), 0.5)
    own = [pools.searchsorted(some) for some in pools_of]
    return state_chances(Problem(np.array([0.0, 1.0]), prior, evenly, own, log_fit, 0.0))[:, 1]


def _additive(design: Design, values: Array, prior: Prior, assay: Qpcr) -> Beliefs | None:
    sd, log_size = max(assay.noise_sd, _STEP), np.log2(np.maximum(design.pool_sizes, 1))
    # In cycles above the cutoff, so that amounts near 0 are far too weak to see.
    loads = np.arange(-5 * sd, LAST_CYCLE - assay.weakest, _STEP)
    between = loads[:-1] + _STEP / 2 + assay.weakest
    mass = np.maximum(np.diff(prior.cdf(between), prepend=0, append=1), 1e-6)
    log_prior = np.log(np.concatenate([[1 - prior.p], prior.p * mass / mass.sum()]))
    amounts = np.concatenate([[0], np.exp2(loads)])

    item, pool = design.transfers()
    is_positive = values > 0
    log_belief = np.tile(log_prior, (design.n_items, 1))
    for size in np.unique(log_size[~is_positive]):
        unseen = assay.dropout + (1 - assay.dropout) * ndtr((size - loads) / sd)
        negative_pools = np.bincount(item, (~is_positive & (log_size == size))[pool])
        log_belief[:, 1:] += negative_pools[:, None] * np.log(np.maximum(unseen, _LEAST_FIT))

    undiluted = np.minimum(values - assay.weakest + log_size, loads[-1])[is_positive]
    peak = (1 - assay.contamination) / (sd * math.sqrt(2 * math.pi))
    stray = assay.contamination / STRAY_CYCLES

    def log_fit(pools: Array, totals: Array) -> Array:
        excess = np.clip((undiluted[pools, None] - np.log2(totals + 1e-9)) / sd, -12, 12)
        return np.log(peak * np.exp(-0.5 * excess**2) + stray * (excess > 0) + _LEAST_FIT)

    fit_alone = np.exp(log_fit(np.arange(undiluted.size), amounts[None]))
    heard = is_positive[pool]
    edges = item[heard], is_positive.cumsum()[pool[heard]] - 1
    chances = _solved(
        _Evidence(
            amounts, _normalised(np.exp(log_belief)), fit_alone, *edges, log_fit, assay.dropout
        )
    )
    if chances is None:
        return None
    probability = chances[:, 1:].sum(axis=1)
    mean_load = (chances[:, 1:] * loads).sum(axis=1) / np.maximum(probability, 1e-300)
    return Beliefs(probability, mean_load + assay.weakest)


def _exact_readings(design: Design, values: Array, prior: Prior) -> Beliefs | None:
    """An item's load is at most its weakest reading, and only whether it equals that matters."""
    readings = Readings(design, values[:, None])
    weakest, found = readings.two_weakest()[0][:, 0], readings.candidates()
    below = prior.p * prior.cdf(np.nextafter(weakest, 0)) * (weakest > 0)
    equal = (prior.p * prior.cdf(weakest) - below) * (weakest > 0)
    pools, pool = np.unique(found.pool, return_inverse=True)

    def log_fit(_: Array, totals: Array) -> Array:
        return np.where(totals > 0.5, 0.0, math.log(_LEAST_FIT))

    states = _normalised(np.column_stack([1 - prior.p + below, equal]))
    fit_alone = np.tile([_LEAST_FIT, 1], (pools.size, 1))
    edges = found.suspects[found.suspect], pool
    chances = _solved(_Evidence(np.array([0.0, 1.0]), states, fit_alone, *edges, log_fit, 0.0))
    if chances is None:
        return None
    return Beliefs(chances[:, 1] + chances[:, 0] * below / (1 - prior.p + below), weakest)


def _solved(evidence: _Evidence) -> Array | None:
    """The (items, states) posterior."""
    item, pool, fit = evidence.item, evidence.pool, evidence.fit_alone
    # A pool caps its members' loads. An item that explains no pool hears no more than that.
    cap = np.maximum.accumulate(fit[:, ::-1], axis=1)[:, ::-1] / fit.max(axis=1, keepdims=True)
    cap = evidence.dropout + (1 - evidence.dropout) * cap
    chances = evidence.prior.copy()
    np.multiply.at(chances, item, cap[pool])
    explains = chances[item] / chances[item, :1] * ((fit - fit[:, :1]).clip(0) / cap)[pool]
    anyone = np.bincount(pool, explains.sum(axis=1), len(fit)) + fit[:, 0]
    shares = explains / anyone[pool, None]
    chances = _normalised(chances)

    # New states are drawn from those that would explain something, and from the capped prior.
    wanted = np.zeros_like(chances)
    np.add.at(wanted, item, shares)
    relevant = np.flatnonzero(wanted.sum(axis=1) > _RELEVANT)
    for items in _tangles(relevant, item, pool):
        if items.size > _MOST_TANGLED:
            return None
        proposal = 0.5 * _normalised(wanted[items])
        proposal[:, 1:] += 0.2 * _normalised(chances[items, 1:])
        proposal[:, 0] = 0.3
        chances[items] = state_chances(_problem(evidence, items, proposal))
    return chances


def _tangles(items: Array, item: Array, pool: Array) -> Iterator[Array]:
    """The groups of those items that these transfers connect."""
    if items.size:
        kept, first_pool = np.isin(item, items), item.max() + 1
        nodes = first_pool + pool.max() + 1
        graph = coo_array(
            (np.ones(kept.sum()), (item[kept], first_pool + pool[kept])), (nodes, nodes)
        )
        labels = connected_components(graph, directed=False)[1][items]
        yield from (items[labels == label] for label in np.unique(labels))


def _problem(evidence: _Evidence, items: Array, proposal: Array) -> Problem:
    pools = np.unique(evidence.pool[np.isin(evidence.item, items)])
    pools_of = [pools.searchsorted(evidence.pool[evidence.item == item]) for item in items]

    def log_fit(some: Array, totals: Array) -> Array:
        return evidence.log_fit(pools[some], totals)

    prior = evidence.prior[items]
    return Problem(evidence.amounts, prior, proposal, pools_of, log_fit, evidence.dropout)


def _normalised(rows: Array) -> Array:
    return rows / rows.sum(axis=1, keepdims=True)
