"""The call for each sample: a decoder's answer, under the rules that make it safe to act on."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridpool.errors import listing, require, warn
from gridpool.lab.decode import inference
from gridpool.lab.decode.run import Doubt
from gridpool.lab.layout import Layout
from gridpool.lab.settings import DecodeSettings
from gridpool.model import Calls, Design, ct_from_load, load_from_ct
from gridpool.model.arrays import Array
from gridpool.model.decoders.safe import unaccounted_members

POSITIVE, INCONCLUSIVE, NEGATIVE = "positive", "inconclusive", "negative"
WEAK_CALL = "positive by the threshold, but more likely negative"
_COULD_ACCOUNT = "could account for a positive pool that no other call does"
#: A pool that reads this many doublings stronger than its samples' calls predict is not explained.
UNEXPLAINED_CYCLES = 3.0
#: When this share of the pools is positive, a background is likelier than so many positives.
_NEARLY_ALL = 0.85
#: No specimen amplifies before this cycle.
_EARLIEST_CT = 5
#: A binary result is taken for a false positive if its samples' probabilities add up to less.
_FALSE_POSITIVE = 0.01
#: A sample's rival in a pool is at least this likely, against the sample itself.
_RIVAL = 0.5


class Decoded(NamedTuple):
    """The rows of the calls file, and what the report says of them."""

    rows: list[dict[str, Any]]
    #: The positive pools that no call explains, each as `name (reading)`.
    unexplained: list[str]
    #: The prevalence assumed in each batch, if the decoder needs one.
    prevalences: list[float]
    decoder: str
    #: The groups of inconclusive samples that are in just the same pools.
    twins: list[list[str]]
    #: The positive pools that send samples to a retest though none of them is likely.
    lone_pools: Sequence["LonePool"] = ()


class LonePool(NamedTuple):
    """A positive pool whose samples await a retest, though none of them is likely."""

    #: As `name (reading)`.
    name: str
    retests: int
    #: Of the likeliest of those samples. None if the decoder gives no probabilities.
    probability: float | None


class SampleCalls(NamedTuple):
    """The calls as they are being made. Each array has an entry for each sample."""

    labels: Array
    load: Array
    probability: Array | None
    notes: Array
    retested: Array


def call_samples(
    layout: Layout,
    measured: Array,
    settings: DecodeSettings,
    doubtful: Mapping[int, str] | None = None,
    second_round: Callable[[SampleCalls], None] | None = None,
    run_doubts: Sequence[Doubt] = (),
) -> Decoded:
    """The calls, from each pool's load, Ct, or 0 or 1. The `doubtful` pools are no evidence.

    No sample that one of the `run_doubts` touches is negative, unless by its own retest.
    """
    design, doubtful = layout.design, doubtful or {}
    values = _as_loads(layout, measured, settings)
    trusted = ~np.isin(np.arange(design.n_pools), list(doubtful))
    require(
        trusted.any() or run_doubts,
        f"No pool of {layout.path} has a reading to trust. Run the plate again.",
    )
    name = inference.decoder_for(design, values * trusted, settings)
    calls, prevalences = _inferred(name, layout, values, trusted, settings)

    twins = _twins(design)
    verdicts = _bare(calls, twins)
    _doubt_wells(verdicts, layout, values, doubtful)
    if not (settings.is_bare or (settings.decoder and name == "paper")):
        if settings.is_binary and settings.threshold >= 0.5 and not settings.as_simulated:
            _hold_rivals(verdicts, design, values * trusted)
        _call_singles(verdicts, layout, values, trusted)
        _make_safe(verdicts, layout, _to_account_for(design, values, verdicts, settings), twins)
    if second_round:
        second_round(verdicts)
    unexplained = _unexplained(design, values, verdicts, name, settings)

    shown = [f"{x:.10g}" if 0 < x < np.inf else NEGATIVE for x in measured]
    if settings.is_binary:
        shown = np.where(trusted, np.where(values > 0, POSITIVE, NEGATIVE), "in doubt").tolist()
    lone_pools = _lone_pools(layout, values, trusted, verdicts, shown)
    _hold(verdicts, design, run_doubts)
    rows = _rows(layout, verdicts, shown, unexplained, settings.scale)
    names = [f"{layout.pools[pool]} ({shown[pool]})" for pool in np.flatnonzero(unexplained)]
    in_doubt = [group for group in twins if verdicts.labels[group[0]] == INCONCLUSIVE]
    twin_names = [[layout.samples[item] for item in group] for group in in_doubt]
    return Decoded(rows, names, prevalences, name, twin_names, lone_pools)


def _as_loads(layout: Layout, measured: Array, settings: DecodeSettings) -> Array:
    """0 for a negative pool, and larger for a stronger one."""
    if settings.scale == "ct":
        values = load_from_ct(measured)
        late = np.flatnonzero((values > 0) & (values <= settings.qpcr.weakest))
        values[late] = 0
        if late.size:
            pools = listing(layout.pools[pool] for pool in late)
            warn(f"read as negative, being at or past --cutoff {settings.qpcr.cutoff:g}: {pools}.")
        if early := [layout.pools[pool] for pool in np.flatnonzero(measured < _EARLIEST_CT)]:
            warn(f"a Ct below {_EARLIEST_CT} is an artefact or a slip. Check {listing(early)}.")
        remedy = "If clean wells drift over the threshold, set --cutoff below their Ct."
    elif settings.is_binary:
        values = np.where(measured > 0, 1.0, 0.0)
        remedy = "Check that 1 stands for a positive pool, and that the run is not contaminated."
    else:
        values = np.where(measured > settings.background, measured, 0.0)
        remedy = "If clean pools read above 0, set --background above what they read."
    positive = np.count_nonzero(values)
    if positive >= _NEARLY_ALL * values.size and values.size > 1:
        which = (
            "every pool is" if positive == values.size else f"{positive} of {values.size} pools are"
        )
        warn(f"{which} positive, so the calls say little. {remedy}")
    return values


def _inferred(
    name: str, layout: Layout, values: Array, trusted: Array, settings: DecodeSettings
) -> inference.Inferred:
    """The decoder's answer from the trusted pools. A sample that is in none gets no call."""
    whole = layout.design
    if not trusted.any():
        nothing = np.zeros((whole.n_items, 1))
        return inference.Inferred(Calls(nothing > 0, load=nothing), [])
    heard = np.flatnonzero(((whole.pools_of >= 0) & trusted[whole.pools_of]).any(axis=1))
    design, batches = whole, layout.batches
    if not trusted.all():
        rows = whole.pools_of[heard]
        design = Design([row[(row >= 0) & trusted[row]].tolist() for row in rows])
        values = np.where(trusted, values, 0)[: design.n_pools]
        kept = {batch: np.intersect1d(items, heard) for batch, items in batches.items()}
        batches = {b: heard.searchsorted(items).tolist() for b, items in kept.items() if items.size}

    if name == "posterior":
        calls, prevalences = inference.by_posterior(design, values, batches, settings)
    else:
        calls, prevalences = inference.by_own_pools(name, design, values, settings)

    def for_all(some: Array | None) -> Array | None:
        if some is None:
            return None
        every = np.full((whole.n_items, 1), np.nan if some.dtype.kind == "f" else 0, some.dtype)
        every[heard] = some
        return every

    return inference.Inferred(Calls._make(map(for_all, calls)), prevalences)


