"""The designs that a search puts forward for certification, one after another."""

from collections.abc import Iterator

import numpy as np

from gridpool.analysis import series
from gridpool.analysis.certification import Candidate, Trial
from gridpool.analysis.clumps import clumps_of
from gridpool.analysis.search.budget import FEWEST_BATCHES, errors_at_the_limits
from gridpool.analysis.search.exploration import LAST_STAGE, Exploration
from gridpool.analysis.search.visited import Visited
from gridpool.analysis.simulator import Simulation, Simulator
from gridpool.simulation.counts import Counts
from gridpool.study.limits import Limits
from gridpool.study.variants import Row

_MOST_CANDIDATES = 20
#: They are sought so many of certification's standard errors inside the limits.
_AIM_INSIDE = 5.0
#: A design with this margin, in standard errors, is as good as sure to pass.
CERTIFIABLE = 3.0
#: Margins that differ by less count as equal.
_SAME_MARGIN = 0.15
#: Costs within this share of an undecided candidate's count as equal to it. The share grows.
_FIRST_SPACING, _SPACING_GROWTH = 0.015, 1.3


class Candidates:
    """The source of a search's trials. Each is chosen in the light of those before."""

    def __init__(
        self, exploration: Exploration, p: float, limits: Limits, simulator: Simulator
    ) -> None:
        self._exploration, self._p, self._limits, self._simulator = (
            exploration,
            p,
            limits,
            simulator,
        )
        self._budget = exploration.budget.certification

    def trials(self) -> Iterator[Trial[Row]]:
        """The best design, and again the best of the rest, until none seems to meet the limits."""
        errors = self._budget * np.array(errors_at_the_limits(self._p, self._limits))
        self._exploration.aim = np.maximum(0.5, 1 - _AIM_INSIDE / np.sqrt(errors))[:, None]
        spacing = _FIRST_SPACING
        for number in range(1, _MOST_CANDIDATES + 1):
            design = self._exploration.run_stage(LAST_STAGE)
            decoder = self._best_decoder(design)
            if decoder is None:
                design.is_open[:] = False
                if any(
                    (one.is_open & (one.share_of_limit < 1)).any()
                    for one in self._exploration.simulated
                ):
                    continue
                return
            trial = self._trial(design, decoder, number)
            yield trial

            design.is_open &= design.margin > CERTIFIABLE
            design.is_open[decoder] = False
            if not trial.is_out:
                self._exploration.undecided_up_to = max(
                    self._exploration.undecided_up_to, trial.cost
                ) * (1 + spacing)
                spacing *= _SPACING_GROWTH

    def _best_decoder(self, design: Visited) -> int | None:
        """None if they all seem to exceed a limit.

        Of those that are as cheap as the best and likeliest to pass, it is the one that errs least.
        """
        best = self._exploration.scores(design, LAST_STAGE).argmin()
        may_pass = design.is_open & (design.cost <= design.cost[best]) & (design.share_of_limit < 1)
        if not (design.counts and may_pass.any()):
            return None
        is_likeliest = may_pass & (design.margin >= design.margin[may_pass].max() - _SAME_MARGIN)
        errors = (design.counts.sums["fn"] + design.counts.sums["fp"]).astype(float)
        return int(np.where(is_likeliest, errors, np.inf).argmin())

    def _trial(self, design: Visited, decoder: int, number: int) -> Trial[Row]:
        def sample(row: Row, test: int, replicates: int) -> Counts:
            wanted = Simulation(design.rows, series.of_candidate(number, test), replicates)
            (fresh,) = self._simulator.run([wanted])
            design.learn(fresh, self._limits)
            return fresh.take([decoder])

        assert design.counts
        row, items, budget = design.rows[decoder], design.scheme.items, self._budget
        if self._exploration.budget.is_own:
            budget = max(budget, FEWEST_BATCHES * items)
        counts = design.counts.take([decoder])
        candidate = Candidate(row, items, row.prevalence, counts, clumps_of([row]))
        return Trial(candidate, self._limits, budget, sample)
