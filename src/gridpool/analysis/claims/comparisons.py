"""The rows of claims.csv that compare the grid's cost with Dorfman's and Mézard's.

The paper draws these costs, and claims no win at every p.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import pandas as pd

from gridpool.analysis.claims.evidence import Evidence
from gridpool.analysis.claims.verdicts import Cases, Row, summarised

_RIVALS = {"dorfman": "Dorfman", "mezard": "Mézard"}


def comparisons(evidence: Evidence, epsilons: Sequence[float]) -> Iterator[Row]:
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
