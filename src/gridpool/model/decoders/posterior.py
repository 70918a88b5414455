"""The posterior decoder: each item's probability of being positive, by belief propagation.

Where readings are exact, an item's load is at most its weakest reading V, and the item is "full" if
it equals V. A positive pool is explained iff a full member has its reading as V. That leaves a
sparse OR problem between those candidates and their pools. `belief_binned` serves any other assay.
"""

from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from gridpool.errors import InputError, require
from gridpool.model.abilities import ASSAY
from gridpool.model.arrays import Array, lone_reading
from gridpool.model.assays import Ideal
from gridpool.model.decoders.belief_binned import BinnedPosterior
from gridpool.model.parts import Assay, Calls, Decoder, Likely
from gridpool.model.prior import Prior
from gridpool.model.readings import Readings

_STATE_IT = "Give the assay a method `likelihood(self, readings, sizes, loads)`"


@dataclass(frozen=True)
class Posterior(Decoder):
    """The decoder that weighs all readings. They need a `Prior`, and give `Calls.probability`.

    It estimates each sample's probability of being positive by damped belief propagation under the
    setting's load model and assay. A sample is positive if that reaches the threshold, and is
    tested singly if it reaches only a retest threshold.

    Args:
        threshold: The threshold.
        prevalence: The assumed prevalence. If left out, it is p.
        retest_above: The retest threshold. If left out, it is not set, so there are no retests.
        use_risk: The use of each sample's known risk as its prior probability.
    """

    threshold: float = 0.5
    prevalence: float | None = None
    retest_above: float | None = None
    use_risk: bool = True

    gives_probability = True
    #: The simulator may use `likely` in place of `decode`. That does not pass to a subclass.
    _counts_thresholds_at_once = True
    ranges = {"threshold": (0.001, 0.99), "retest_above": (0.001, 0.5), "prevalence": (1e-4, 0.5)}

    def __post_init__(self) -> None:
        for name in ("threshold", "prevalence", "retest_above"):
            value = getattr(self, name)
            require(value is None or 0 < value < 1, f"{name} must lie above 0 and below 1.")

    @property
    def asks_for_retests(self) -> bool:  # type: ignore[override]
        return self.retest_above is not None

    def caveat_under(self, assay: Assay) -> str:
        abilities = ASSAY.of(assay)
        if abilities.likelihood:
            holds, assumed = not ASSAY.has_outgrown(assay, "likelihood"), "an inherited likelihood"
        else:
            holds, assumed = abilities.reads_largest, "exact readings"
        if holds:
            return ""
        return (
            f"the posterior assumes {assumed}, but {type(assay).__name__} has a `read` of its own. "
            f"If that reads differently, the posterior will do worse than it could. {_STATE_IT}."
        )

    def needs_only_suspects(self, assay: Assay) -> bool:
        abilities = ASSAY.of(assay)
        return self.keeps_batches_apart and not (abilities.likelihood or abilities.hides_up_to)

    @property
    def keeps_batches_apart(self) -> bool:  # type: ignore[override]
        return type(self).calls_from is Posterior.calls_from

    def decode(self, readings: Readings) -> Calls:
        key = ("of every item", *self.assumptions)
        return self.calls_from(*readings.shared(key, lambda: self._infer(readings).of_every_item()))

    @property
    def assumptions(self) -> tuple[float | None, bool]:
        """Decoders that agree in these give the same probabilities."""
        return self.prevalence, self.use_risk

    def likely(self, readings: Readings) -> Likely:
        """The items that reach the threshold. Few items make far less work than `decode`."""
        return self._infer(readings).at_least(self.threshold)

    def calls_from(self, probability: Array, load: Array | None) -> Calls:
        """The calls, given each item's probability and, if it is known, its estimated load."""
        positive = probability >= self.threshold
        doubtful = ~positive & (probability >= self.retest_above) if self.retest_above else None
        return Calls(positive, doubtful, probability, load)

    def _infer(self, readings: Readings) -> "BinnedPosterior | ExactPosterior":
        prior = prior_of(readings)
        assay = prior.assay_abilities
        require(
            assay.likelihood or assay.reads_largest or isinstance(prior.assay, Ideal),
            f"The posterior must know how likely each reading is. {_STATE_IT}, or use another "
            "decoder.",
        )
        make = BinnedPosterior if assay.likelihood else ExactPosterior
        key = (Posterior, *self.assumptions)
        return readings.shared(key, lambda: make(readings, self._chances(readings, prior)))

    def _chances(self, readings: Readings, prior: Prior) -> Array | float:
        assumed = self.prevalence or prior.p
        if self.use_risk and readings.chances is not None:
            return np.clip(readings.chances * (assumed / prior.p), 1e-12, 1 - 1e-6)
        return assumed


