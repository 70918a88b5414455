"""The call for each sample, the calls file, and the report that `decode` prints.

A sample is positive or negative only if nothing that was seen speaks against it.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gridpool.errors import listing, require
from gridpool.lab.decode.checks import with_suspect_readings
from gridpool.lab.decode.inference import Prevalence, RunModel
from gridpool.lab.decode.run import DecodeSettings, Doubt, Run
from gridpool.lab.layout import Layout
from gridpool.model import Binary, Calls, Design
from gridpool.model.arrays import Array
from gridpool.model.decoders import safe
from gridpool.report.prose import given_percent

POSITIVE, INCONCLUSIVE, NEGATIVE = "positive", "inconclusive", "negative"
WEAK_CALL = "positive by the threshold, but more likely negative"
_UNSETTLED = "its pools do not settle it"


def call_samples(
    layout: Layout,
    run: Run,
    settings: DecodeSettings,
    doubts: Sequence[Doubt] = (),
    read_retests: Callable[[list[int]], Run] | None = None,
    accept_run: bool = False,
) -> "SampleCalls":
    """The calls from a run's pools, and from any single tests.

    Args:
        doubts: What the checks of the run found.
        read_retests: Gives the single tests, which must include those of the listed samples.
        accept_run: Whether the user vouches for the run. Its doubts are then only noted.
    """
    require(
        doubts or len(run.doubtful) < len(layout.pools),
        f"No pool of {layout.path} has a reading to trust: {listing(run.doubtful.values(), 1)}. "
        "Run the plate again.",
    )
    calls = SampleCalls(layout, with_suspect_readings(run), settings)
    if read_retests:
        held = calls.in_pools([pool for doubt in doubts for pool in doubt.pools])
        needed = (calls.labels == INCONCLUSIVE) & (accept_run | ~held)
        calls.add_retests(read_retests(np.flatnonzero(needed).tolist()), accept_run)
    for doubt in doubts:
        calls.hold(doubt, accept_run)
    return calls


class SampleCalls:
    """The calls of a run. Each array has an entry for each sample, unless it says otherwise."""

    def __init__(self, layout: Layout, run: Run, settings: DecodeSettings) -> None:
        self.layout, self.run, self.settings = layout, run, settings
        design, samples = layout.design, len(layout.samples)
        self.labels = np.full(samples, NEGATIVE, object)
        self.notes = np.full(samples, "", object)
        #: Not a number where there is none. An estimate is on the scale of the readings.
        self.probability, self.estimate = np.full((2, samples), np.nan)
        self.is_retested = np.zeros(samples, bool)
        #: The load by which a sample that is not negative explains pools. It may be any at first.
        self._load = np.full(samples, np.inf)

        pools_of = np.where(run.is_trusted[design.pools_of], design.pools_of, -1)
        heard = np.flatnonzero((pools_of >= 0).any(axis=1))
        trusted = Design.unchecked(pools_of[heard], design.n_pools)
        measured = np.where(run.is_trusted, run.values, run.scale.negative)
        self.model = RunModel(trusted, measured, settings)
        self._readings = self.model.readings(design, run.values)
        if heard.size:
            self._decode(heard, trusted, measured)
        self._heed_doubtful_pools()
        self._account_for_pools()
        self._heed_own_readings()

    def _set(self, which: Array | int, label: str, note: str) -> None:
        self.labels[which], self.notes[which] = label, note

    def _decode(self, heard: Array, design: Design, measured: Array) -> None:
        """The decoder's calls under the safety rules, for the samples that have a trusted pool."""
        readings = self.model.readings(design, measured)
        batches = [np.flatnonzero(np.isin(heard, own)) for own in self.layout.batches.values()]
        calls = self.model.infer(readings, [own for own in batches if own.size])
        assert calls.load is not None
        self._load[heard] = load = calls.load[:, 0]
        self.estimate[heard] = np.where(load > 0, self.model.scale.estimates(load), np.nan)
        if calls.probability is not None:
            self.probability[heard] = calls.probability[:, 0]
        self._set(heard[calls.positive[:, 0]], POSITIVE, "")
        self.notes[(self.labels == POSITIVE) & (self.probability < 0.5)] = WEAK_CALL
        if self.settings.as_published:
            return

        ruled = safe.made_safe(readings, calls, self.settings.tolerance)
        assert ruled.calls.inconclusive is not None
        self._set(heard[ruled.calls.inconclusive[:, 0]], INCONCLUSIVE, _UNSETTLED)
        self.notes[heard[ruled.rivalled[:, 0]]] = "other samples could explain all its pools"
        self._doubt_members(heard[ruled.could_account[:, 0]], ruled.unexplained[:, 0])
        for item in np.flatnonzero(ruled.alone):
            pool = next(p for p in design.pools_of[item] if p >= 0 and design.pool_sizes[p] == 1)
            self._set(heard[item], POSITIVE, f"tested alone, in pool {self.layout.pools[pool]}")
            self.estimate[heard[item]] = measured[pool]
        twins: dict[frozenset[int], list[int]] = {}
        for item in np.flatnonzero(ruled.twinned):
            twins.setdefault(frozenset(design.pools_of[item]), []).append(heard[item])
        for group in twins.values():
            names = listing((self.layout.samples[item] for item in group), most=4)
            self.notes[group] = f"the pools cannot tell these apart: {names}"

    def _heed_doubtful_pools(self) -> None:
        """A sample with a doubtful pool is negative only if a trusted one says so."""
        item, pool = self.layout.design.transfers()
        in_doubt = ~self.run.is_trusted[pool]
        is_cleared = np.bincount(item, ~in_doubt & (self._readings.values[pool, 0] == 0)) > 0
        for sample, its_pool in zip(item[in_doubt], pool[in_doubt], strict=True):
            if self.labels[sample] != POSITIVE and not is_cleared[sample]:
                self._set(sample, INCONCLUSIVE, self._about(its_pool))

    def _heed_own_readings(self) -> None:
        """A sample's own reading among the pools' readings may speak against its call."""
        for item, reading in self.run.own.items():
            if self.labels[item] == (NEGATIVE if self.run.scale.is_positive(reading) else POSITIVE):
                note = f"the file also has its own reading, {self.run.scale.shown(reading)}"
                self._set(item, INCONCLUSIVE, note)

    def _as_calls(self, load: Array) -> Calls:
        """As the rules take them. Here any sample that is not negative is surely positive."""
        flagged = (self.labels != NEGATIVE)[:, None]
        probability = np.fmax(flagged, (self.probability * ~self.is_retested)[:, None])
        return Calls(flagged, None, probability if self.model.prevalences else None, load[:, None])

    def _account_for_pools(self) -> None:
        """The rule for unexplained pools, now with the doubtful pools and any retests."""
        if not self.settings.as_published:
            calls = self._as_calls(self._load)
            pools = safe.unexplained_pools(self._readings, calls, self.settings.tolerance)
            found = safe.could_account(self._readings, calls, pools, self.is_retested[:, None])
            self._doubt_members(np.flatnonzero(found), pools[:, 0])

    def _doubt_members(self, items: Array, is_unexplained: Array) -> None:
        for item in items:
            own = (p for p in self.layout.design.pools_of[item] if p >= 0 and is_unexplained[p])
            self._set(item, INCONCLUSIVE, "; ".join(map(self._about, own)))
        self._load[items], self.estimate[items] = np.inf, np.nan

    def _about(self, pool: int) -> str:
        """Why the pool speaks against a negative call."""
        unexplained = f"no call explains its reading, {self.run.scale.shown(self.run.values[pool])}"
        return f"pool {self.layout.pools[pool]}: {self.run.doubtful.get(pool, unexplained)}"

    def unexplained(self) -> Array:
        """For each pool, whether it reads stronger than the samples not called negative explain."""
        calls = self._as_calls(np.where(self.labels == INCONCLUSIVE, np.inf, self._load))
        return safe.unexplained_pools(self._readings, calls, self.settings.tolerance)[:, 0]

    def add_retests(self, run: Run, accept_run: bool) -> None:
        """A sample's own reading becomes its call, unless that reading is in doubt too."""
        reasons = dict(with_suspect_readings(run).doubtful)
        is_positive = run.scale.is_positive(run.values)
        for doubt in () if accept_run else run.doubts:
            reasons |= {item: doubt.reason for item in doubt.pools if not is_positive[item]}
        for item in np.flatnonzero(~np.isnan(run.values)).tolist():
            before, label = self.labels[item], POSITIVE if is_positive[item] else NEGATIVE
            if item in reasons:
                agreed = label if label == before else INCONCLUSIVE
                self._set(item, agreed, f"retest: {reasons[item]}")
                continue
            self._set(item, label, "called by its retest (the probability is from before)")
            if before not in (INCONCLUSIVE, label):
                self.notes[item] = f"called by its retest, though its pools made it {before}"
            self.is_retested[item], self._load[item] = True, np.inf
            if run.scale == self.run.scale and run.scale.is_measured:
                self.estimate[item] = run.values[item]
                self._load[item] = self.model.scale.as_loads(run.values[item])
        self._account_for_pools()

    def in_pools(self, pools: Sequence[int]) -> Array:
        """Which samples are in any of these pools."""
        return np.isin(self.layout.design.pools_of, pools).sum(axis=1) > 0

    def hold(self, doubt: Doubt, is_accepted: bool) -> None:
        """A failed run may have missed positives. Some doubts make its positives wrong too."""
        touched = self.in_pools(list(doubt.pools)) & ~self.is_retested
        state = "was accepted, although" if is_accepted else "is in doubt:"
        for item in np.flatnonzero(touched):
            notes = (f"the run {state} {doubt.reason}", self.notes[item])
            self.notes[item] = "; ".join(filter(None, notes))
        if not is_accepted:
            held = touched & (doubt.spoils_positives | (self.labels != POSITIVE))
            # A probability near 0 would clear the sample just as its call would.
            self.labels[held], self.probability[held] = INCONCLUSIVE, np.nan
            self.estimate[held] = np.nan


