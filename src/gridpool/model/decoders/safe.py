"""Calls that are safe to act on: no positive pool is left with only negative members."""

from dataclasses import dataclass

import numpy as np

from gridpool.model.arrays import Array
from gridpool.model.designs.design import Design
from gridpool.model.parts import Calls, Decoder
from gridpool.model.readings import Readings

#: A member could account for a pool if it is this likely, against the pool's likeliest.
_COULD_ACCOUNT = 0.05
#: Without probabilities, each negative pool makes an item less likely by this factor.
_FOR_A_NEGATIVE_POOL = 0.01


@dataclass(frozen=True)
class Safe(Decoder):
    """A decoder that makes another's calls, with the `unaccounted_members` inconclusive too."""

    inner: Decoder

    def decode(self, readings: Readings) -> Calls:
        calls = readings.decoded_by(self.inner)
        doubtful = unaccounted_members(readings.design, readings.values > 0, calls)
        if calls.inconclusive is not None:
            doubtful |= calls.inconclusive
        return calls._replace(inconclusive=doubtful)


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
