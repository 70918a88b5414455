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
    return f"relax {kind.name if kind else key} to {loose_enough(key, value)}"


def loose_enough(key: str, value: float) -> str:
    """A value of a limit, rounded so that it allows a little more, and never less.

    >>> loose_enough("epsilon", 0.0721), loose_enough("ppv", 0.99868), loose_enough("max_pools", 21)
    ('7.3%', '99.86%', '21')
    """
    kind = next((kind for kind in RATE_LIMITS if kind.key == key), None)
    if kind is None:
        return f"{value:,.0f}"
    wrong = 1 - value if kind.is_a_least else value
    # Two digits of the share that is wrong, or of the rest if that is less.
    unit = 10.0 ** (math.floor(math.log10(max(min(wrong, 1 - wrong), 1e-12))) - 1)
    wrong = (math.floor(round(wrong / unit, 6)) + 1) * unit
    return given_percent(1 - wrong if kind.is_a_least else wrong)


def beside_limit(share: float, limit: float | None) -> str:
    """A measured share, with enough digits to show on which side of the limit it lies.

    >>> beside_limit(0.0386, 0.0388), beside_limit(0.0496, 0.05), beside_limit(0.031, 0.05)
    ('3.86%', '4.96%', '3.1%')
    >>> beside_limit(0.99706, 0.9971), beside_limit(0.99998, 0.999), beside_limit(0.997, 0.9)
    ('99.7%', '99.998%', '>99%')
    """
    text = percent(share)
    if limit is None or math.isnan(share) or share == limit:
        return text
    if text.startswith(">") and limit <= 0.99:
        return text

    def misleads(decimals: int) -> bool:
        shown = round(100 * share, decimals)
        is_on_its_side = (shown - round(100 * limit, 9)) * (share - limit) > 0
        return not is_on_its_side or (shown == 100 and share < 1)

    decimals = len(text.removesuffix("%").partition(".")[2])
    while decimals < 8 and misleads(decimals):
        decimals += 1
    return f"{share:.{decimals}%}"