_MOST_LISTED = 100


def rows_of(calls: SampleCalls) -> list[dict[str, Any]]:
    """The calls file, with a row for each sample."""
    layout, scale, unexplained = calls.layout, calls.run.scale, calls.unexplained()
    shown = [scale.shown(reading) for reading in calls.run.values]
    for pool in calls.run.doubtful:
        shown[pool] = "in doubt" if shown[pool] == NEGATIVE else f"{shown[pool]} (in doubt)"
    order = {item: place for place, item in enumerate(_to_retest(calls), start=1)}

    rows = []
    for item, padded in enumerate(layout.design.pools_of.tolist()):
        pools = [pool for pool in padded if pool >= 0]
        own_unexplained = " | ".join(layout.pools[pool] for pool in pools if unexplained[pool])
        has_estimate = calls.labels[item] != NEGATIVE and scale.is_measured
        estimate = _number(calls.estimate[item], ".12g") if has_estimate else None
        rows.append(
            {
                "sample": layout.samples[item],
                "call": calls.labels[item],
                scale.name if scale.is_measured else "load": estimate,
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
    calls: SampleCalls, output: Path, doubts: Sequence[Doubt], prevalence: Prevalence | None
) -> Iterator[str]:
    """The lines to print, once the calls are written. There is no prevalence for a held run."""
    layout, settings, count = calls.layout, calls.settings, Counter(calls.labels)
    tally = ", ".join(f"{count[call]:,} {call}" for call in (POSITIVE, INCONCLUSIVE, NEGATIVE))
    yield f"Wrote {output}: {tally}, by the {calls.model.decoder} decoder."
    if isinstance(assay := settings.assay, Binary):
        yield (
            f"The results are binary. Assumed for each: a sensitivity of "
            f"{given_percent(assay.sensitivity)} and a specificity of "
            f"{given_percent(assay.specificity)}."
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
    if calls.model.prevalences and settings.prevalence is None:
        assumed = listing(f"{p:g}" for p in calls.model.prevalences)
        yield f"Assumed prevalence, estimated from each batch's positive pools: {assumed}."
    if weak := [layout.samples[item] for item in np.flatnonzero(calls.notes == WEAK_CALL)]:
        yield f"{WEAK_CALL.capitalize()}: {listing(weak, _MOST_LISTED)}."
    if waiting := [layout.samples[item] for item in _to_retest(calls)]:
        yield f"Retest singly, the likeliest first: {listing(waiting, _MOST_LISTED)}."
        yield "Then add --retests FILE, with a reading for each, to finish the calls."
    if open_pools := np.flatnonzero(calls.unexplained()).tolist():
        shown = map(settings.scale.shown, calls.run.values[open_pools])
        named = (f"{layout.pools[p]} ({text})" for p, text in zip(open_pools, shown, strict=True))
        yield f"Positive pools that no call explains: {listing(named, _MOST_LISTED)}."
    elif not waiting:
        yield "Every positive pool is explained by a call."
