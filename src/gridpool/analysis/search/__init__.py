"""Finds the cheapest design that meets the limits, by simulation alone.

It is a pattern search on noisy values. Each design has a score, which is the logarithm of its cost
plus a penalty for its error rates. Scores are optimistic, so a design with few replicates looks
good until more show otherwise. The search goes through stages of ever smaller steps and larger
samples. In each, the designs with the best scores are simulated up to the stage's sample, and then
their neighbours join in, until the best stay the best.

The best design then goes to certification, which judges it on fresh replicates, so that chance in
the search cannot weaken the guarantee. If it does not pass, the search goes on without it.
"""

from collections.abc import Callable, Sequence

from gridpool.analysis.certification import RISK, Outcome, first_to_pass
from gridpool.analysis.certification import Candidate as Candidate
from gridpool.analysis.certification import Trial as Trial
from gridpool.analysis.clumps import clumps_of as clumps_of
from gridpool.analysis.formulas import Formulas as Formulas
from gridpool.analysis.search.candidates import Candidates
from gridpool.analysis.search.doubts import with_doubts
from gridpool.analysis.search.exploration import LAST_STAGE as LAST_STAGE
from gridpool.analysis.search.exploration import STAGES, Exploration
from gridpool.analysis.search.visited import Visited
from gridpool.analysis.simulator import Simulator
from gridpool.model.arrays import Array as Array
from gridpool.simulation.counts import Counts as Counts
from gridpool.simulation.counts import Moments as Moments
from gridpool.study.limits import Limits
from gridpool.study.space import Point as Point
from gridpool.study.space import Space
from gridpool.study.variants import Model, Row
from gridpool.study.variants import SchemeVariant as SchemeVariant

#: If the best design is so far outside a limit, finer steps cannot help.
_HOPELESS = 1.5


class Search:
    """The search for the cheapest design of one scheme and decoder, in one setting."""

    def __init__(
        self,
        spaces: Sequence[Space],
        model: Model,
        p: float,
        limits: Limits,
        simulator: Simulator,
        budget: int = 0,
    ) -> None:
        """With a budget of 0, it chooses its own."""
        self._exploration = Exploration(spaces, model, p, limits, simulator, budget)
        self._candidates = Candidates(self._exploration, p, limits, simulator)

    @property
    def simulated(self) -> list[Visited]:
        return self._exploration.simulated

    def run(
        self, risk: float = RISK, progress: Callable[[float], None] = lambda share: None
    ) -> Outcome[Row]:
        for number, stage in enumerate(STAGES, start=1):
            best = self._exploration.run_stage(stage)
            progress(number / (len(STAGES) + 2))
            if number > 1 and best.share_of_limit.min() > _HOPELESS:
                return Outcome(None, None, {}, 0)
        return with_doubts(self._exploration, first_to_pass(self._candidates.trials(), risk))
