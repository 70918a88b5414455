"""The answers of certification and of searches: what each found, and how that is stored."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from gridpool.analysis.optima.certification import Outcome
from gridpool.simulation.counts import Counts
from gridpool.study.limits import Limits
from gridpool.study.rows import Model, Row
from gridpool.study.sizes import Obstacle


class Answer(NamedTuple):
    """The design that a search or certification found for one method, setting and set of limits."""

    method: tuple[str, str]
    model: Model
    p: float
    limits: Limits
    outcome: Outcome[Row]
    #: The most items that certification was allowed for one design.
    budget: int
    obstacle: Obstacle | None = None

    def as_json(self) -> dict[str, Any]:
        winner, counts, undecided, spent, in_scenarios, exact_cost = self.outcome
        return {
            "method": self.method,
            "setting": [self.model.parts.id, self.p],
            "limits": [self.limits.epsilon, self.limits.eta],
            "winner": winner and winner.key,
            "counts": counts and counts.as_json(),
            "in_scenarios": [one.as_json() for one in in_scenarios],
            "undecided": [[row.key, cost] for row, cost in undecided.items()],
            "spent": spent,
            "exact_cost": exact_cost,
            "budget": self.budget,
            "obstacle": self.obstacle,
        }

    @property
    def cost(self) -> float:
        """The winner's tests per item, as optimal.csv gives them."""
        return cost_of(self.outcome)


def cost_of(outcome: Outcome[Row]) -> float:
    if not (outcome.winner and outcome.counts):
        return float("inf")
    simulated = outcome.counts.moments("tests").mean.item() / outcome.winner.scheme.items
    return outcome.exact_cost or simulated


def cheaper_of(exact: Outcome[Row], simulated: Outcome[Row]) -> Outcome[Row]:
    """Of the winner among the designs that have exact rates, and the winner among the others."""
    best = min(exact, simulated, key=cost_of)
    doubts = {row: cost for row, cost in simulated.undecided.items() if cost < cost_of(best)}
    return best._replace(undecided=doubts, spent=simulated.spent)


def read_answers(
    stored: Iterable[dict[str, Any]], rows: Sequence[Row], models: Sequence[Model], limits: Limits
) -> list[Answer]:
    """Each answer has its own ε and η, and the other limits from `limits`."""
    stored = list(stored)
    known = {(row.method, row.key): row for row in rows} if stored else {}
    model_with = {model.parts.id: model for model in models}
    answers = []
    for one in stored:
        method, (model, p) = (one["method"][0], one["method"][1]), one["setting"]
        outcome = Outcome(
            winner=one["winner"] and known[method, one["winner"]],
            counts=one["counts"] and Counts.from_json(one["counts"]),
            undecided={known[method, key]: cost for key, cost in one["undecided"]},
            spent=one["spent"],
            in_scenarios=[Counts.from_json(counts) for counts in one["in_scenarios"]],
            exact_cost=one["exact_cost"],
        )
        pair, obstacle = (
            limits.with_pair(*one["limits"]),
            one["obstacle"] and Obstacle(*one["obstacle"]),
        )
        answers.append(Answer(method, model_with[model], p, pair, outcome, one["budget"], obstacle))
    return answers


def with_stricter_winners(answers: Sequence[Answer]) -> list[Answer]:
    """A design that was certified for stricter limits also serves looser ones, if it is cheaper.

    So a looser limit never gets a dearer answer. The pairs of limits share the risk for this.
    """
    rivals = defaultdict(list)
    for answer in answers:
        rivals[answer.method, answer.model, answer.p].append(answer)

    def improved(answer: Answer) -> Answer:
        of_setting = rivals[answer.method, answer.model, answer.p]
        stricter = (one for one in of_setting if one.limits.imply(answer.limits))
        best = min([answer, *stricter], key=lambda one: one.cost)
        doubts = {row: cost for row, cost in answer.outcome.undecided.items() if cost < best.cost}
        doubts.pop(best.outcome.winner, None)  # type: ignore[arg-type]
        outcome = best.outcome._replace(undecided=doubts, spent=answer.outcome.spent)
        return answer if best is answer else answer._replace(outcome=outcome)

    return [improved(answer) for answer in answers]
