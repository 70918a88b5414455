"""What `decode` hands over: the rows of the calls file, and the report that it prints."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridpool.errors import listing
from gridpool.lab.decode.calls import INCONCLUSIVE, NEGATIVE, POSITIVE, WEAK_CALL, SampleCalls
from gridpool.lab.decode.placement import RunDoubt
from gridpool.lab.decode.prevalence import Prevalence
from gridpool.model import Binary

_MOST_LISTED = 100


def rows_of(calls: SampleCalls) -> list[dict[str, Any]]:
    """The calls file, with a row for each sample."""
    layout, settings, unexplained = calls.layout, calls.settings, calls.unexplained()
    shown = [settings.shown(reading) for reading in calls.run.values]
    for pool in calls.run.doubtful:
        shown[pool] = "in doubt" if shown[pool] == NEGATIVE else f"{shown[pool]} (in doubt)"
    order = {item: place for place, item in enumerate(_to_retest(calls), start=1)}

    rows = []
    for item, padded in enumerate(layout.design.pools_of.tolist()):
        pools = [pool for pool in padded if pool >= 0]
        own_unexplained = " | ".join(layout.pools[pool] for pool in pools if unexplained[pool])
        has_estimate = calls.labels[item] != NEGATIVE and not settings.is_binary
        estimate = _number(calls.estimate[item], ".12g") if has_estimate else None
        rows.append(
            {
                "sample": layout.samples[item],
                "call": calls.labels[item],
                "ct" if settings.scale == "ct" else "load": estimate,
                "probability": _number(calls.probability[item], ".4f"),
                "readings": " | ".join(f"{layout.pools[pool]}: {shown[pool]}" for pool in pools),
                "unexplained": own_unexplained,
                "retest_order": order.get(item),
                "note": calls.notes[item]
                or (own_unexplained and f"no call explains pool {own_unexplained}"),
            }
        )
    return rows


def _number(value: float, form: str) -> float | None:
    return None if np.isnan(value) else float(format(value, form))


def _to_retest(calls: SampleCalls) -> list[int]:
    """The inconclusive samples, the likeliest first."""
    items = np.flatnonzero(calls.labels == INCONCLUSIVE)
    probability = np.nan_to_num(calls.probability[items], nan=1)
    return items[np.argsort(-probability, kind="stable")].tolist()


def report(
    calls: SampleCalls, output: Path, doubts: Sequence[RunDoubt], prevalence: Prevalence | None
) -> Iterator[str]:
    """The lines to print, once the calls are written. There is no prevalence for a held run."""
    layout, settings, count = calls.layout, calls.settings, Counter(calls.labels)
    tally = ", ".join(f"{count[call]:,} {call}" for call in (POSITIVE, INCONCLUSIVE, NEGATIVE))
    yield f"Wrote {output}: {tally}, by the {calls.model.decoder} decoder."
    if isinstance(assay := settings.assay, Binary):
        yield (
            f"The results are binary. Assumed for each: a sensitivity of "
            f"{100 * assay.sensitivity:g}% and a specificity of {100 * assay.specificity:g}%."
        )
    for reason in dict.fromkeys(calls.run.doubtful.values()):
        pools = [layout.pools[pool] for pool, own in calls.run.doubtful.items() if own == reason]
        yield f"{listing(sorted(pools))} {'are each' if pools[1:] else 'is'} in doubt: {reason}."
    if prevalence is None:
        yield from (f"The run is in doubt: {doubt.reason}. {doubt.advice}" for doubt in doubts)
        yield (
            "Single tests of the inconclusive samples, after --retests, would finish their calls. "
            "If you have checked that the run is sound, add --accept-run for the ordinary calls."
        )
        return
    yield from (f"These are the ordinary calls, although {doubt.reason}." for doubt in doubts)
    yield f"The pools imply a prevalence of {prevalence}."
    if calls.prevalences and settings.prevalence is None:
        assumed = listing(f"{p:g}" for p in calls.prevalences)
        yield f"Assumed prevalence, estimated from each batch's positive pools: {assumed}."
    if weak := [layout.samples[item] for item in np.flatnonzero(calls.notes == WEAK_CALL)]:
        yield f"{WEAK_CALL.capitalize()}: {listing(weak, _MOST_LISTED)}."
    if waiting := [layout.samples[item] for item in _to_retest(calls)]:
        yield f"Retest singly, the likeliest first: {listing(waiting, _MOST_LISTED)}."
        yield "Then add --retests FILE, with a reading for each, to finish the calls."
    if open_pools := np.flatnonzero(calls.unexplained()).tolist():
        named = (f"{layout.pools[p]} ({settings.shown(calls.run.values[p])})" for p in open_pools)
        yield f"Positive pools that no call explains: {listing(named, _MOST_LISTED)}."
    elif not waiting:
        yield "Every positive pool is explained by a call."