def _twins(design: Design) -> list[list[int]]:
    by_pools: dict[frozenset[int], list[int]] = {}
    for item, pools in enumerate(design.pools_of.tolist()):
        by_pools.setdefault(frozenset(pools), []).append(item)
    return [items for items in by_pools.values() if len(items) > 1]


def _bare(calls: Calls, twins: list[list[int]]) -> SampleCalls:
    labels = np.where(calls.positive[:, 0], POSITIVE, NEGATIVE).astype(object)
    if calls.inconclusive is not None:
        labels[calls.inconclusive[:, 0]] = INCONCLUSIVE
    probability = None if calls.probability is None else calls.probability[:, 0].copy()
    for group in twins:  # they differ by the error of sampling alone
        if probability is not None:
            labels[group] = labels[group[probability[group].argmax()]]
            probability[group] = probability[group].mean()
    load = np.asarray(calls.load)[:, 0].astype(float)
    notes = np.full(labels.size, "", object)
    if probability is not None:
        notes[(labels == POSITIVE) & (probability < 0.5)] = WEAK_CALL
    return SampleCalls(labels, load, probability, notes, np.zeros(labels.size, bool))


def _doubt_wells(
    verdicts: SampleCalls, layout: Layout, values: Array, doubtful: Mapping[int, str]
) -> None:
    """A sample with a doubtful pool is negative only if a trusted one says so."""
    item, pool = layout.design.transfers()
    in_doubt = np.isin(pool, list(doubtful))
    is_cleared = np.bincount(item, ~in_doubt & (values[pool] == 0)) > 0
    for sample, its_pool in zip(item[in_doubt], pool[in_doubt], strict=True):
        if verdicts.labels[sample] != POSITIVE and not is_cleared[sample]:
            verdicts.labels[sample] = INCONCLUSIVE
            verdicts.notes[sample] = f"pool {layout.pools[its_pool]}: {doubtful[its_pool]}"


