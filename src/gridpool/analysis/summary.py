"""What a finished run says of itself."""

from collections.abc import Iterator

import pandas as pd

from gridpool.analysis.agreement import standardised
from gridpool.analysis.results import Results, evenly_spaced

_SHOWN_P = 5


def summary(results: Results) -> str:
    study = results.study
    lines = [
        f"Study {study.name}: {len(results.rates):,} cells of {study.replicates:,} replicates.",
        *_designs(results),
        "",
        *_findings(results),
        f"Tables and figures are in {results.folder}.",
    ]
    return "\n".join(lines) + "\n"


def _designs(results: Results) -> Iterator[str]:
    model = results.typical_model
    shown = results.of_model(results.chosen, model)
    shown = shown[shown["p"].isin(evenly_spaced(results.study.grid.p, _SHOWN_P))]
    where = ", ".join(filter(None, [results.describe(model), f"η = {results.eta:g}"]))
    yield f"Tests per item and best (n, L) at {where}, by the {results.study.shown_rule} rule:"
    rivals = results.baselines.pivot_table("efficiency", "p", "method")
    for each in results.methods:
        rows = each.rows_of(shown)
        if rows.empty:  # the exact rule has none where no formula applies
            continue
        cells = [
            f"{row.efficiency:#.3g} ({row.n}, {row.L})" if row.feasible else "none"
            for row in rows.itertuples()
        ]
        table = rows.assign(cell=cells).pivot(index="p", columns="epsilon", values="cell")
        table = table[results.epsilons].rename(columns=lambda epsilon: f"ε = {epsilon:g}")
        for method, name in (("dorfman", "Dorfman"), ("mezard", "Mézard")):
            table[name + results.ideal_note] = rivals[method].map("{:#.3g}".format)
        table = table.rename(index=lambda p: f"p = {p:g}").rename_axis(
            index=None, columns=each.name
        )
        yield from ["", *(f"  {line}" for line in table.to_string(col_space=12).splitlines())]


def _worst_class(results: Results) -> Iterator[str]:
    """An overall limit can hide a class that is badly served."""
    study = results.study
    cell = ["scheme", "decoder", *results.design_columns, "p"]
    cell += [*study.model_columns, *study.decoder_columns]
    chosen = results.chosen[results.chosen["feasible"]]
    classes = results.classes.merge(chosen[[*cell, "epsilon", "eta"]], on=cell)
    for error, limit, verb in (("fn", "epsilon", "misses"), ("fp", "eta", "falsely calls")):
        excess = classes[f"{error}_rate"] / classes[limit]
        if (excess >= 1).any():
            worst = classes.iloc[excess.argmax()]
            yield (
                f"Within one class a limit can be broken: at p = {worst['p']:g}, {worst['scheme']} "
                f"{verb} {worst[f'{error}_rate']:.1%} in class {worst['class']}, against "
                f"{worst[limit]:.1%} overall (classes.csv)."
            )


def _findings(results: Results) -> Iterator[str]:
    study = results.study
    optimal = results.optimal[results.optimal["rule"] == study.shown_rule]
    yield f"{optimal['feasible'].sum():,} of {len(optimal):,} settings have a feasible design."
    if lucky := int((~optimal["meets_limits"].dropna()).sum()):
        yield (
            f"Of those designs, {lucky:,} passed by luck and break a limit by the exact rates: "
            "see the exact rule's."
        )
    z = pd.concat([standardised(results.rates, error) for error in ("fn", "fp")])
    if z.size > 1:
        yield (
            f"Simulated against exact rates: {z.size:,} standardised differences, "
            f"mean {z.mean():+.2f}, SD {z.std():.2f}."
        )
    if z.size and z.abs().max() > 7:
        yield (
            "Warning: some simulated rates are far from the exact ones. If the model was edited, "
            "the exact columns, the exact rule and the claims no longer apply."
        )
    noisy = results.baselines[results.baselines["method"] == "dorfman_noisy"]
    if len(noisy):
        low, high = (f"{rate:.1%}" for rate in noisy["fn_rate"].agg(["min", "max"]))
        span = low if low == high else f"{low} to {high}"
        yield f"With this assay, Dorfman's scheme misses {span} of positives."
    if results.has("classes"):
        yield from _worst_class(results)
    verdicts = results.claims["verdict"].value_counts()
    if verdicts.get("holds", 0) + verdicts.get("fails", 0):
        yield (
            f"Claims: {verdicts.get('holds', 0)} hold, {verdicts.get('fails', 0)} fail, "
            f"{verdicts.get('too little data', 0)} have too little data."
        )
    edges = optimal["on_edge"].dropna().str.split().explode()
    for axis, rows in edges.groupby(edges).groups.items():
        column = study.column_names.of("schemes", str(axis))
        values = " or ".join(f"{value:g}" for value in sorted(set(optimal.loc[rows, column])))
        yield (
            f"Warning: {len(rows):,} of the optima lie on the edge of the grid, at {axis} = "
            f"{values} (column on_edge). A wider range of {axis} may hold cheaper designs."
        )
