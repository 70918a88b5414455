"""A plan from a study's results: which winner is meant, and its rates under `decode`."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

from gridpool.errors import InputError, errors_in, listing, require
from gridpool.lab.plan.file import Plan
from gridpool.lab.plan.winner import Optimum
from gridpool.pipeline.records import restore
from gridpool.results.finished import Results
from gridpool.study.columns import METHOD
from gridpool.study.studyfile import load_study

#: The options that choose among winners, by the columns that they go by.
_FLAGS = {"p": "prevalence", "K": "levels"} | {name: name for name in ("epsilon", "eta", *METHOD)}
_MOST_LISTED = 20


def plan_from(results: Results, wanted: Mapping[str, Any], most_rounds: int | None) -> Plan:
    """The plan of the cheapest optimum with the wanted values, which go by the tables' headers."""
    with TemporaryDirectory() as folder, errors_in(str(results.folder)):
        study = load_study([restore(results.folder, Path(folder))], ())
        rows = _of_one_setting(results, wanted, most_rounds)
        winner, *others = (Optimum(results, row, study) for _, row in rows.iterrows())
        if winner.obstacle:
            refusal = f"the winner, {_named(winner.row)}, gives no plan, as {winner.obstacle}."
            if other := next((one for one in others if not one.obstacle), None):
                options = _options(results, other.row, METHOD)
                refusal += f" The cheapest that does is {_named(other.row)}: give {options}."
            raise InputError(refusal)
        plan = winner.as_decoded().plan()
    # The restored study also states the defaults of its release, which the user did not give.
    plan.cutoff_is_given = "cutoff" in results.study.assay.axes
    return plan


def _of_one_setting(results: Results, wanted: Mapping[str, Any], most_rounds: int | None) -> Any:
    """The optima that have the wanted values and a design, from the cheapest up."""
    columns, optima = results.columns, results.optimal
    setting = [*columns.setting, "epsilon", "eta"]
    optima = optima[optima["rule"] == results.study.shown_rule]
    choosable = {columns.header(name): name for name in (*setting, *METHOD)}
    # A parameter such as `sensitivity` has a prefix in the tables, which may be left out.
    names = {name.partition(".")[2]: name for name in columns.model[1:]} | choosable
    for header, value in wanted.items():
        require(header in names, f"no winner has {header}. Choose by {listing(choosable, 20)}.")
        column = optima[names[header]]
        if header in METHOD:
            optima = optima[column.str.casefold() == value.casefold()]
        else:
            optima = optima[np.isclose(column, value, rtol=1e-9, atol=0)]
        known = listing(map(_text, column.dropna().unique())) or "no value"
        require(len(optima), f"no optimum has {header} = {_text(value)}. It has {known}.")

    optima = optima[optima["feasible"]]
    optima = optima[optima["rounds"] <= (most_rounds or np.inf)]
    require(len(optima), "the study found no such design. Its summary says what to relax.")
    optima = optima.sort_values(["efficiency", "rounds"], kind="stable")
    winners = optima.drop_duplicates(setting).sort_values(setting)
    differing = [name for name in setting if winners[name].nunique() > 1]
    lines = [f"{len(winners):,} winners fit. Choose one by adding options such as these:"]
    for _, row in winners.head(_MOST_LISTED).iterrows():
        lines.append(f"  {_options(results, row, differing)}: {_named(row)}")
    require(len(winners) == 1, "\n".join(lines))
    return optima


def _options(results: Results, row: "pd.Series[Any]", columns: list[str]) -> str:
    """Those that choose the row's values of these columns."""
    words = []
    for column in columns:
        value, header = _text(row[column]), results.columns.header(column)
        flag = _FLAGS.get(column)
        words += [f"--{flag}", value] if flag else ["--where", f"{header}={value}"]
    return shlex.join(words)


def _named(row: "pd.Series[Any]") -> str:
    method = " with ".join(dict.fromkeys(row[METHOD]))
    return f"{method}, at {row['efficiency']:.3g} tests per sample"


def _text(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.12g}"
