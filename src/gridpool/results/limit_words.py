"""The phrases in which summaries and captions state a study's limits, and which to relax."""

import math

from gridpool.analysis.optimum_status import SEVERAL
from gridpool.results.prose import given_percent, joined, percent
from gridpool.study.limits import RATE_LIMITS, Limits


def what_designs_do(limits: Limits, states_epsilon: bool = True, but_misses: bool = False) -> str:
    """The limits, as a clause with a plural verb.

    >>> what_designs_do(Limits(0.05, 0.01, (("max_rounds", 1),)))
    'miss under ε = 5% of positives and flag under η = 1% of negatives, with at most 1 round'
    """
    on_misses, *clauses = (
        kind.wording.format(given_percent(limits.values[kind.key])) for kind in limits.on_rates
    )
    if not but_misses:
        clauses.insert(0, on_misses if states_epsilon else "miss under a share ε of positives")
    sizes = []
    for kind in limits.on_sizes:
        most = limits.values[kind.key]
        wording = kind.wording.replace("(s)", "" if most == 1 else "s")
        sizes.append(wording.format(f"at most {most:,}"))
    return joined(clauses) + (f", with {joined(sizes)}" if sizes else "")


def what_to_relax(key: str, value: float, limits: Limits) -> str:
    """From the columns `limit_to_relax` and `relax_to`."""
    if key == SEVERAL:
        return "relax more than one limit" if limits.further else "relax ε and η"
    kind = next((kind for kind in RATE_LIMITS if kind.key == key), None)
    if not value > 0:
        return f"relax {kind.name if kind else key}"
    return f"relax {kind.name} to {percent(value)}" if kind else f"relax {key} to {value:,.0f}"


def beside_limit(share: float, limit: float | None) -> str:
    """A measured share, with enough digits to show on which side of the limit it lies.

    >>> beside_limit(0.0386, 0.0388), beside_limit(0.0496, 0.05), beside_limit(0.031, 0.05)
    ('3.86%', '4.96%', '3.1%')
    """
    text = percent(share)
    if limit is None or math.isnan(share) or share == limit or text.startswith(">"):
        return text
    decimals = len(text.removesuffix("%").partition(".")[2])
    while (
        decimals < 8
        and (round(100 * share, decimals) - round(100 * limit, 9)) * (share - limit) <= 0
    ):
        decimals += 1
    return f"{share:.{decimals}%}"
