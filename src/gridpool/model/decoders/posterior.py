"""The posterior decoder: each item's probability of being positive, by belief propagation."""

from collections.abc import Callable
from dataclasses import dataclass

from gridpool.errors import InputError, require
from gridpool.model.arrays import Array
from gridpool.model.assays import Ideal
from gridpool.model.decoders.belief_ct import ct_posterior
from gridpool.model.decoders.belief_ideal import ideal_posterior
from gridpool.model.parts import Assay, Calls, Decoder, Effort
from gridpool.model.readings import Prior, Readings


@dataclass(frozen=True)
class Posterior(Decoder):
    """Positive iff the probability is at least `threshold`.

    `prevalence` is the one it assumes, the true one if left out. With `retest_above`, an item whose
    probability lies from there up to the threshold is inconclusive, and tested singly.
    """

    threshold: float = 0.5
    prevalence: float | None = None
    retest_above: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            require(value is None or 0 < value < 1, f"{name} must lie above 0 and below 1.")

    def effort_under(self, assay: Assay) -> Effort:
        shared_as = (Posterior, self.prevalence)
        return (
            Effort(1500.0, 60.0, shared_as) if assay.likelihood else Effort(100.0, 60.0, shared_as)
        )

    def decode(self, readings: Readings) -> Calls:
        prior = readings.prior
        if prior is None:
            raise InputError("The posterior decoder needs a prior: Prior(p, loads, assay).")
        infer: Callable[[Readings, Prior, float], tuple[Array, Array]]
        if prior.assay.likelihood:
            infer = ct_posterior
        elif isinstance(prior.assay, Ideal):
            infer = ideal_posterior
        else:
            raise InputError(
                "The posterior decoder knows the ideal and qpcr assays only. "
                "Derive your assay from gridpool.model.Qpcr or Ideal, or use another decoder."
            )
        p = self.prevalence or prior.p
        probability, load = readings.shared((infer, p), lambda: infer(readings, prior, p))
        positive = probability >= self.threshold
        doubtful = ~positive & (probability >= self.retest_above) if self.retest_above else None
        return Calls(positive, doubtful, probability, load)
