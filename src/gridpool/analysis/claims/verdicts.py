"""The record of one of the paper's claims, and the rule that turns its cases into a verdict."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gridpool.analysis.claims.evidence import Evidence
from gridpool.model.arrays import Array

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