def _hold_rivals(verdicts: SampleCalls, design: Design, values: Array) -> None:
    """A positive call is inconclusive if each of its positive pools has a rival explanation."""
    if verdicts.probability is None:
        return
    probability = np.nan_to_num(verdicts.probability)
    for item in np.flatnonzero(verdicts.labels == POSITIVE):
        pools = [pool for pool in design.pools_of[item] if pool >= 0 and values[pool] > 0]
        least = _RIVAL * probability[item]
        # The sample itself is one of those that are likely enough.
        if pools and all((probability[design.pools[pool]] >= least).sum() > 1 for pool in pools):
            verdicts.labels[item] = INCONCLUSIVE
            verdicts.notes[item] = "other samples could explain all its positive pools"


def _call_singles(verdicts: SampleCalls, layout: Layout, values: Array, trusted: Array) -> None:
    """A positive pool of one sample is that sample's own test, unless another pool is negative."""
    design = layout.design
    for pool in np.flatnonzero((design.pool_sizes == 1) & trusted & (values > 0)):
        (item,) = design.pools[pool]
        own = design.pools_of[item][design.pools_of[item] >= 0]
        if verdicts.labels[item] == POSITIVE or not (trusted[own] & (values[own] == 0)).any():
            verdicts.labels[item], verdicts.load[item] = POSITIVE, values[pool]
            verdicts.notes[item] = f"tested alone, in pool {layout.pools[pool]}"


def _to_account_for(
    design: Design, values: Array, verdicts: SampleCalls, settings: DecodeSettings
) -> Array:
    """The readings, without the false positives that a binary assay is expected to give."""
    if not settings.is_binary or verdicts.probability is None:
        return values
    item, pool = design.transfers()
    positives = np.bincount(pool, np.nan_to_num(verdicts.probability, nan=1)[item])
    return np.where(positives < _FALSE_POSITIVE, 0, values)


def _make_safe(
    verdicts: SampleCalls, layout: Layout, values: Array, twins: list[list[int]]
) -> None:
    labels, notes = verdicts.labels, verdicts.notes
    probability = (
        None if verdicts.probability is None else np.nan_to_num(verdicts.probability)[:, None]
    )
    flagged = Calls((labels != NEGATIVE)[:, None], probability=probability)
    could_account = unaccounted_members(layout.design, values[:, None] > 0, flagged)[:, 0]
    labels[could_account] = INCONCLUSIVE
    notes[could_account] = _COULD_ACCOUNT
    for group in twins:
        if labels[group[0]] != NEGATIVE:
            labels[group] = INCONCLUSIVE
            for item in group:
                # A group may be a whole large pool, so only its first few are looked at.
                named = [layout.samples[one] for one in group[:4] if one != item][:3]
                unnamed = len(group) - 1 - len(named)
                others = ", ".join(named) + (f" and {unnamed} more" if unnamed else "")
                notes[item] = f"the layout cannot tell it apart from {others}"


