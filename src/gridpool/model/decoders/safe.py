"""The rules that make a decoder's calls safe to act on, for studies and for `gridpool decode`.

1. An item that is alone in a positive pool, and has no negative one, is positive.
2. Items that are in exactly the same pools are never positive by those pools.
3. If there are retests, an item is not positive when others could explain all its positive pools.
4. A positive pool needs members that are not called negative, and are strong and likely enough to
   give its reading. Failing that, the others that could account for it are inconclusive.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridpool.errors import require, suggest
from gridpool.model.arrays import Array, Sparse
from gridpool.model.assays import Binary, Ideal
from gridpool.model.decoders.plain import Comp, Definite, Paper, Retest, Suspects, Tolerant
from gridpool.model.decoders.posterior import Posterior, prior_of
from gridpool.model.parts import Assay, Calls, Decoder, Likely
from gridpool.model.readings import Readings

#: The decoders that need no model of the assay, by their kinds.
PLAIN_DECODERS: dict[str, type[Decoder]] = {
    "paper": Paper,
    "retest": Retest,
    "comp": Comp,
    "suspects": Suspects,
    "definite": Definite,
}
#: Ct values that differ by more than so many cycles are not of one source.
CYCLES_APART = 3.0
#: The members that explain a pool must together have this probability.
_EXPLAINED = 0.5
#: A member could account for a pool if it is this likely against the likeliest that is called
#: negative, and this likely against all those together that would explain the pool and are not.
_COULD_ACCOUNT, _AGAINST_A_SUSPECT = 0.05, 0.2
#: Without probabilities, each pool that reads too weak makes an item less likely by this factor.
_FOR_A_WEAK_POOL = 0.01
#: A binary result is taken for a false positive if its members' probabilities add up to less.
_FALSE_POSITIVE = 0.01
#: An item's rivals in a pool are together at least this likely, against the item itself.
_RIVAL = 0.5
#: The least load that is above 0.
_ANY_LOAD = np.finfo(float).tiny


class SafeCalls(NamedTuple):
    """The calls under the rules, and the (items, replicates) marks of the items that each met."""

    calls: Calls
    alone: Array
    twinned: Array
    rivalled: Array
    could_account: Array
    #: The (pools, replicates) marks of the pools that those last items could account for.
    unexplained: Array


@dataclass(frozen=True)
class SafePosterior(Posterior):
    """The posterior as `gridpool decode` applies it.

    It calls a sample positive if its probability by belief propagation reaches the threshold, under
    the safety rules of `gridpool decode`. These call a sample positive if it is alone in a positive
    pool, and leave it inconclusive if the pools cannot tell it from others or it could account for
    an unexplained pool.

    Without `retest_above` there is one round, in which an inconclusive positive counts as missed.
    With it, all inconclusive items are tested singly. The parameters are those of `Posterior`.
    """

    _counts_thresholds_at_once = True
    keeps_batches_apart = Posterior.keeps_batches_apart

    def needs_only_suspects(self, assay: Assay) -> bool:
        return False

    def decode(self, readings: Readings) -> Calls:
        calls = self.own_calls(readings)
        if self.retest_above is None:
            return made_safe(readings, calls).calls._replace(inconclusive=None)
        # The rules depend only on who is not negative, so decoders that agree in that share them.
        lowest = replace(self, threshold=min(self.threshold, self.retest_above))
        key = (made_safe, lowest.threshold, *self.assumptions)
        ruled = readings.shared(key, lambda: made_safe(readings, lowest.own_calls(readings)).calls)
        positive = ruled.positive & (calls.positive | _tested_alone(readings))
        return ruled._replace(positive=positive, inconclusive=_flagged(ruled) & ~positive)

    def own_calls(self, readings: Readings) -> Calls:
        """The calls before the rules."""
        if not readings.design.has_twin.any():
            return super().decode(readings)
        key = (SafePosterior, *self.assumptions)
        return self.calls_from(*readings.shared(key, lambda: self._with_twins_as_one(readings)))

    def _with_twins_as_one(self, readings: Readings) -> tuple[Array, Array]:
        """Belief propagation would count the pools that twins share in favour of each of them.

        So the first of them stands for all, and its probability is then shared out.
        """
        design, prior, first = readings.design, prior_of(readings), readings.design.first_twin
        chances = np.zeros((design.n_items, readings.values.shape[1]))
        log_all_negative = np.zeros_like(chances)
        chances += self._chances(readings, prior)
        np.add.at(log_all_negative, first, np.log1p(-chances))
        together = -np.expm1(log_all_negative)
        calls = Posterior().decode(
            Readings(design, readings.values, prior, together, readings.rounds)
        )
        assert calls.probability is not None and calls.load is not None
        return calls.probability[first] * chances / together[first], calls.load[first]

    def likely(self, readings: Readings) -> Likely:
        """Of the rules, only the first two change the positives of one round."""
        has_twin = readings.design.has_twin
        if not (has_twin.any() or (readings.design.pool_sizes == 1).any()):
            plain = Posterior(self.threshold, self.prevalence, use_risk=self.use_risk)
            return plain.likely(readings)
        probability = self.own_calls(readings).probability
        assert probability is not None
        probability = np.where(has_twin[:, None], 0, probability)
        probability[_tested_alone(readings)] = 1
        return Likely.among(probability, self.threshold)


@dataclass(frozen=True)
class Safe(Decoder):
    """A decoder other than the posterior, as `gridpool decode` applies it.

    It applies another decoder under the safety rules of `gridpool decode`. These call a sample
    positive if it is alone in a positive pool, and leave it inconclusive if the pools cannot tell
    it from others or it could account for an unexplained pool.

    With `paper` or `comp` there is one round, in which an inconclusive positive counts as missed.

    Args:
        decoder: The other decoder. One of paper, retest, comp, suspects and definite.
        tolerance: The tolerance within which two readings agree. On the Ct scale it is in cycles.
    """

    decoder: str = "suspects"
    tolerance: float = 0.0

    ranges = Tolerant.ranges
    keeps_batches_apart = True

    def __post_init__(self) -> None:
        kind = self.decoder
        require(kind in PLAIN_DECODERS, f"No decoder '{kind}'. {suggest(kind, PLAIN_DECODERS)}")
        Paper(self.tolerance)  # checks the tolerance

    @property
    def waits_for_ties(self) -> bool:  # type: ignore[override]
        return self._inner.waits_for_ties

    @property
    def _inner(self) -> Decoder:
        maker = PLAIN_DECODERS[self.decoder]
        return maker(self.tolerance) if issubclass(maker, Tolerant) else maker()

    def decode(self, readings: Readings) -> Calls:
        calls = self.own_calls(readings)
        safe = made_safe(readings, calls, self.tolerance).calls
        return safe._replace(inconclusive=None) if calls.inconclusive is None else safe

    def own_calls(self, readings: Readings) -> Calls:
        """The decoder's calls before the rules, with loads that allow for dilution."""
        undiluted = Readings(readings.design, readings.undiluted())
        calls = undiluted.decoded_by(self._inner)
        weakest, _ = undiluted.two_weakest_of_suspects()
        return calls._replace(
            load=Sparse(readings.shape, undiluted.suspect_places(), weakest).dense
        )


