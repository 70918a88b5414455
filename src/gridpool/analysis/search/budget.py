"""How many items a search may simulate."""

from typing import NamedTuple

from gridpool.study.limits import Limits

#: It is so many items, or more if a design at its limit would make too few errors in them.
_BUDGET_ITEMS, _FEWEST_ERRORS, _MOST_ITEMS = 10**7, 1_000, 2 * 10**9
#: The simulator's fast path on ranks affords so many times the items.
_IF_QUICK = 4
#: If the search has chosen it, it is also at least so many batches of each candidate.
FEWEST_BATCHES = 50
#: The stages have no use for more of it than gives so many errors, and so many positives.
_ENOUGH_ERRORS, _ENOUGH_POSITIVES = 4_000, 60_000
#: All but the last stage make do with the usual items, if those give so many errors.
_FEWEST_IN_STAGES = 400


def budget_for(p: float, limits: Limits, is_quick: bool) -> int:
    """The items that certification may spend on one design, unless the study says otherwise."""
    usual = _BUDGET_ITEMS * (_IF_QUICK if is_quick else 1)
    for_enough_errors = _FEWEST_ERRORS / min(errors_at_the_limits(p, limits))
    return int(min(max(usual, for_enough_errors), _MOST_ITEMS))


def errors_at_the_limits(p: float, limits: Limits) -> tuple[float, float]:
    """The misses and the false calls for each item, in a design that is just at both limits."""
    return limits.epsilon * p, limits.eta * (1 - p)


class Budget(NamedTuple):
    """The items that each part of a search may spend on one design."""

    certification: int
    #: What the samples of the early stages, and of the last one, are shares of.
    early_stages: float
    last_stage: float
    #: Whether the search chose it.
    is_own: bool

    @classmethod
    def of(cls, given: int, p: float, limits: Limits, is_quick: bool) -> "Budget":
        budget = given or budget_for(p, limits, is_quick)
        rarer_errors = min(errors_at_the_limits(p, limits))
        enough = max(_ENOUGH_ERRORS / rarer_errors, _ENOUGH_POSITIVES / p)
        usual = max(_BUDGET_ITEMS, _FEWEST_IN_STAGES / rarer_errors)
        last = min(budget, enough)
        return cls(budget, min(last, given or usual), last, not given)