def _lone_pools(
    layout: Layout, values: Array, trusted: Array, verdicts: SampleCalls, shown: list[str]
) -> list[LonePool]:
    """The positive pools whose samples await a retest, though the other pools speak against it."""
    item, pool_of_transfer = layout.design.transfers()
    is_negative = trusted & (values == 0)
    has_negative_pool = np.bincount(item, is_negative[pool_of_transfer]) > 0
    is_unlikely = has_negative_pool | (verdicts.notes == _COULD_ACCOUNT)
    is_unlikely &= verdicts.labels == INCONCLUSIVE

    lone = []
    for pool in np.flatnonzero(values > 0):
        members = layout.design.pools[pool]
        flagged = members[verdicts.labels[members] != NEGATIVE]
        if not flagged.size or not is_unlikely[flagged].all():
            continue
        likeliest = None
        if verdicts.probability is not None:
            likeliest = float(np.nan_to_num(verdicts.probability[flagged]).max())
        if likeliest is None or likeliest < 0.5:
            lone.append(LonePool(f"{layout.pools[pool]} ({shown[pool]})", flagged.size, likeliest))
    return lone


def _hold(verdicts: SampleCalls, design: Design, doubts: Sequence[Doubt]) -> None:
    """A failed run may have missed positives. On a misplaced one, the positives are wrong too."""
    for doubt in doubts:
        touched = np.isin(design.pools_of, list(doubt.pools)).any(axis=1) & ~verdicts.retested
        if doubt.is_misplaced:
            verdicts.labels[touched] = INCONCLUSIVE
            verdicts.load[touched] = 0
        else:
            verdicts.labels[touched & (verdicts.labels == NEGATIVE)] = INCONCLUSIVE
        # A probability near 0 would clear the sample just as its call would.
        if verdicts.probability is not None:
            verdicts.probability[touched & (verdicts.labels == INCONCLUSIVE)] = np.nan
        for item in np.flatnonzero(touched):
            notes = (f"the run is in doubt: {doubt.reason}", verdicts.notes[item])
            verdicts.notes[item] = "; ".join(filter(None, notes))


def _unexplained(
    design: Design, values: Array, verdicts: SampleCalls, decoder: str, settings: DecodeSettings
) -> Array:
    """The positive pools that read stronger than the samples not called negative account for."""
    load = np.where(verdicts.labels == INCONCLUSIVE, np.inf, verdicts.load)
    expected = design.read(np.where(verdicts.labels == NEGATIVE, 0, load))
    if settings.is_binary:
        return (values > 0) & (design.read((verdicts.labels != NEGATIVE).astype(float)) == 0)
    if settings.scale == "ct":
        allowed = expected + max(settings.tolerance, UNEXPLAINED_CYCLES)
    elif decoder == "posterior" and not inference.are_exact(design, values, settings):
        allowed = expected * 2**UNEXPLAINED_CYCLES
    else:
        allowed = expected + settings.tolerance
    too_strong = inference.undiluted(design, values, settings) > allowed * (1 + 1e-9)
    return (values > 0) & ((expected == 0) | too_strong)


def _rows(
    layout: Layout, verdicts: SampleCalls, shown: list[str], unexplained: Array, scale: str
) -> list[dict[str, Any]]:
    labels = verdicts.labels
    probability = (
        np.full(labels.size, np.nan) if verdicts.probability is None else verdicts.probability
    )
    estimates = np.round(ct_from_load(verdicts.load), 2) if scale == "ct" else verdicts.load
    has_estimate = (labels != NEGATIVE) & (verdicts.load > 0) & (scale != "binary")
    estimated = "ct" if scale == "ct" else "load"
    doubtful = np.flatnonzero(labels == INCONCLUSIVE)
    likeliest_first = doubtful[
        np.argsort(-np.nan_to_num(probability[doubtful], nan=1), kind="stable")
    ]
    order = {item: place for place, item in enumerate(likeliest_first.tolist(), start=1)}

    rows = []
    for item, padded in enumerate(layout.design.pools_of.tolist()):
        pools = [pool for pool in padded if pool >= 0]
        rows.append(
            {
                "sample": layout.samples[item],
                "call": labels[item],
                estimated: float(f"{estimates[item]:.12g}") if has_estimate[item] else None,
                "probability": None
                if np.isnan(probability[item])
                else round(float(probability[item]), 4),
                "readings": " | ".join(f"{layout.pools[pool]}: {shown[pool]}" for pool in pools),
                "unexplained": " | ".join(
                    layout.pools[pool] for pool in pools if unexplained[pool]
                ),
                "retest_order": order.get(item),
                "note": verdicts.notes[item],
            }
        )
    return rows
