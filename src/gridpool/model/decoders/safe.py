"""Calls that are safe to act on: no positive pool is left with only negative members."""

from dataclasses import dataclass

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.decoders.posterior import Posterior
from gridpool.model.designs.design import Design
from gridpool.model.parts import Assay, Calls, Decoder
from gridpool.model.readings import Readings

#: A member could account for a pool if it is this likely, against the pool's likeliest.
_COULD_ACCOUNT = 0.05
#: Without probabilities, each negative pool makes an item less likely by this factor.
_FOR_A_NEGATIVE_POOL = 0.01


def safe_posterior(
    threshold: float = 0.5, prevalence: float | None = None, retest_above: float | None = None
) -> Decoder:
    """The posterior, whose round of retests also takes the `unaccounted_members`.

    Without `retest_above` there is no such round, and it is the plain posterior.
    """
    posterior = Posterior(threshold, prevalence, retest_above)
    return Safe(posterior) if retest_above else posterior


vars(safe_posterior)["ranges"] = Posterior.ranges


@dataclass(frozen=True)
class Safe(Decoder):
    """A posterior decoder that also retests the likely members of pools that no call explains."""

    inner: Posterior

    def decode(self, readings: Readings) -> Calls:
        calls = self.inner.decode(readings)
        likeliest = readings.shared(
            (Safe, *self.inner.assumptions), lambda: _likeliest_companion(readings, calls)
        )
        doubtful = likeliest < min(self.inner.threshold, self.inner.retest_above or 1)
        if calls.inconclusive is not None:
            doubtful |= calls.inconclusive
        return calls._replace(inconclusive=doubtful)

    def caveat_under(self, assay: Assay) -> str:
        return self.inner.caveat_under(assay)


def _likeliest_companion(readings: Readings, calls: Calls) -> Array:
    """For each item, the cut-off above which it is one of the `unaccounted_members`.

    That is the probability of a pool's likeliest member, at its least over the positive pools that
    the item could account for. It serves every threshold.
    """
    design, probability = readings.design, calls.probability
    assert probability is not None
    of_pool = np.full((design.n_pools + 1, probability.shape[1]), np.inf)
    for pools, members in design.groups:
        likeliest = probability.take(members, 0).max(axis=0)
        of_pool[:-1][pools] = np.where(readings.values[pools] > 0, likeliest, np.inf)
    least = np.full(probability.shape, np.inf)
    for pools in design.pools_of.T:
        likeliest = of_pool.take(pools, 0)
        np.minimum(least, likeliest, out=least, where=probability >= _COULD_ACCOUNT * likeliest)
    return least


def unaccounted_members(design: Design, positive_pools: Array, calls: Calls) -> Array:
    """The items that could account for a positive pool whose members are all called negative."""
    flagged = calls.positive if calls.inconclusive is None else calls.positive | calls.inconclusive
    likelihood = calls.probability
    if likelihood is None:
        negative_pools = design.pools_of >= 0
        negative_pools = negative_pools[..., None] & ~positive_pools[design.pools_of]
        likelihood = _FOR_A_NEGATIVE_POOL ** negative_pools.sum(axis=1)

    doubtful = np.zeros_like(flagged)
    for pools, members in design.groups:
        unaccounted = positive_pools[pools] & ~flagged.take(members, 0).any(axis=0)
        pool, replicate = np.nonzero(unaccounted)
        items = members[:, pool]
        chances = likelihood[items, replicate]
        member, which = np.nonzero(chances >= _COULD_ACCOUNT * chances.max(axis=0))
        doubtful[items[member, which], replicate[which]] = True
    return doubtful
