"""The report that `decode` prints: the calls, what they assume, and what to do next."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from gridpool.errors import listing
from gridpool.lab.decode.calls import WEAK_CALL, Decoded, LonePool
from gridpool.lab.decode.prevalence import Prevalence
from gridpool.lab.decode.run import Doubt
from gridpool.lab.decode.surroundings import MOST_NAMED
from gridpool.lab.settings import DecodeSettings
from gridpool.model import Binary

_MOST_LISTED = 100
_MOST_EXPLAINED = 3


def report(
    decoded: Decoded,
    settings: DecodeSettings,
    output: Path,
    doubts: Sequence[Doubt],
    prevalence: Prevalence | None,
) -> Iterator[str]:
    """The lines to print, once the calls are written."""
    calls = Counter(row["call"] for row in decoded.rows)
    tally = ", ".join(
        f"{calls[call]:,} {call}" for call in ("positive", "inconclusive", "negative")
    )
    yield f"Wrote {output}: {tally}, by the {decoded.decoder} decoder."
    if isinstance(settings.assay, Binary):
        sensitivity, specificity = settings.assay.sensitivity, settings.assay.specificity
        yield (
            f"Assumed for each pool's result: a sensitivity of {100 * sensitivity:g}% "
            f"and a specificity of {100 * specificity:g}%."
        )
    if doubts:
        for doubt in doubts:
            yield f"The run is in doubt: {doubt.reason}. {doubt.advice}"
        yield (
            "No sample that this touches is called negative from its pools. If you have checked "
            "that the run is sound, add --accept-run for the ordinary calls."
        )
        return
    if prevalence:
        yield f"The pools imply a prevalence of {prevalence}."
    if decoded.prevalences and settings.prevalence is None:
        assumed = listing(f"{p:g}" for p in decoded.prevalences)
        yield f"Assumed prevalence, estimated from each batch's positive pools: {assumed}."
    if weak := [row["sample"] for row in decoded.rows if row["note"] == WEAK_CALL]:
        yield f"{WEAK_CALL.capitalize()}: {listing(weak, _MOST_LISTED)}."
    by_order = {row["retest_order"]: row["sample"] for row in decoded.rows if row["retest_order"]}
    if waiting := [by_order[place] for place in sorted(by_order)]:
        for group in decoded.twins[:_MOST_EXPLAINED]:
            yield f"The layout cannot tell these apart: {listing(group)}."
        if decoded.lone_pools:
            yield _lone_pools(decoded.lone_pools)
        yield f"Retest singly, the likeliest first: {listing(waiting, _MOST_LISTED)}."
        yield "Then add --retests FILE, with a reading for each, to finish the calls."
    if decoded.unexplained:
        advice = "Each may hold a missed positive, or be contaminated: retest"
        if settings.is_binary and decoded.decoder == "posterior":
            advice = "Each is most likely a false positive. To be sure, retest"
        yield (
            f"Positive pools that no call explains: {listing(decoded.unexplained, _MOST_LISTED)}. "
            f"{advice} its samples, and give their readings after --retests."
        )
        if settings.decoder == "paper":
            yield "These are Algorithm 1's bare calls. Without --decoder, suspects are named."
    elif not waiting:
        yield "Every positive pool is explained by a call."


def _lone_pools(pools: Sequence[LonePool]) -> str:
    def described(pool: LonePool) -> str:
        text = f"{pool.name} sends {pool.retests:,} to a retest"
        if pool.probability is None:
            return text
        return f"{text}, each with a probability of at most {max(pool.probability, 1e-4):.2g}"

    return (
        f"Positive pools with no likely sample: {listing(map(described, pools), MOST_NAMED)}. "
        "Such a reading may be stray, so running that pool again could spare the retests."
    )
