"""The text that `gridpool compare` prints about two runs."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from gridpool.analysis.optima.selection import FOUND
from gridpool.report.prose import cost
from gridpool.results.changes import changes
from gridpool.results.compare import FALSE_ALARM, MEASURES, SIDES, Comparison
from gridpool.results.folder import Provenance
from gridpool.results.migrations import comparable
from gridpool.study.columns import METHOD

_MOST_ROWS = 8
#: The keys that only say which random numbers are drawn, and how many.
_OF_THE_DRAWS = ("seed", "replicates", "certify")
#: The keys that have no effect on any table.
_WITHOUT_EFFECT = ("name", "figures", "keep_inputs", "shard_by", "replicates_per_job")


def what_differs(comparison: Comparison, old: Provenance, new: Provenance) -> Iterator[str]:
    old, new = comparable([old, new], [comparison.old.study, comparison.new.study])
    found = [change for change in changes(old, new) if not change.startswith("setting name:")]
    for name, commit in new["commits"].items():
        if (before := old["commits"].get(name, commit)) != commit:
            found.append(f"{name} commit: {_short(before)} → {_short(commit)}")
    yield "What differs:" if found else "Settings, code and versions are the same."
    yield from (f"  {change}" for change in found)


def _short(commit: str) -> str:
    return commit[:10] + commit[40:]


def what_moved(comparison: Comparison) -> Iterator[str]:
    cells = comparison.cells
    if cells.empty:
        yield "The runs have no cell in common."
        return
    scores = cells[[f"{measure}_z" for measure in MEASURES]].abs()
    differing = (scores != 0).any(axis=1).sum()
    yield (
        f"{cells['changed'].sum():,} of {len(cells):,} common cells moved by more than Monte-Carlo "
        f"error; {differing:,} differ at all. Chance alone flags any cell in at most "
        f"{FALSE_ALARM:.0%} of comparisons."
    )
    for index, row in cells[cells["changed"]].head(_MOST_ROWS).iterrows():
        clearest = str(scores.loc[[index]].max().idxmax()).removesuffix("_z")
        moves = [
            f"{measure} {row[f'{measure}_old']:.3g} → {row[f'{measure}_new']:.3g}"
            for measure in dict.fromkeys(["fn_rate", clearest])
            if row[f"{measure}_z"]
        ]
        yield f"  {_place(row, comparison.keys, comparison)}: {', '.join(moves)}"
    yield from _and_more(cells["changed"].sum())


def which_optima(comparison: Comparison, old: Provenance, new: Provenance) -> Iterator[str]:
    optima = comparison.optima
    if optima.empty:
        yield "The runs have no setting and limits in common, so no optima are compared."
        return
    by_rule = optima.groupby("rule", sort=False)["changed"]
    counts = [f"{flags.sum():,} of {len(flags):,} by the {rule} rule" for rule, flags in by_rule]
    yield f"Optima that changed: {'; '.join(counts)}."
    rule = comparison.new.study.shown_rule
    shown = optima[optima["changed"] & (optima["rule"] == rule)]
    keys = [key for key in (*comparison.keys, "epsilon", "eta") if key in shown]
    for _, row in shown.head(_MOST_ROWS).iterrows():
        designs = [_design(row, side, comparison) for side in ("_old", "_new")]
        yield f"  {_place(row, keys, comparison)}: {' → '.join(designs)}"
    yield from _and_more(len(shown))
    if len(shown) and comparison.is_repriced:
        yield "The old designs' costs are at the new prices."
    yield from _new_winners(comparison)
    if len(shown) and _may_be_chance(comparison, old, new):
        yield "No cell moved by more than its error, so these may differ by chance alone."


def _new_winners(comparison: Comparison) -> Iterator[str]:
    """The settings whose cheapest method is another, each run by its own prices."""
    runs = comparison.old, comparison.new
    if not any(run.methods[1:] for run in runs):
        return
    keys = [key for key in comparison.keys if key in comparison.new.columns.setting]
    keys += ["epsilon", "eta"]
    old, new = (
        run.chosen.query("feasible").sort_values(["cost", *METHOD]).drop_duplicates(keys)
        for run in runs
    )
    both = old[[*keys, *METHOD]].merge(new[[*keys, *METHOD]], on=keys, suffixes=SIDES)
    methods = [[name + side for name in METHOD] for side in SIDES]
    changed = both[(both[methods[0]].to_numpy() != both[methods[1]].to_numpy()).any(axis=1)]
    if len(changed):
        yield f"The cheapest method changed in {len(changed):,} of {len(both):,} settings:"
    for _, row in changed.head(_MOST_ROWS).iterrows():
        before, after = (_place(row, columns, comparison) for columns in methods)
        yield f"  {_place(row, keys, comparison)}: {before} → {after}"
    yield from _and_more(len(changed))


def _may_be_chance(comparison: Comparison, old: Provenance, new: Provenance) -> bool:
    """Only if the same code drew other random numbers for the same study, and no cell moved."""
    old, new = comparable([old, new], [comparison.old.study, comparison.new.study])
    before, after = old["study"], new["study"]
    differing = {key for key in {*before, *after} if before.get(key) != after.get(key)}
    differing -= set(_WITHOUT_EFFECT)
    has_same_code = all(old.get(key) == new.get(key) for key in ("fingerprint", "code"))
    changed = comparison.cells["changed"]
    only_the_draws_differ = bool(differing) and differing <= set(_OF_THE_DRAWS) and has_same_code
    return only_the_draws_differ and len(changed) > 0 and not changed.any()


def _design(row: Any, side: str, comparison: Comparison) -> str:
    if (status := row[f"status{side}"]) != FOUND:
        return str(status)
    columns = [key + side for key in comparison.new.columns.chosen if key + side in row]
    design = _place(row, columns, comparison).replace(side, "")
    return f"{cost(row[f'cost{side}'])} ({design})"


def _place(row: Any, columns: list[str], comparison: Comparison) -> str:
    words = []
    for column in (column for column in columns if not column.startswith("items")):
        if isinstance(row[column], str):
            words.append(row[column])
        elif pd.notna(row[column]):
            words.append(f"{comparison.header(column)} = {row[column]:g}")
    return ", ".join(dict.fromkeys(words))  # a scheme may be its own decoder


def _and_more(count: int) -> Iterator[str]:
    if count > _MOST_ROWS:
        yield f"  and {count - _MOST_ROWS:,} more"
