"""The designs that a reader is shown as a study's answers, with their rates and their names."""

from typing import Any, TypeAlias

import pandas as pd

from gridpool.report.prose import cost, joined, number
from gridpool.results.finished import MethodName, Results
from gridpool.study.columns import METHOD
from gridpool.study.limits import Costs

#: One row of a table, such as optimal.csv.
Record: TypeAlias = "pd.Series[Any]"


def is_priced(results: Results) -> bool:
    """Whether the study sets prices, so that its cost is other than the tests per item."""
    return results.study.costs != Costs()


def cost_name(results: Results) -> str:
    return "cost per item" if is_priced(results) else "tests per item"


def cost_in_words(results: Results, amount: str) -> str:
    """Such as `0.400 tests per item`, or `a cost of 8.12 per item`."""
    return f"a cost of {amount} per item" if is_priced(results) else f"{amount} tests per item"


def cost_singly(results: Results) -> float:
    """That of testing each item by itself, which takes one test, one transfer and one round."""
    return results.study.costs.of(1, 1, 1)


def prices(results: Results) -> str:
    """A sentence, which is empty if the study sets none."""
    if not is_priced(results):
        return ""
    costs = results.study.costs
    priced = {"a test": costs.test, "a transfer": costs.transfer, "a round": costs.round}
    each = joined([f"{number(price)} for {what}" for what, price in priced.items() if price])
    return f"The prices are {each}, so testing singly costs {cost(cost_singly(results))} per item."


def has_choice(results: Results) -> bool:
    """Whether any method has more than one design."""
    return results.study.is_searched or bool(results.rates.duplicated(_case(results)).any())


def answers(results: Results) -> pd.DataFrame:
    """The rows of `results.chosen`. A method's only design has its rates even where it fails."""
    if has_choice(results):
        return results.chosen
    return results.chosen.fillna(_of_failed(results, results.rates).set_index("optimum"))


def answers_in_scenarios(results: Results) -> pd.DataFrame:
    """The rows of scenarios.csv for `answers`. The column `optimum` has each one's index there."""
    parts = [results.chosen_in_scenarios] if results.chosen["feasible"].any() else []
    if not has_choice(results):
        cells = results.scenarios[results.scenarios["rule"].isna()]
        parts.append(_of_failed(results, cells.drop(columns="epsilon")))
    return stacked(parts, ["optimum", *results.scenarios.columns])


def stacked(tables: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """The rows of all the tables. One that is empty has no say in the types of the columns."""
    filled = [table.dropna(axis=1, how="all") for table in tables if len(table)]
    return pd.concat(filled or [pd.DataFrame()], ignore_index=True).reindex(columns=columns)


def _case(results: Results) -> list[str]:
    return [*METHOD, *results.columns.setting]


def _of_failed(results: Results, cells: pd.DataFrame) -> pd.DataFrame:
    failed = results.chosen[~results.chosen["feasible"]][[*_case(results), "epsilon"]]
    return failed.reset_index(names="optimum").merge(results.as_shown(cells), on=_case(results))


def method_of(results: Results, row: Record) -> MethodName:
    return next(one for one in results.methods if one[:2] == (row["scheme"], row["decoder"]))


def method_in_words(results: Results, row: Record) -> str:
    """The scheme and the decoder, each if the study has several, such as `grid with paper`."""
    names = [row["scheme"]] if results.schemes[1:] else []
    if results.decoders[1:] and row["decoder"] not in names:
        names.append(row["decoder"])
    return " with ".join(names)


def parameters(results: Results, row: Record) -> list[str]:
    """What tells a design from its method's others, such as `n = 11` and `threshold = 0.1`."""
    given = row[results.parameters_of(method_of(results, row))].dropna()
    words = [f"{results.columns.header(name)} = {given[name]:g}" for name in given.index]
    n, largest = row["n"], row["largest_pool"]
    if pd.notna(n) and pd.notna(largest) and largest < n:  # as in a rectangle with few items
        words.append(f"pools of up to {largest:g}")
    return words
