"""The designs that a search puts forward for certification, one after another."""

import math
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from gridpool.analysis.optima.certification import FEWEST_ITEMS, Candidate, Trial, risk_at
from gridpool.analysis.optima.replicates import Simulation, Simulator, series_of_candidate
from gridpool.analysis.optima.search.exploration import View, Visited
from gridpool.simulation.counts import Counts
from gridpool.study.limits import Limits
from gridpool.study.rows import Row

MOST_CANDIDATES = 20
#: A candidate is sought so many standard errors further inside than it needs to be to pass.
_TO_SPARE = 0.8
#: While there is no winner, a design is tried if its upper limits are expected within this factor.
_WORTH_A_TRY = 1.15
#: Decoders whose shares of the limits differ by less, or are both below the second, are as safe.
_AS_SAFE, _SAFE = 0.004, 0.6
#: A design must be this much cheaper than the winner to be worth a trial, or to leave a doubt.
_WORTH_SAVING = 0.005
#: Costs within this share of an undecided candidate's count as equal to it. The share grows.
_FIRST_SPACING, _SPACING_GROWTH = 0.015, 1.3
#: A candidate's first test takes this share of its budget.
_FIRST_TEST = 1 / 8


class Nominations:
    """The designs that a search has put forward for certification so far, and its winner.

    Each is chosen in the light of those before.
    """

    def __init__(self, limits: Limits, simulator: Simulator, risk: float) -> None:
        self._limits, self._simulator, self._risk = limits, simulator, risk
        self.trials: list[Trial[Row]] = []
        self.winner: Trial[Row] | None = None
        #: What a design must cost less than, to be worth a trial or to leave a doubt.
        self.to_beat = math.inf
        self.start_round([])

    def start_round(self, designs: Sequence[Visited]) -> None:
        """With a larger budget, every design may be tried again."""
        for design in designs:
            design.is_open[:] = True
        #: An undecided candidate takes a whole budget, and so would each of its equals. So every
        #: design counts as costing at least this much, and the safest of the cheaper ones leads.
        self.least_cost, self._spacing = 1e-300, _FIRST_SPACING
        self._left = MOST_CANDIDATES

    @property
    def has_near_miss(self) -> bool:
        """Whether some candidate spent its budget, and neither passed nor was ruled out."""
        return any(trial.spent and not trial.is_out for trial in self.trials)

    @property
    def margin(self) -> float:
        """The standard errors inside the limits at which the next candidate is likely to pass.

        About half of a candidate's risk goes to its last test.
        """
        return -NormalDist().inv_cdf(self._next_risk / 2) + _TO_SPARE

    @property
    def _next_risk(self) -> float:
        return risk_at(len(self.trials) + 1, self._risk)

    def put_forward(self, design: Visited, scores: np.ndarray, view: View) -> bool:
        """Tries the design with its best decoder. False if it is not worth that."""
        share, best = design.share(view), scores.argmin()
        is_promising = share[best] < _WORTH_A_TRY and design.share(View(0))[best] < 1
        if not (self._left and is_promising and math.isfinite(scores[best])):
            return False
        self._left -= 1
        decoder = _best_decoder(
            design, np.isfinite(scores) & (design.cost <= design.cost[best]), share
        )
        risk, trial = self._next_risk, self._trial(design, decoder, view.budget)
        self.trials.append(trial)
        has_passed = trial.passes(risk)

        if has_passed and (not self.winner or trial.judged_cost < self.winner.judged_cost):
            self.winner = trial
            least_likely = design.cost[decoder] - design.cost_error[decoder]
            self.to_beat = min(self.to_beat, least_likely * (1 - _WORTH_SAVING))
        elif not (has_passed or trial.is_out):
            self.least_cost = max(self.least_cost, trial.cost) * (1 + self._spacing)
            self._spacing *= _SPACING_GROWTH
        # Its other decoders stay open only if they now look clearly safer, or are cheaper.
        share = design.share(view)
        design.is_open &= (share < 0.95 * share[decoder]) | (design.cost < 0.99 * trial.cost)
        design.is_open[decoder] = False
        return True

    def _trial(self, design: Visited, decoder: int, budget: int) -> Trial[Row]:
        number = len(self.trials) + 1

        def sample(row: Row, test: int, wanted: dict[int, int]) -> list[Counts]:
            fresh_series = series_of_candidate(number, test)
            simulations = {
                at: Simulation(design.evidence[at].rows, fresh_series, replicates)
                for at, replicates in wanted.items()
            }
            found = {}
            for at, counts in self._simulator.run_largest_first(simulations):
                design.learn(at, counts)
                found[at] = counts.take([decoder])
            return [found[at] for at in wanted]

        estimates = [one.cells.take([decoder]) for one in design.evidence]
        first_items = max(FEWEST_ITEMS, _FIRST_TEST * budget)
        candidate = Candidate(design.rows[decoder], estimates)
        return Trial(candidate, self._limits, budget, sample, first_items)


def _best_decoder(design: Visited, is_among: np.ndarray, share: np.ndarray) -> int:
    """Of those that are likeliest to pass, the one that errs least."""
    is_likeliest = is_among & (share <= max(share[is_among].min() + _AS_SAFE, _SAFE))
    cells = design.evidence[0].cells
    errors = cells.moments("fn").total + cells.moments("fp").total
    return int(np.where(is_likeliest, errors, np.inf).argmin())
