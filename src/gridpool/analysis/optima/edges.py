"""The check of whether an optimum lies at the end of a range, with a cheaper design just beyond."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from gridpool.analysis.measures.formulas import ExactRates, Formulas
from gridpool.analysis.measures.rates import Ratings
from gridpool.analysis.optima.certification import least_cost
from gridpool.errors import InputError
from gridpool.model.abilities import SCHEME, ranges_of
from gridpool.model.arrays import Array
from gridpool.model.designs.design import NoSuchDesign
from gridpool.study.columns import Columns
from gridpool.study.limits import Costs, Limits
from gridpool.study.parts import Part, column_of
from gridpool.study.rows import Row, scheme_part
from gridpool.study.sizes import demands_of

#: So many values past the end of a range are looked at.
_LOOKED_PAST = 30
#: A sound design at the top of a range is followed up if it costs at most this many times the
#: optimum. One more pool for each item can cost that much.
_NOT_MUCH_DEARER = 1.5
#: A design that exceeds a limit by at most this factor might meet it with a better decoder.
_NOT_FAR_OUTSIDE = 1.5
#: A decoder is clearly safer than another if it takes up this much less of the limits.
_CLEARLY_SAFER = 0.98


class Edges:
    """The finder of the parameters whose range may have cut an optimum short.

    It works on the rows of one table of rates, and gives the column `on_edge` of optimal.csv.
    """

    def __init__(
        self,
        rates: pd.DataFrame,
        rows: Sequence[Row],
        ratings: Ratings,
        columns: Columns,
        prices: Costs,
    ) -> None:
        self._rows, self._ratings, self._columns = rows, ratings, columns
        self._costs = rates["cost_exact"].fillna(rates["cost"]).to_numpy()
        self._prices, self._formulas = prices, Formulas(prices)
        #: The parts that a scheme, or one of its risk classes, or a decoder chooses among.
        self._rivals: dict[object, dict[Part, None]] = defaultdict(dict)
        for scheme in {row.scheme: None for row in rows}:
            for part in (*scheme.simulated, *scheme.decoders):
                self._rivals[_kind_of(part)][part] = None
        self._has_choice_of_decoder = any(
            len(rivals) > 1 and next(iter(rivals)).spec.role == "decoders"
            for rivals in self._rivals.values()
        )
        self._ends, self._past = cache(self._ends_of), cache(self._first_past)
        self._rates_past = cache(self._exact_past)

    def of(self, chosen: int | None, among: Array, limits: Limits, is_searched: bool) -> str:
        """The names of the parameters, such as `n L`. A risk class's have its number: `n_2`.

        `among` are the rows that the optimum was `chosen` from. A search that chose none is judged
        by the design that came nearest to the limits.
        """
        share = self._ratings.share(limits)
        to_beat = math.inf if chosen is None else self._costs[chosen]
        if chosen is None and not (is_searched and among.size):
            return ""
        chosen = (
            int(among[np.nan_to_num(share[among], nan=np.inf).argmin()])
            if chosen is None
            else chosen
        )
        names = [*self._of_scheme(self._rows[chosen], limits, to_beat)]
        is_sound = self._ratings.meet(limits)[among]
        near = among[is_sound & (self._costs[among] <= _NOT_MUCH_DEARER * to_beat)]
        for at in {self._rows[at].scheme: at for at in near}.values():
            row, dearer_by = self._rows[at], self._costs[at] - to_beat
            ends = self._of_scheme(row, limits, to_beat, must_be_cheaper_past=True)
            names += [one for one in ends if one != "n" or self._may_win(row, dearer_by, limits)]

        if not self._has_choice_of_decoder:
            return " ".join(dict.fromkeys(names))
        cheaper = among[(self._costs[among] < to_beat) & (share[among] < _NOT_FAR_OUTSIDE)]
        for at in [chosen, *cheaper[np.argsort(share[cheaper], kind="stable")[:1]]]:
            names += self._of_decoder(at, among, share)
        return " ".join(dict.fromkeys(names))

    def _of_scheme(
        self, row: Row, limits: Limits, to_beat: float, must_be_cheaper_past: bool = False
    ) -> Iterator[str]:
        for part in row.scheme.simulated:
            risk_class = part.risk_class
            for name, direction, end in self._ends(part):
                past = self._past(part, name, direction, end)
                if past and not _fits(row._replace(scheme=past), limits):
                    continue
                if exact := self._rates_past(row, name, direction):
                    is_sound = (exact.share(limits) < 1) | (to_beat == math.inf)
                    may_gain = any(is_sound & (exact.cost < to_beat * (1 - 1e-9)))
                elif must_be_cheaper_past:
                    may_gain = bool(past and self._least_cost(past) < self._least_cost(part))
                else:
                    may_gain = True
                if may_gain:
                    yield name if risk_class is None else f"{name}_{risk_class + 1}"

    def _least_cost(self, scheme: Part) -> float:
        return least_cost(scheme, self._prices)

    def _may_win(self, row: Row, dearer_by: float, limits: Limits) -> bool:
        """Whether its pools may grow until it saves so much. A formula can tell."""
        n, of_pools = row.scheme.columns["n"], self._prices.test * row.scheme.least_cost
        if not row.decoder:
            return True
        if dearer_by >= of_pools:  # which is all that larger pools can save
            return False
        larger = self._first_past(row.scheme, "n", 1, int(max(n, n / (1 - dearer_by / of_pools))))
        if not (larger and self._formulas.apply_to(row._replace(scheme=larger))):
            return True
        return self._formulas.exact_rates([row._replace(scheme=larger)]).share(limits).item() < 1

    def _of_decoder(self, at: int, among: Array, share: Array) -> Iterator[str]:
        """Its parameters that do best at the end of their range, with the design of that row."""
        rows = self._rows
        if not ((decoder := rows[at].decoder) and len(self._rivals[_kind_of(decoder)]) > 1):
            return
        same = [other for other in among if rows[other].scheme is rows[at].scheme]
        same = [other for other in same if self._costs[other] <= self._costs[at]]
        safest = [other for other in same if _CLEARLY_SAFER * share[other] <= share[same].min()]
        for one in safest:
            part = rows[one].decoder
            assert part
            for name, _, end in self._ends(part):
                others = [share[other] for other in same if _value(rows[other], name) != end]
                # The study's own end counts if the errors still fall toward it. One of the class's
                # range lies where they hardly change, so it must be clearly the best.
                is_own_end = end not in ranges_of(part.spec.maker()).get(name, ())
                still_fall = share[one] <= min(others, default=0) and share[one] < max(
                    others, default=0
                )
                is_clear = share[one] < _CLEARLY_SAFER * min(others, default=math.inf)
                if is_clear or (is_own_end and still_fall):
                    yield self._columns.header(column_of("decoders", name))

    def _ends_of(self, part: Part) -> list[tuple[str, int, float]]:
        """Each parameter at an end of its axis: its name, 1 (top) or −1 (foot), and that end."""
        ends = []
        for name, axis in self._axes_of(part):
            value = part.parameters[name]
            if self._is_at_top(part, name, axis) and self._may_rise(part, name, max(axis)):
                ends.append((name, 1, max(axis)))
            elif value == min(axis) and self._may_fall(part, name):
                ends.append((name, -1, value))
        return ends

    def _axes_of(self, part: Part) -> Iterator[tuple[str, set[Any]]]:
        """Each parameter that the study varies, with its values or its bounds."""
        specs = {id(one.spec): one.spec for one in self._rivals[_kind_of(part)]}.values()
        for name in part.spec.numeric:
            axis = {value for spec in specs for value in (spec.axes | spec.auto).get(name, ())}
            # No other listed size of batch, or seed, is meant to be cheaper.
            is_tuned = name != "seed" and (name != "items" or name in part.spec.auto)
            if len(axis) > 1 and is_tuned:
                yield name, axis

    def _is_at_top(self, part: Part, name: str, axis: set[Any]) -> bool:
        """Whether no larger value within the range gives a design. An L that this n does not admit
        is still within the study, though."""
        value = part.parameters[name]
        if value == max(axis) or name == "L" or part.role == "decoders":
            return value == max(axis)
        larger = sorted(other for other in axis if other > value)
        if name in part.spec.auto and isinstance(value, int):
            if max(axis) > value + _LOOKED_PAST:
                return False
            larger = list(range(value + 1, max(axis) + 1))
        return not any(_with_value(part, name, other) for other in larger)

    def _may_rise(self, part: Part, name: str, top: float) -> bool:
        values = part.parameters
        if part.role == "decoders":
            return _decoder_exists(part, name, top + abs(top) / 1000)
        # With L = n − 1, one more direction would cost as much as testing singly.
        if name == "L" and values[name] + 1 >= values.get("n", math.inf):
            return False
        if part.spec.trial:  # the assay may rule larger pools out
            return bool(self._past(part, name, 1, top))
        if top != ranges_of(part.spec.maker()).get(name, (0, math.inf))[1]:
            return True
        # Designs may lie beyond the top of a class's range, even if they are too large to simulate.
        return bool(self._past(part, name, 1, top)) or _is_too_large(part, name, top + 1)

    def _may_fall(self, part: Part, name: str) -> bool:
        value = part.parameters[name]
        if part.role == "decoders":
            return value != 0 and _decoder_exists(part, name, value - abs(value) / 1000)
        tunable = SCHEME.of(part.build()).tunable
        return value > ranges_of(part.spec.maker()).get(name, (tunable.get(name, 0),))[0]

    def _first_past(self, part: Part, name: str, direction: int, end: float) -> Part | None:
        """The nearest design beyond the end of the range."""
        steps = range(1, _LOOKED_PAST + 1) if isinstance(end, int) else [abs(end) / 20]
        designs = (_with_value(part, name, end + direction * step) for step in steps)
        return next(filter(None, designs), None)

    def _exact_past(self, row: Row, name: str, direction: int) -> ExactRates | None:
        """Of the designs beyond a scheme that makes its own calls, if they have a formula.

        Pools that do not divide evenly cost more, so they go on to twice or half the value.
        """
        value = row.scheme.parameters.get(name)
        if not (row.decoder is None and isinstance(value, int) and self._formulas.apply_to(row)):
            return None
        steps = range(1, _LOOKED_PAST + 1)
        near = {value + direction * step for step in steps}
        far = {round(value * 2 ** (direction * step / _LOOKED_PAST)) for step in steps}
        past = (_with_value(row.scheme, name, other) for other in near | far - {value})
        exact = self._formulas.exact_rates([row._replace(scheme=one) for one in past if one])
        return exact if exact.are_known.all() else None


def _kind_of(part: Part) -> object:
    return part.spec.role, part.label, part.risk_class


def _value(row: Row, name: str) -> Any:
    return row.decoder and row.decoder.parameters.get(name)


def _with_value(part: Part, name: str, value: float) -> Part | None:
    with suppress(InputError):
        return _built_with(part, name, value)
    return None


def _is_too_large(part: Part, name: str, value: float) -> bool:
    """A built-in scheme raises `NoSuchDesign` if there is none, and another error for its size."""
    try:
        _built_with(part, name, value)
    except InputError as error:
        return part.is_ours and not isinstance(error, NoSuchDesign)
    return False


def _built_with(part: Part, name: str, value: float) -> Part:
    numbers = {key: part.parameters[key] for key in part.spec.numeric} | {name: value}
    return scheme_part(part.spec, numbers, None)


def _decoder_exists(part: Part, name: str, value: float) -> bool:
    with suppress(InputError):
        part.spec.part(part.parameters | {name: value}).build()
        return True
    return False


def _fits(row: Row, limits: Limits) -> bool:
    return not limits.on_sizes or limits.leave_room_for(demands_of(row)._asdict())