def made_safe(readings: Readings, calls: Calls, tolerance: float = 0.0) -> SafeCalls:
    """Any decoder's calls under the rules. They must come with each item's estimated load."""
    assert calls.load is not None
    nobody = np.zeros_like(calls.positive)
    alone = _tested_alone(readings)
    flagged = _flagged(calls) | alone
    twinned = flagged & readings.design.has_twin[:, None]
    rivalled = nobody
    if calls.inconclusive is not None and calls.probability is not None:
        rivalled = _rivalled(readings, calls) & ~alone
    positive = (calls.positive | alone) & ~(twinned | rivalled)

    so_far = calls._replace(positive=positive, inconclusive=flagged & ~positive)
    unexplained = unexplained_pools(readings, so_far, tolerance)
    further = could_account(readings, so_far, unexplained)
    safe = so_far._replace(inconclusive=(flagged & ~positive) | further)
    return SafeCalls(safe, alone, twinned, rivalled, further, unexplained)


def unexplained_pools(readings: Readings, calls: Calls, tolerance: float = 0.0) -> Array:
    """The (pools, replicates) marks of the positive pools that the calls do not explain."""
    assert calls.load is not None
    places = np.flatnonzero(_flagged(calls))
    pools = readings.pools_at(places)
    explains = calls.load.take(places) >= _least_loads(readings, tolerance).take(pools)
    if readings.design.is_padded:
        explains &= pools >= 0
        pools = pools.clip(0)
    chances = 1.0 if calls.probability is None else calls.probability.take(places)
    explained = np.bincount(pools.ravel(), (chances * explains).ravel(), readings.values.size)
    return readings.positive & (explained.reshape(readings.values.shape) < _EXPLAINED)


