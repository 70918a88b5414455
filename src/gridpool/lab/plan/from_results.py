"""A plan from a study's results: which winner is meant, and whether `decode` can follow it."""

import shlex
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from gridpool.errors import InputError, errors_in, listing, require
from gridpool.lab.plan.file import PlanContent
from gridpool.lab.plan.winner import Optimum
from gridpool.pipeline.restoring import restore
from gridpool.results.finished import Results
from gridpool.study.columns import METHOD
from gridpool.study.schema import Study
from gridpool.study.studyfile import load_study

#: The options that choose among winners, by the columns that they go by.
_FLAGS = {"p": "prevalence", "K": "levels", "epsilon": "epsilon", "eta": "eta"}
_MOST_LISTED = 20


def plan_from(results: Results, wanted: Mapping[str, Any]) -> PlanContent:
    """The plan of the one winner that has the wanted values, which go by the tables' headers.

    A winner is the cheapest optimum for its setting, limits and number of rounds. A wanted number
    of rounds is the most, and leaves one winner for each setting.
    """
    with TemporaryDirectory() as folder:
        study = load_study([restore(results.folder, Path(folder))], ())
        with errors_in(str(results.folder)):
            return _WinnerChoice(results, study, wanted).plan()


class _WinnerChoice:
    """The optima of a study that have the wanted values, and the choice of one among them."""

    def __init__(self, results: Results, study: Study, wanted: Mapping[str, Any]) -> None:
        self._results, self._wanted = results, wanted
        self._optimum = partial(Optimum, results, study=study)
        self._setting = [*results.columns.setting, "epsilon", "eta"]
        optimal = results.optimal
        self._of_rule = optimal[optimal["rule"] == study.shown_rule]

    def plan(self) -> PlanContent:
        tried = self._having(self._wanted)
        found = self._with_designs(tried)
        require(
            len(found),
            "the study found no design that meets its limits"
            f"{' with these options' if self._wanted else ''}. Its summary says what to relax.",
        )
        apart = self._setting if "rounds" in self._wanted else [*self._setting, "rounds"]
        winners = found.drop_duplicates(apart).sort_values(apart)
        if len(winners) > 1:
            raise InputError("\n".join(self._choices(winners)))
        optimum = self._optimum(winners.iloc[0])
        if optimum.obstacle:
            raise InputError(
                f"the winner is {self._named(optimum.row)}. {self._instead(optimum).lstrip()}"
            )
        rivals = len(self._in_setting(tried, optimum.row))
        source = {"name": self._results.study.name, "rule": optimum.row["rule"]}
        return optimum.plan() | {"study": source, "guarantee": optimum.guarantee(rivals)}

    def _having(self, wanted: Mapping[str, Any]) -> pd.DataFrame:
        optima, columns = self._of_rule, self._results.columns
        choosable = {columns.header(name): name for name in (*self._setting, *METHOD)}
        # A parameter such as `sensitivity` has a prefix in the tables, which may be left out.
        names = {name.partition(".")[2]: name for name in columns.model[1:]} | choosable
        for header, value in wanted.items():
            if header == "rounds":
                continue
            require(
                header in names,
                f"the winners have no parameter {header}. Choose by {listing(choosable, 20)}.",
            )
            column = optima[names[header]]
            if header in METHOD:
                has_it = column.str.casefold() == value.casefold()
            else:
                has_it = pd.Series(np.isclose(column, value, rtol=1e-9, atol=0), column.index)
            known = listing(_text(one) for one in column.dropna().unique()) or "no value"
            require(has_it.any(), f"no optimum has {header} = {_text(value)}. It has {known}.")
            optima = optima[has_it]
        return optima

    def _with_designs(self, optima: pd.DataFrame) -> pd.DataFrame:
        """Those within the wanted rounds, from the cheapest up."""
        found = optima[optima["feasible"]]
        found = found[found["rounds"] <= self._wanted.get("rounds", np.inf)]
        return found.sort_values(["efficiency", "rounds"], kind="stable")

    def _in_setting(self, optima: pd.DataFrame, row: "pd.Series[Any]") -> pd.DataFrame:
        for name in self._setting:
            optima = optima if pd.isna(row[name]) else optima[optima[name] == row[name]]
        return optima

    def _choices(self, winners: pd.DataFrame) -> Iterator[str]:
        yield f"{len(winners):,} winners fit. Choose one by adding its options:"
        differing = [name for name in self._setting if winners[name].nunique() > 1]
        differing += ["rounds"] if winners.duplicated(self._setting).any() else []
        for _, row in winners.head(_MOST_LISTED).iterrows():
            options = [self._option(name, row) for name in differing]
            rivals = self._with_designs(self._in_setting(winners, row))
            if (
                rivals["rounds"].lt(row["rounds"]) & rivals["efficiency"].le(row["efficiency"])
            ).any():
                # --rounds alone would give the cheaper winner of fewer rounds.
                options += [self._option(name, row) for name in METHOD]
            optimum = self._optimum(row)
            remark = f".{self._instead(optimum)}" if optimum.obstacle else ""
            yield f"  {' '.join(options)}: {self._named(row)}{remark}"
        if len(winners) > _MOST_LISTED:
            yield f"  and {len(winners) - _MOST_LISTED:,} more. Add an option to see fewer."

    def _instead(self, winner: Optimum) -> str:
        """Why `decode` cannot run a winner, and the cheapest optimum of its setting that it can."""
        refusal = f" `decode` cannot run it, as {winner.obstacle}."
        for _, row in self._with_designs(self._in_setting(self._of_rule, winner.row)).iterrows():
            if not self._optimum(row).obstacle:
                chosen_by = [*METHOD, "rounds"] if row["rounds"] > winner.row["rounds"] else METHOD
                options = " ".join(self._option(name, row) for name in chosen_by)
                return f"{refusal} The cheapest that it can is {self._named(row)}: give {options}."
        return f"{refusal} It can run no other optimum of this setting either."

    def _option(self, column: str, row: "pd.Series[Any]") -> str:
        value = _text(row[column])
        if column in (*_FLAGS, *METHOD, "rounds"):
            return f"--{_FLAGS.get(column, column)} {shlex.quote(value)}"
        return f"--where {self._results.columns.header(column)}={value}"

    def _named(self, row: "pd.Series[Any]") -> str:
        method = " with ".join(dict.fromkeys(row[METHOD]))
        sizes = "".join(f", {name} = {row[name]}" for name in ("n", "L") if pd.notna(row[name]))
        return f"{method}{sizes}, at {row['efficiency']:.3g} tests per sample"


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"
