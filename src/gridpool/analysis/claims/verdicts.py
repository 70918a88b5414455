"""The evidence on the paper's claims, the verdict on each, and the comparisons with its rivals."""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridpool.model.arrays import Array

SETTING = ["p", "K", "epsilon", "eta"]


class Evidence(NamedTuple):
    """The exact rates and optima of Algorithm 1 on the square grid, on which claims are judged."""

    #: The rows of rates.csv that have exact rates.
    cells: pd.DataFrame
    #: The exact optima, with `inside` (not on the grid's edge), `dorfman` and `mezard`.
    optima: pd.DataFrame
    #: The sizes that a search chose, among more values than `cells` has.
    searched: Sequence[str] = ()

    @property
    def sound(self) -> pd.DataFrame:
        """An optimum on the edge describes the grid, and not the method."""
        return self.optima[self.optima["feasible"] & self.optima["inside"]]

    def along(self, axis: str, fewest: int, measure: Callable[[pd.DataFrame], float]) -> Array:
        """`measure` of each series of sound optima that runs along `axis` with enough points."""
        others = [key for key in SETTING if key != axis]
        series = (points for _, points in self.sound.sort_values(axis).groupby(others))
        return np.array([measure(points) for points in series if len(points) >= fewest], float)

    def against(self, rival: str, factor: float = 1) -> Array:
        """E over the rival's E, wherever it is sure on which side of `factor` that lies.

        A wider grid can only lower E. So an optimum on the edge counts if it is below already,
        and a setting with no design in the grid does not count.
        """
        found = self.optima[self.optima["feasible"]]
        ratio = found["efficiency"] / found[rival]
        return np.asarray(ratio[found["inside"] | (ratio < factor)], float)


HOLDS, MIXED, FAILS = "holds", "mixed", "fails"
TOO_LITTLE, NOT_APPLICABLE = "too little data", "not applicable"
#: A qualitative claim holds if this share of its cases agree, and fails if most do not.
MOSTLY = 0.9
FEWEST_CASES = 3

Row = dict[str, Any]


class Cases(NamedTuple):
    """The measurements that test one claim, and whether each agrees with it."""

    #: The size of the effect in each case, and whether that agrees with the claim.
    effects: Array
    agree: Array
    remark: str = ""


class Claim(NamedTuple):
    """One of the paper's claims, with the way to test it against a study's results."""

    name: str
    section: str
    statement: str
    #: What is measured in each case, and when a case agrees.
    effect: str
    criterion: str
    cases: Callable[[Evidence], Cases]
    #: The range for which the paper makes it, as a query on the optima.
    scope: str = ""
    #: The axes on which the study must leave a choice, lest the verdict describe the grid.
    free: tuple[str, ...] = ()
    #: A proved statement fails on one case.
    proved: bool = False


def judge(claim: Claim, evidence: Evidence) -> Row:
    needed = 1.0 if claim.proved else MOSTLY
    scope = f", where {_in_symbols(claim.scope)}" if claim.scope else ""
    row = {
        "claim": claim.name,
        "section": claim.section,
        "kind": "claim",
        "statement": claim.statement,
        "criterion": claim.criterion + scope,
        "needed": needed,
        "cases": 0,
    }
    if reason := _why_not_applicable(claim, evidence):
        return row | {"verdict": NOT_APPLICABLE, "detail": reason}
    if claim.scope:
        evidence = evidence._replace(optima=evidence.optima.query(claim.scope))
    cases = claim.cases(evidence)
    return row | summarised(cases, claim.effect) | {"verdict": _verdict(cases.agree, claim.proved)}


def summarised(cases: Cases, effect: str) -> Row:
    if not cases.agree.size:
        return {"cases": 0, "detail": cases.remark}
    low, middle, high = np.quantile(cases.effects, [0, 0.5, 1]).round(12)
    size = f"{effect}: median {middle:.3g}, from {low:.3g} to {high:.3g}."
    return {
        "statistic": cases.agree.mean(),
        "cases": cases.agree.size,
        "effect": middle,
        "detail": f"{size} {cases.remark}".strip(),
    }


def _why_not_applicable(claim: Claim, evidence: Evidence) -> str:
    if claim.scope and evidence.optima.query(claim.scope).empty:
        return f"The study has no setting where {_in_symbols(claim.scope)}."
    listed = [axis for axis in claim.free if axis not in evidence.searched]
    if fixed := [axis for axis in listed if evidence.cells[axis].nunique() == 1]:
        return f"The study has one value of {' and of '.join(fixed)}."
    return ""


def _verdict(agree: Array, proved: bool) -> str:
    if proved and not agree.all():
        return FAILS
    if agree.size < FEWEST_CASES:
        return TOO_LITTLE
    if agree.mean() >= MOSTLY:
        return HOLDS
    return MIXED if agree.mean() >= 0.5 else FAILS


def _in_symbols(query: str) -> str:
    return query.replace("epsilon", "ε").replace("<=", "≤").replace(">=", "≥")


_RIVALS = {"dorfman": "Dorfman", "mezard": "Mézard"}


def comparisons(evidence: Evidence, epsilons: Sequence[float]) -> Iterator[Row]:
    """The paper draws these costs, and claims no win at every p."""
    for (rival, name), epsilon in product(_RIVALS.items(), epsilons):
        row = {
            "claim": f"beats_{rival}",
            "section": "7",
            "kind": "comparison",
            "epsilon": epsilon,
            "statement": f"Tests against {name}",
            "criterion": "a design is cheaper than the rival's optimum, for a (p, K) that has one",
        }
        optima = evidence.optima[evidence.optima["epsilon"] == epsilon]
        ratios = evidence._replace(optima=optima).against(rival)
        last_wins = _last_wins(optima, rival)
        remark = _in_words(last_wins, optima["p"].max(), anywhere=bool((ratios < 1).any()))
        if lacking := (~optima["feasible"]).sum():
            remark += f" The grid has no design in {lacking} of {len(optima)} settings."
        measured = summarised(Cases(ratios, ratios < 1, remark), f"E / {name}'s E")
        yield row | measured | {"verdict": "comparison", "crossover_p": last_wins.max()}


def _last_wins(optima: pd.DataFrame, rival: str) -> pd.Series:
    """For each K, the p up to which it is cheaper without a break, under every η."""
    wins = optima.assign(wins=optima["efficiency"] < optima[rival])
    wins = wins[wins["wins"] | wins["inside"]]  # a loss on the edge may be the grid's
    unbroken = wins.groupby(["K", "p"])["wins"].all().groupby("K").cummin().reset_index()
    return unbroken[unbroken["wins"]].groupby("K")["p"].max()


def _in_words(last_wins: pd.Series, highest_p: float, anywhere: bool) -> str:
    spans = [
        f"{'at every p' if p == highest_p else f'up to p = {p:g}'} "
        f"for K = {', '.join(f'{K:g}' for K in of_p.index)}"
        for p, of_p in last_wins.groupby(last_wins)
    ]
    if spans:
        return f"Cheaper {'; '.join(spans)}."
    return "Not cheaper at the lowest p." if anywhere else "Cheaper nowhere."
