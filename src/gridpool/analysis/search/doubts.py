"""The cheaper designs that a search could not decide."""

from gridpool.analysis.certification import Outcome
from gridpool.analysis.search.candidates import CERTIFIABLE
from gridpool.analysis.search.exploration import STAGES, Exploration
from gridpool.study.variants import Row


def with_doubts(exploration: Exploration, outcome: Outcome[Row]) -> Outcome[Row]:
    """Adds the cheaper designs that led at some time, but were too near a limit to be tried."""
    if not outcome.winner:
        return outcome
    doubts = dict(outcome.undecided)
    tried = {row.scheme for row in (outcome.winner, *doubts)}
    winner = next(one for one in exploration.simulated if one.scheme is outcome.winner.scheme)
    to_beat = winner.cost[winner.rows.index(outcome.winner)]
    for design in exploration.simulated:
        best = int(design.margin.argmax())
        is_near = design.share_of_limit[best] < 1 and design.margin[best] < CERTIFIABLE
        is_new = exploration.has_sample(design, STAGES[-1]) and design.scheme not in tried
        if is_near and is_new and design.cost[best] < to_beat:
            doubts[design.rows[best]] = float(design.cost[best])
    return outcome._replace(undecided=dict(sorted(doubts.items(), key=lambda one: one[1])))