def prior_of(readings: Readings) -> Prior:
    """The readings' prior, without which there is no posterior."""
    if readings.prior is None:
        raise InputError("The posterior decoder needs a prior: Prior(p, loads, assay).")
    return readings.prior


_ITERATIONS = 25
_DAMPING = 0.5
#: Stands for the chance of one exact value of a continuous load, which is 0.
_SMALLEST_MASS = 1e-9
_TINY = 1e-100


class ExactPosterior:
    """The posterior where readings are exact. Only items that could explain a pool are listed."""

    def __init__(self, readings: Readings, chances: Array | float) -> None:
        design, (_, replicates) = readings.design, readings.shape
        self._design, self._shape, self._chances = design, readings.shape, chances
        self._positive, self._cdf = readings.positive, prior_of(readings).cdf
        #: The largest load that each pool reads as 0. A negative pool only caps its members' loads.
        self._hidden = np.zeros(design.n_pools)
        for prior, its in readings.by_round():
            if hides_up_to := prior.assay_abilities.hides_up_to:
                self._hidden[its] = hides_up_to(np.maximum(design.pool_sizes[its], 1))

        places = readings.suspect_places()
        if np.ptp(self._hidden):  # what one pool reads, another may hide
            is_faint = readings.positive & (readings.values <= self._hidden.max())
            places = np.flatnonzero(readings.suspects() | design.in_any(is_faint))
        pools, values = readings.of_items(places)
        ceilings = values
        if self._hidden.any():
            ceilings = np.maximum(values, self._hidden.take(pools // replicates))
        self._places, self._bound = (
            places,
            ceilings.min(axis=0, initial=lone_reading(ceilings.dtype)),
        )
        edges = np.flatnonzero((values == self._bound) & (values > 0))

        p = chances.take(places) if isinstance(chances, np.ndarray) else chances
        below = self._cdf(np.nextafter(self._bound, 0))
        mass = np.maximum(self._cdf(self._bound) - below, _SMALLEST_MASS)
        not_full = 1 - p + p * below
        full = _solve_or(
            np.log(p * mass / not_full), edges % max(places.size, 1), pools.take(edges)
        )
        self._probability = (full + (1 - full) * p * below / not_full) * (self._bound > 0)

    def of_every_item(self) -> tuple[Array, Array]:
        """The (items, replicates) probabilities, and the most that each item's load can be."""
        probability, load = np.zeros((2, *self._shape))
        if self._hidden.any():
            caps = np.where(self._positive, np.inf, self._hidden[:, None])
            load = reduce(
                np.minimum, map(partial(self._design.spread, caps), range(self._design.L))
            )
            # Items have few different caps, so the distribution is asked for each only once.
            levels = np.append(np.unique(self._hidden), np.inf)
            unseen = np.append(self._cdf(levels[:-1]), 1).take(levels.searchsorted(load))
            probability = self._if_unseen(self._chances, unseen)
        probability.put(self._places, self._probability)
        load.put(self._places, self._bound)
        return probability, load

    def at_least(self, least: float) -> Likely:
        """The items with at least that probability."""
        unseen = self._cdf(self._hidden.max(keepdims=True))
        if self._if_unseen(np.max(self._chances, initial=0), unseen) >= least:
            return Likely.among(self.of_every_item()[0], least)
        own = Likely.among(self._probability, least)
        return Likely(self._places.take(own.places), own.probability)

    @staticmethod
    def _if_unseen(p: Array | float, unseen: Array) -> Array:
        """The probability of an item that, if positive, has that chance of being hidden."""
        return p * unseen / (1 - p + p * unseen)


def _solve_or(log_odds: Array, item: Array, pool: Array) -> Array:
    """P(item is on), given that every pool has an item on. Edge e joins item[e] and pool[e]."""
    # A pool's only candidate is on, and its other pools then say nothing about anyone else.
    sure = np.zeros(log_odds.size, bool)
    candidates = np.bincount(pool)
    sure[item[candidates[pool] == 1]] = True
    explained = np.zeros(candidates.size, bool)
    explained[pool[sure[item]]] = True
    still_open = ~explained[pool]
    doubtful, item = np.unique(item[still_open], return_inverse=True)
    _, pool = np.unique(pool[still_open], return_inverse=True)

    start = belief = log_odds[doubtful]
    message = np.zeros(item.size)
    for _ in range(_ITERATIONS if item.size else 0):
        log_off = -np.log1p(np.exp(np.minimum(belief[item] - message, 30)))
        another_on = -np.expm1(np.bincount(pool, log_off)[pool] - log_off)
        message = _DAMPING * message - (1 - _DAMPING) * np.log(np.maximum(another_on, _TINY))
        belief = start + np.bincount(item, message)

    log_odds = log_odds.copy()
    log_odds[doubtful] = belief
    return np.where(sure, 1.0, 1 / (1 + np.exp(-log_odds)))
