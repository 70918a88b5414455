"""The tally, which compares one block's calls with the truth."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gridpool.model.arrays import Array, ReplicateCounter, aligned
from gridpool.model.bench import Bench
from gridpool.model.loads import LAST_CYCLE, ct_from_load
from gridpool.model.parts import Likely
from gridpool.simulation.counts import Counts
from gridpool.simulation.strata import Stratified

CT_BINS = int(LAST_CYCLE)
#: Below this share of positives, looking up each one is quicker than a pass over all items.
_RARE = 0.015


class Errors(NamedTuple):
    """The numbers of errors and of calls in a block, as (cells, replicates) arrays."""

    missed: Array
    false_calls: Array
    #: All that were called positive, rightly or not.
    called: Array


#: What is counted in each replicate, besides its tests. True or false counts as an event.
COUNTED: dict[str, Callable[[Errors], Array]] = {
    "fn": lambda errors: errors.missed,
    "fp": lambda errors: errors.false_calls,
    "called": lambda errors: errors.called,
    "success": lambda errors: (errors.missed | errors.false_calls) == 0,
}


class Truth(NamedTuple):
    """The true state of the items in a block of replicates, which serves only to count errors."""

    #: (items, replicates) booleans.
    positive: Array
    #: The positives' places in that array, flattened, and their loads if those are Ct values.
    places: Array
    ct_loads: Array | None
    #: For each risk class, which items are in it.
    classes: Sequence[Array]
    #: If misses are to be counted by stratum of load.
    stratified: Stratified | None = None


class Tally:
    """The counts of one block, to which each cell's calls are added in turn."""

    def __init__(self, truth: Truth, cells: int) -> None:
        self._truth = truth
        self._replicates = truth.positive.shape[1]
        self._hits = aligned(truth.positive.shape, bool)
        # Sums are folded as each cell comes, and finished for all cells at once.
        self._counter = ReplicateCounter(truth.positive.shape)
        self._folded = self._counter.blank(2 * cells + 1)
        self._called, self._found = self._folded[:cells], self._folded[cells:-1]
        # The counts by class need `_hits`, which looking up does not fill.
        self._is_rare = truth.places.size < _RARE * truth.positive.size and not truth.classes
        #: What is counted item by item, and not by the counter.
        self._listed = np.zeros((2, cells, self._replicates), np.int64)
        self._listed_called, self._looked_up = self._listed
        self._has_folded = False
        if classes := len(truth.classes):
            self._class_called, self._class_found = self._counter.blank(2, cells, classes)
            self._class_listed = np.zeros((2, cells, classes, self._replicates), np.int64)
        self._tests: list[int] = []
        self._tests_squared: list[int] = []
        self._rounds: list[int] = []
        self._is_found: list[Array] = []

        bins = 0 if truth.ct_loads is None else CT_BINS
        self._positives_by_ct, self._found_by_ct = np.zeros((2, cells, bins), np.int64)
        if truth.ct_loads is not None:
            self._ct = np.clip(ct_from_load(truth.ct_loads), 0, CT_BINS - 1).astype(int)
            self._positives_by_ct[:] = np.bincount(self._ct, minlength=CT_BINS)

    @cached_property
    def _places(self) -> Array:
        return np.flatnonzero(self._truth.positive)

    def add_thresholds(self, likely: Likely, thresholds: Sequence[float], bench: Bench) -> None:
        """A cell for each threshold. `likely` has the items that reach the lowest."""
        truth, replicates = self._truth, self._replicates
        cells = slice(len(self._rounds), len(self._rounds) + len(thresholds))
        self._add_tests(bench, len(thresholds))
        # An item's rank is the number of thresholds that it reaches, and a cell's is the least
        # rank that it calls positive.
        rising = np.sort(thresholds)
        rank = rising.searchsorted(likely.probability, "right")
        least_rank = rising.searchsorted(thresholds) + 1

        def called_by(label: Array, labels: int, rank: Array) -> Array:
            by_rank = np.bincount(rank * labels + label, minlength=(rising.size + 1) * labels)
            return by_rank.reshape(-1, labels)[::-1].cumsum(axis=0)[::-1][least_rank]

        replicate, is_right = likely.places % replicates, truth.positive.take(likely.places)

        def called_and_found(chosen: Array | slice) -> list[Array]:
            where, reached, right = replicate[chosen], rank[chosen], is_right[chosen]
            called = called_by(where, replicates, reached)
            return [called, called_by(where[right], replicates, reached[right])]

        self._listed_called[cells], self._looked_up[cells] = called_and_found(slice(None))
        for number, members in enumerate(truth.classes):
            self._class_listed[:, cells, number] = called_and_found(members.take(likely.places))
        ranks = np.zeros(truth.positive.size, np.min_scalar_type(rising.size))
        ranks[likely.places] = rank
        rank_of_positive = ranks.take(truth.places).astype(int)
        if truth.stratified:
            self._is_found.extend(rank_of_positive >= least_rank[:, None])
        if truth.ct_loads is not None:
            self._found_by_ct[cells] = called_by(self._ct, CT_BINS, rank_of_positive)

    def _add_tests(self, bench: Bench, cells: int = 1) -> None:
        tests = bench.tests
        if isinstance(tests, np.ndarray):
            total, squared = int(tests.sum()), int(tests @ tests)
        else:
            total, squared = tests * self._replicates, tests**2 * self._replicates
        self._rounds += [bench.rounds] * cells
        self._tests += [total] * cells
        self._tests_squared += [squared] * cells

    def add(self, called: Array, bench: Bench) -> None:
        """One cell, from its (items, replicates) calls and the bench that counted its tests."""
        cell, self._has_folded = len(self._rounds), True
        self._add_tests(bench)
        self._counter.fold(called, self._called[cell])
        if self._is_rare:
            found_places = self._places[called.ravel()[self._places]]
            replicate = found_places % self._replicates
            self._looked_up[cell] = np.bincount(replicate, minlength=self._replicates)
        else:
            np.logical_and(called, self._truth.positive, out=self._hits)
            self._counter.fold(self._hits, self._found[cell])
        for number, members in enumerate(self._truth.classes):
            self._counter.fold(called & members, self._class_called[cell, number])
            self._counter.fold(self._hits & members, self._class_found[cell, number])
        if self._truth.stratified:
            self._is_found.append(called.ravel()[self._truth.places])
        if self._truth.ct_loads is not None:
            found = self._ct[called.ravel()[self._truth.places]]
            self._found_by_ct[cell] = np.bincount(found, minlength=CT_BINS)

    def counts(self) -> Counts:
        self._counter.fold(self._truth.positive, self._folded[-1])
        finished = self._counter.finish(self._folded if self._has_folded else self._folded[-1:])
        both, positives = self._listed, finished[-1]
        if self._has_folded:
            both = both + finished[:-1].reshape(both.shape)
        called, found = both
        errors = Errors(missed=positives - found, false_calls=called - found, called=called)
        each_replicate = {name: count(errors) for name, count in COUNTED.items()}
        each_replicate |= self._errors_by_class()

        def for_each_cell(total: int) -> Array:
            return np.array([total] * len(called), object)

        sums = {"tests": np.array(self._tests, object)}
        squares = {"tests": np.array(self._tests_squared, object)}
        sums["positives"] = for_each_cell(int(positives.sum()))
        squares["positives"] = for_each_cell(int(positives @ positives))
        events = {}
        for name, each in each_replicate.items():
            totals = np.add.reduce(each, -1).astype(object)
            if each.dtype == bool:
                events[name] = totals
            else:
                sums[name], squares[name] = totals, np.vecdot(each, each).astype(object)
        histograms = {"positives_by_ct": self._positives_by_ct, "found_by_ct": self._found_by_ct}
        if stratified := self._truth.stratified:
            replicate = self._truth.places % self._replicates
            histograms |= stratified.counted(replicate, ~np.array(self._is_found), errors.missed)
        replicates = for_each_cell(self._replicates)
        return Counts(replicates, np.array(self._rounds), sums, squares, events, histograms)

    def _errors_by_class(self) -> dict[str, Array]:
        """(cells, classes, replicates) arrays."""
        truth, counter = self._truth, self._counter
        if not truth.classes:
            return {}
        called, found = self._class_listed
        if self._has_folded:
            called = called + counter.finish(self._class_called)
            found = found + counter.finish(self._class_found)
        positives = np.array([counter.count(truth.positive & members) for members in truth.classes])
        return {"fn_by_class": positives - found, "fp_by_class": called - found}
