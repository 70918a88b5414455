"""A scheme with its decoders, and how it turns one bench into the calls of each of its cells."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from gridpool.model.abilities import DECODER, SCHEME, checked_calls, is_built_in
from gridpool.model.arrays import Array
from gridpool.model.bench import Bench
from gridpool.model.parts import Calls, Decoder, Scheme
from gridpool.model.readings import Readings
from gridpool.simulation.blocks import held_at_once
from gridpool.simulation.tally import Tally

#: In the replicates that a user's decoder gets at once.
_MOST_TRANSFERS = 15_000_000


class _DecoderRun(NamedTuple):
    """Some decoders in a row. Posteriors that differ only in threshold are counted at once."""

    decoders: list[Decoder]
    #: If they are such posteriors: the one with the lowest threshold, and each one's threshold.
    lowest: Any = None
    thresholds: Sequence[float] = ()


def _shared_assumptions(decoder: Any) -> object:
    """The class is not named here, or an edit to it would outdate studies that do not use it."""
    if vars(type(decoder)).get("_counts_thresholds_at_once") and not decoder.asks_for_retests:
        return decoder.assumptions
    return None


@dataclass(frozen=True)
class Method:
    """A scheme, and the decoders that it is tried with: none if it makes its own calls."""

    scheme: Scheme
    decoders: Sequence[Decoder] = ()
    #: The place among them of the decoder that the others are compared with.
    reference: int | None = None

    @property
    def cells(self) -> int:
        return len(self.decoders) or 1

    @cached_property
    def decoder_runs(self) -> list[_DecoderRun]:
        runs = []
        for assumptions, alike in groupby(self.decoders, _shared_assumptions):
            decoders: list[Any] = list(alike)
            if assumptions is None:
                runs.append(_DecoderRun(decoders))
            else:
                thresholds = [decoder.threshold for decoder in decoders]
                runs.append(_DecoderRun(decoders, decoders[np.argmin(thresholds)], thresholds))
        return runs

    @cached_property
    def is_ordinal(self) -> bool:
        decoders = (DECODER.declared(decoder, "ordinal") for decoder in self.decoders)
        return SCHEME.declared(self.scheme, "ordinal") and all(decoders)

    @cached_property
    def may_use_chances(self) -> bool:
        """Whether it may ask for each item's chance of being positive, which takes long to make."""
        is_ours = all(is_built_in(type(part)) for part in (self.scheme, *self.decoders))
        weighs = (DECODER.declared(decoder, "gives_probability") for decoder in self.decoders)
        return not is_ours or any(weighs)

    def test(self, bench: Bench, tally: Tally) -> None:
        """Counts each of its cells in turn."""
        answer: Any = self.scheme.run(bench)
        if not self.decoders:
            tally.add(*_settled(checked_calls(self.scheme.run, answer, bench.shape), bench))
        for decoders, lowest, thresholds in self.decoder_runs:
            if lowest and hasattr(answer, "likely"):
                tally.add_thresholds(answer.likely(lowest), thresholds, bench)
                continue
            for decoder in decoders:
                if isinstance(answer, Readings) and not is_built_in(decoder.decode):
                    calls = _in_parts(answer, decoder)
                else:
                    calls = checked_calls(decoder.decode, answer(decoder), bench.shape)
                tally.add(*_settled(calls, bench))


def _in_parts(readings: Readings, decoder: Decoder) -> Calls:
    """A user's decoder works on whole arrays, so it gets a few replicates at a time."""
    parts = readings.shared(_in_parts, partial(_parts, readings)) or [readings]
    each = [checked_calls(decoder.decode, decoder.decode(part), part.shape) for part in parts]
    positive = np.hstack([calls.positive for calls in each])
    if all(calls.inconclusive is None for calls in each):
        return Calls(positive)
    doubts = [called & False if marks is None else marks for called, marks, *_ in each]
    return Calls(positive, np.hstack(doubts))


def _parts(readings: Readings) -> list[Readings]:
    """It is empty if they are few enough as they are."""
    design, (items, replicates), chances = readings.design, readings.shape, readings.chances
    # NumPy is slow along a short last axis, so large designs leave the cache instead.
    step = max(held_at_once(items), min(32, _MOST_TRANSFERS // design.n_transfers))
    parts = []
    for first in range(0, replicates if replicates > step else 0, step):
        some = np.s_[:, first : first + step]
        own = None if chances is None else chances[some]
        parts.append(Readings(design, readings.values[some].copy(), readings.prior, own))
    return parts


def _settled(calls: Calls, bench: Bench) -> tuple[Array, Bench]:
    if calls.inconclusive is None:
        return calls.positive, bench
    bench = copy.copy(bench)  # each decoder pays for its own retests
    called = bench.read_singly(calls.inconclusive)
    called |= calls.positive > calls.inconclusive  # positive, and not inconclusive
    return called, bench