def could_account(
    readings: Readings, calls: Calls, pools: Array, cleared: Array | None = None
) -> Array:
    """The likeliest of the items that are called negative in each of the marked `pools`.

    Items that are `cleared` by tests of their own are passed over.
    """
    assert calls.load is not None
    found, flagged = np.zeros_like(calls.positive), _flagged(calls)
    is_open = ~flagged if cleared is None else ~(flagged | cleared)
    is_binary = readings.prior is not None and isinstance(readings.prior.assay, Binary)
    for group, members in readings.design.groups if pools.any() else ():
        pool, replicate = np.nonzero(pools[group])
        items, needed = members[:, pool], _least_loads(readings)[group][pool, replicate]
        is_likely = is_open[items, replicate]
        if calls.probability is None:
            chances = _FOR_A_WEAK_POOL ** _weaker_pools(readings, items, replicate, needed)
        else:
            chances = calls.probability[items, replicate]
            explains = flagged[items, replicate] & (calls.load[items, replicate] >= needed)
            is_likely &= chances >= _AGAINST_A_SUSPECT * (chances * explains).sum(axis=0)
            if is_binary:
                is_likely &= chances.sum(axis=0) >= _FALSE_POSITIVE
        is_likely &= chances >= _COULD_ACCOUNT * (chances * is_open[items, replicate]).max(axis=0)
        member, which = np.nonzero(is_likely)
        found[items[member, which], replicate[which]] = True
    return found


def _flagged(calls: Calls) -> Array:
    """The items that are not called negative."""
    return calls.positive if calls.inconclusive is None else calls.positive | calls.inconclusive


def _transfers(readings: Readings, places: Array) -> tuple[Array, Array]:
    """The flattened places of these items and of their positive pools, for each such pairing."""
    pools = readings.pools_at(places)
    is_pairing = readings.positive.take(pools) & (pools >= 0)
    return np.broadcast_to(places, pools.shape)[is_pairing], pools[is_pairing]


def _least_loads(readings: Readings, tolerance: float = 0.0) -> Array:
    """The least load by which a member would explain each pool, were the pool positive."""

    def work_out() -> Array:
        assay = readings.prior.assay if readings.prior else Ideal()
        if getattr(assay, "ct_scale", False):
            leeway = max(CYCLES_APART, tolerance)
        else:  # unless readings are exact, nothing says how far they may be from the loads
            leeway = tolerance if isinstance(assay, Ideal) else math.inf
        return np.maximum(readings.undiluted() * (1 - 1e-9) - leeway, _ANY_LOAD)

    return readings.shared((_least_loads, tolerance), work_out)


def _weaker_pools(readings: Readings, items: Array, replicate: Array, needed: Array) -> Array:
    """For (members, pools) items, how many of their own pools read less than each pool needs."""
    own = readings.design.pools_of[items]
    is_weaker = readings.undiluted()[own, replicate[:, None]] < needed[:, None]
    return (is_weaker & (own >= 0)).sum(axis=2)


def _tested_alone(readings: Readings) -> Array:
    """The items with a pool to themselves, and no negative pool."""
    design = readings.design
    is_single = np.append(design.pool_sizes == 1, False)
    if not is_single.any():
        return np.zeros((design.n_items, readings.values.shape[1]), bool)
    return readings.suspects() & is_single[design.pools_of].any(axis=1, keepdims=True)


def _rivalled(readings: Readings, calls: Calls) -> Array:
    """The likely positives for which each positive pool has other likely explanations."""
    assert calls.probability is not None and calls.load is not None
    places, pools = _transfers(readings, np.flatnonzero(calls.probability >= _RIVAL / 2))
    own = calls.probability.take(places)
    explains = own * (calls.load.take(places) >= _least_loads(readings).take(pools))
    others = np.bincount(pools, explains)[pools] - explains
    rivalled = np.zeros_like(calls.positive)
    rivalled.put(places[own >= 0.5], True)
    rivalled.put(places[others < _RIVAL * own], False)
    return rivalled & calls.positive
