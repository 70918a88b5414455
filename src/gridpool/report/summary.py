"""The summary that a finished run prints: the answer, then the doubts, then where the rest is."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import pandas as pd

from gridpool.analysis.measures.cells import MEASURES
from gridpool.report.assumptions import guarantee_sentence
from gridpool.report.findings import checks, doubts, excess_of
from gridpool.report.parts import model_sentences
from gridpool.report.prose import (
    Block,
    Table,
    as_text,
    beside_limit,
    counted,
    given_percent,
    joined,
    percent,
    table_of,
    what_designs_do,
    what_to_relax,
)
from gridpool.report.winners import Setting, Winner, shown_settings, winners
from gridpool.results.finished import MethodName, Results, evenly_spaced
from gridpool.results.folder import FIGURES, METHODS, table_name
from gridpool.study.columns import METHOD
from gridpool.study.limits import Limits
from gridpool.study.rows import Model

#: If an undecided design would save this share of a winner's cost, the table itself says so.
_LARGE_SAVING = 0.1
_MOST_COMPARED = 12
_MOST_P_COMPARED = 5
_MOST_SWEPT = 8
_PERFORMANCE = ("Batch", "Pools", "Tests per item", "Missed", "PPV")
_MOST_PAST_A_LIMIT = 24
#: The names of the scenarios in one table take up at most so many characters.
_SCENARIOS_WIDTH = 60
_CHOSEN = {
    "estimate": "The designs were chosen by their simulated rates.",
    "confident": "The designs were chosen by the 99% upper limits of their rates.",
    "exact": "The designs were chosen by their exact rates.",
}


def summary(results: Results) -> str:
    return as_text(summary_blocks(results))


def summary_blocks(results: Results) -> list[Block]:
    """Paragraphs and tables. The last paragraph says where the files are."""
    study, settings = results.study, shown_settings(results)
    if swept := list(_sweep(results, settings[len(settings) // 2])):
        rates, optimal = (results.folder / table_name(name) for name in ("rates", "optimal"))
        rest = f"All the rates are in {rates}, and the cheapest designs in {optimal}"
        method = " ".join([*_method(results, False), *checks(results)])
        return [*swept, _assumed(results), method, f"{_other_files(results)} {rest}"]

    best = list(winners(results, settings))
    has_choice = study.is_searched or len(results.rates) > len(study.models) * len(study.grid.p)
    have_rivals = len(results.methods) > len({winner.rounds for winner in best})
    return [
        *(_answer if has_choice else _only_design)(results, best),
        *_single_tests(results, best),
        *_past_a_limit(results, settings),
        *_in_scenarios(results, best, has_choice),
        _assumed(results),
        *doubts(results, best),
        *_comparison(results, settings, with_methods=have_rivals),
        " ".join([*_method(results, has_choice), *checks(results)]),
        f"{_other_files(results)} {_rest(results, settings, 'optimal' if has_choice else 'rates')}",
    ]


def _answer(results: Results, best: Sequence[Winner]) -> Iterator[Block]:
    fixed, varied = _fixed_and_varied(results, [winner.setting for winner in best])
    limits = results.limits(best[0].setting.epsilon)
    wanted = what_designs_do(limits, states_epsilon=fixed.pop("ε", None) is not None)
    what = "schemes" if len(results.schemes) > 1 else "designs"
    yield f"Cheapest {what}{_at(fixed)} that {wanted}{_also_in_scenarios(results)}:"
    shows_savings = any(winner.possible_saving >= _LARGE_SAVING for winner in best)
    rows = []
    for winner in best:
        values = winner.setting.values(results)
        row = {name: values[name] for name in varied} | {"Rounds": str(winner.rounds)}
        row |= dict.fromkeys(["Scheme", "Decoder", *_PERFORMANCE], "")
        limits = results.limits(winner.setting.epsilon)
        if winner.optimum is not None:
            row |= _design(results, winner.optimum) | _performance(winner.optimum, limits)
        elif winner.is_undecided:
            row["Scheme"] = "undecided"
        else:
            remedy = what_to_relax(winner.limit_to_relax, winner.relax_to, limits)
            of = f" of {joined(winner.schemes, 'or')}" if len(results.schemes) > 1 else ""
            row["Scheme"] = f"no design{of}: {remedy}"
        saving = winner.possible_saving if shows_savings else 0
        row["Missed singly"] = _own_missed_singly(results, best, winner.setting)
        rows.append(row | {"Possible saving": percent(saving) if saving else ""})
    yield table_of(list(_with_parameter_as_header(rows)), varied)


def _missed_singly(results: Results, model: Model) -> str:
    """The share of positives that single tests miss. It is empty under the ideal assay."""
    singly = results.baselines[results.baselines["method"] == "single_noisy"]
    return percent(results.of_model(singly, model)["fn_rate"].mean()) if len(singly) else ""


def _own_missed_singly(results: Results, best: Sequence[Winner], setting: Setting) -> str:
    """For a row of the answer, if its rows have different models."""
    has_one_model = len({winner.setting.model for winner in best}) == 1
    return "" if has_one_model else _missed_singly(results, setting.model)


def _single_tests(results: Results, best: Sequence[Winner]) -> Iterator[str]:
    if missed := _missed_singly(results, best[0].setting.model):
        if _own_missed_singly(results, best, best[0].setting):
            yield "“Missed singly” is the share of positives that single tests would miss."
        else:
            yield f"With this assay, single tests would miss {missed} of positives."


def _past_a_limit(results: Results, shown: Sequence[Setting]) -> Iterator[Block]:
    """The designs that the study's rule chose by chance, each beside the exact optimum."""
    found = results.chosen[results.chosen["feasible"]]
    exceeding = found[~found["meets_limits"].fillna(True).astype(bool)]
    if exceeding.empty:
        return
    heading = (
        f"By the exact rates, {counted(len(exceeding), 'design exceeds', 'designs exceed')} a "
        f"limit, of the {len(found):,} that the rule {results.study.shown_rule} chose"
    )
    if len(exceeding) > _MOST_PAST_A_LIMIT:
        exceeding = pd.concat(setting.rows_of(exceeding, results) for setting in shown)
        heading += f". Of those, {len(exceeding):,} are in the settings above"
    settings = [Setting.of(optimum, results) for _, optimum in exceeding.iterrows()]
    yield heading + (":" if settings else ".")
    if not settings:
        return

    optimal, rows = results.optimal, []
    exact = optimal[(optimal["rule"] == "exact") & (optimal["eta"] == results.eta)]
    _, varied = _fixed_and_varied(results, [*shown, *settings])
    for at, setting in enumerate(settings):
        design, values = exceeding.iloc[at], setting.values(results)
        optima = _method_of(results, design).rows_of(setting.rows_of(exact, results))
        row = {name: values[name] for name in varied} | {"Design": _in_brief(results, design)}
        row["By its exact rates, it"] = excess_of(results, exceeding.iloc[[at]])
        row |= {"Exact optimum": "no design" if len(optima) else "", "Tests per item": ""}
        if optima["feasible"].any():
            row["Exact optimum"] = _in_brief(results, optima.iloc[0])
            row["Tests per item"] = _cost(optima["efficiency"].iloc[0])
        rows.append(row)
    yield table_of(rows, varied)


def _in_brief(results: Results, cell: "pd.Series[Any]") -> str:
    """A design and its decoder, without the name of a study's only scheme."""
    words = ", ".join(filter(None, _design(results, cell).values()))
    return words if results.schemes[1:] else words.removeprefix(f"{cell['scheme']}, ")


def _method_of(results: Results, cell: "pd.Series[Any]") -> MethodName:
    return next(one for one in results.methods if one[:2] == (cell["scheme"], cell["decoder"]))


def _also_in_scenarios(results: Results) -> str:
    required = len(results.study.required_scenarios)
    if not required:
        return ""
    return f", also in {'the required scenario' if required == 1 else 'each required scenario'}"


def _in_scenarios(results: Results, best: Sequence[Winner], has_choice: bool) -> Iterator[Block]:
    """Each winner's misses in each scenario. A study's only design has them even if it fails."""
    study = results.study
    if not study.scenarios:
        return
    _, varied = _fixed_and_varied(results, [winner.setting for winner in best])
    rows, shown = [], []
    for winner in best:
        if winner.optimum is not None:
            found = results.chosen_in_scenarios
            found = found[found["optimum"] == winner.optimum.name]
        elif not has_choice:
            found = winner.setting._replace(epsilon=study.limits.epsilon[0]).rows_of(
                results.as_shown(results.scenarios), results
            )
        else:
            continue
        values, rates = winner.setting.values(results), found.groupby("scenario")["fn_rate"].first()
        row = {name: values[name] for name in varied}
        # One scheme may win with two decoders, of which one retests.
        row |= {"Rounds": str(winner.rounds)} if len(results.decoders) > 1 else {}
        row["Scheme"] = found["scheme"].iloc[0]
        missed = {name: beside_limit(rate, winner.setting.epsilon) for name, rate in rates.items()}
        rows.append((row, missed))
        shown.append(found)
    if not rows:
        return

    reported = [one.name for one in study.scenarios if not one.required]
    which = "these scenarios" if len(reported) == len(study.scenarios) else joined(reported)
    remark = f" The designs need not meet the limits in {which}." if reported else ""
    heading = (
        "These shares of positives are missed if the truth differs and the decoder is not told."
    )
    yield heading + remark
    for names in _in_groups([one.name for one in study.scenarios]):
        labels = table_of([row for row, _ in rows], varied)
        cells = [
            [*left, *(missed[name] for name in names)]
            for left, (_, missed) in zip(labels.rows, rows, strict=True)
        ]
        yield Table([*labels.header, *names], cells)
    yield from _lowest_ppv(results, shown)


def _lowest_ppv(results: Results, in_scenarios: Sequence[pd.DataFrame]) -> Iterator[str]:
    limit = results.limits(results.study.limits.epsilon[0]).values.get("ppv")
    rows = pd.concat(one[["scheme", "scenario", "ppv"]] for one in in_scenarios).dropna()
    if limit and len(rows):
        lowest = rows.iloc[rows["ppv"].argmin()]
        yield (
            f"The lowest PPV in a scenario is {beside_limit(lowest['ppv'], limit)}, for "
            f"{lowest['scheme']} in “{lowest['scenario']}”."
        )


def _in_groups(names: Sequence[str]) -> Iterator[list[str]]:
    group: list[str] = []
    for name in names:
        if group and sum(max(len(one), 6) + 2 for one in (*group, name)) > _SCENARIOS_WIDTH:
            yield group
            group = []
        group.append(name)
    yield group


def _assumed(results: Results) -> str:
    sentences = list(model_sentences(results.study))
    swept = [name for name in results.varying if name.startswith(("assay.", "loads."))]
    if swept:
        names = joined([results.columns.header(name) for name in swept])
        sentences.append(
            f"In each setting the decoder is told the true {names}. To see what happens when it "
            "is not, use scenarios."
        )
    return " ".join(sentences)


def _other_files(results: Results) -> str:
    figures, methods = results.folder / FIGURES, results.folder / METHODS
    return f"The figures are in {figures}, and the methods for a paper in {methods}."


def _with_parameter_as_header(rows: list[dict[str, str]]) -> Iterator[dict[str, str]]:
    """Decoders that all read `threshold = …` take less room as a column of thresholds."""
    starts = {row["Decoder"].rpartition(" = ")[0] for row in rows if row["Decoder"]}
    name = starts.pop() if len(starts) == 1 else ""
    for row in rows:
        if name.isidentifier():
            row["Decoder"] = row["Decoder"].rpartition(" = ")[2]
            row = {name if key == "Decoder" else key: text for key, text in row.items()}
        yield row


def _only_design(results: Results, best: Sequence[Winner]) -> Iterator[Block]:
    """With nothing to choose from, its rates are the answer, whether or not they meet a limit."""
    fixed, varied = _fixed_and_varied(results, [winner.setting for winner in best])
    fixed.pop("ε", None)
    varied = [name for name in varied if name != "ε"]
    design = ", with ".join(filter(None, _design(results, results.rates.iloc[0]).values()))
    yield (
        f"The study has one design ({design}), so there is nothing to choose. These are its "
        f"rates{_at(fixed)}, and whether it is among the designs that "
        f"{what_designs_do(results.limits(best[0].setting.epsilon), states_epsilon=False)}"
        f"{_also_in_scenarios(results)}:"
    )
    rows, rates = [], results.as_shown(results.rates)
    for _, group in groupby(best, lambda winner: (winner.setting.model, winner.setting.p)):
        by_epsilon = {f"ε = {given_percent(winner.setting.epsilon)}": winner for winner in group}
        setting = next(iter(by_epsilon.values())).setting
        # If the design was certified, optimal.csv has the surer rates.
        met = [one for one in by_epsilon.values() if one.optimum is not None]
        cell = met[0].optimum if met else setting.rows_of(rates, results).iloc[0]
        assert cell is not None
        limits = results.limits((met[0].setting if met else setting).epsilon)
        values = setting.values(results)
        row = {name: values[name] for name in varied} | {"Rounds": str(cell["rounds"])}
        row |= _performance(cell, limits)
        row["Missed singly"] = _own_missed_singly(results, best, setting)
        row["Negatives flagged"] = beside_limit(cell["fp_rate"], limits.eta)
        for name, winner in by_epsilon.items():
            without_design = "undecided" if winner.is_undecided else "no"
            row[name] = without_design if winner.optimum is None else "yes"
        rows.append(row)
    yield table_of(rows, varied)
    is_simulated = results.study.shown_rule == "certified" and rates["fn_exact"].isna().any()
    if is_simulated and any("yes" not in row.values() for row in rows):
        yield (
            "The verdicts rest on fresh replicates. In a row with no “yes”, the rates are from the "
            "study's first replicates alone, and may look better than they are."
        )
    limits = results.limits(best[0].setting.epsilon)
    for key, value in {one.limit_to_relax: one.relax_to for one in best}.items():
        if key in {kind.key for kind in limits.on_sizes}:
            yield f"The design is too large: {what_to_relax(key, value, limits)}."


def _sweep(results: Results, setting: Setting) -> Iterator[Block]:
    """If the designs differ only along the study's first sweep, that is what it asks about."""
    study, columns = results.study, results.columns
    if not study.figures.sweeps or study.certify:
        return
    x, y = (columns.column(study.figures.sweeps[0][axis]) for axis in ("x", "y"))
    cells = setting.rows_of(results.rates, results)
    if x not in columns.chosen or cells.duplicated([*METHOD, x]).any() or cells[x].nunique() < 2:
        return
    title = next((one.title for one in MEASURES if one.name == y), columns.header(y))
    fixed = {name: value for name, value in setting.values(results).items() if name != "ε"}
    sizes = cells["items"].unique()
    size = f", in batches of {sizes.item():,} items" if len(sizes) == 1 else ""
    yield f"{title}{_at(fixed)}{size}. The columns are for these values of {columns.header(x)}:"
    shown = evenly_spaced(sorted(set(cells[x].dropna())), _MOST_SWEPT)
    rows = []
    for method in results.methods[:_MOST_COMPARED]:
        measured = method.rows_of(cells).set_index(x)[y].dropna()
        row = {f"{at:g}": f"{measured[at]:.3g}" if at in measured else "–" for at in shown}
        rows.append({"Method": method.name} | row)
    yield table_of(rows)


def _design(results: Results, cell: "pd.Series[Any]") -> dict[str, str]:
    method = _method_of(results, cell)
    scheme = [method.scheme]
    is_named = len(results.decoders) > 1 and method.decoder != method.scheme
    decoder = [method.decoder] if is_named else []
    for column in results.parameters_of(method):
        if pd.notna(cell[column]):
            words = decoder if column in results.columns.decoder else scheme
            words.append(f"{results.columns.header(column)} = {cell[column]:.6g}")
    n, largest = cell["n"], cell.get("largest_pool")
    if pd.notna(n) and pd.notna(largest) and largest < n:  # as in a rectangle with few items
        scheme.append(f"pools of up to {largest:g}")
    return {"Scheme": ", ".join(scheme), "Decoder": ", ".join(decoder)}


def _performance(cell: "pd.Series[Any]", limits: Limits) -> dict[str, str]:
    """Results up to format 4 do not say what a batch and its pools are."""
    sizes = [
        f"{cell[name]:,.0f}" if name in cell else "" for name in ("batch_items", "batch_pools")
    ]
    missed = beside_limit(cell["fn_rate"], limits.epsilon)
    ppv = beside_limit(cell["ppv"], limits.values.get("ppv"))
    return dict(zip(_PERFORMANCE, (*sizes, _cost(cell["efficiency"]), missed, ppv), strict=True))


def _comparison(results: Results, shown: Sequence[Setting], with_methods: bool) -> Iterator[Block]:
    """The methods, if the answer shows only some, and the two-round baselines for this assay."""
    middle = shown[len(shown) // 2]
    ps = evenly_spaced(sorted({setting.p for setting in shown}), _MOST_P_COMPARED)
    settings = {f"p = {given_percent(p)}": middle._replace(p=p) for p in ps}
    rows, heading = [], "For comparison, in tests per item:"
    if with_methods:
        fixed = middle.values(results)
        where = _at({name: fixed[name] for name in fixed if name != "p"})
        is_cut = len(results.methods) > _MOST_COMPARED
        which = f"the first {_MOST_COMPARED} methods" if is_cut else "each method"
        heading = f"The fewest tests per item of {which}{where}:"
        optima = {name: one.rows_of(results.chosen, results) for name, one in settings.items()}
        for method in results.methods[:_MOST_COMPARED]:
            costs = {name: _cost_of(method.rows_of(optima[name])) for name in settings}
            rows.append({"Method": method.name} | costs)
    if results.study.ideal_assay:
        ideal = results.baselines.pivot_table("efficiency", "p", "method")
        for baseline, title in {"dorfman": "Dorfman", "mezard": "Mézard"}.items():
            costs = {name: _cost(ideal[baseline][one.p]) for name, one in settings.items()}
            rows.append({"Method": f"{title}, two rounds, ideal assay"} | costs)
    if rows:
        yield heading
        yield table_of(rows)
    if results.study.ideal_assay and with_methods:
        yield "The last two rows are the usual baselines, and not methods of this study."
    elif not (results.study.ideal_assay or "dorfman" in results.schemes):
        yield _dorfman_with_this_assay(results)


def _dorfman_with_this_assay(results: Results) -> str:
    noisy = results.baselines[results.baselines["method"] == "dorfman_noisy"]
    costs = " to ".join(dict.fromkeys(map(_cost, noisy["efficiency"].agg(["min", "max"]))))
    missed = " to ".join(dict.fromkeys(map(percent, noisy["fn_rate"].agg(["min", "max"]))))
    return (
        f"For comparison, Dorfman's two rounds take {costs} tests per item with this assay and "
        f"miss {missed} of positives, at the pool size that is best for error-free tests."
    )


def _cost_of(optima: pd.DataFrame) -> str:
    if optima["feasible"].any():
        return _cost(optima["efficiency"].min())
    return "undecided" if optima["efficiency_undecided"].notna().any() else "no design"


def _cost(efficiency: float) -> str:
    return f"{efficiency:#.3g}"


def _method(results: Results, has_choice: bool) -> Iterator[str]:
    cells = counted(len(results.rates), "cell", "cells")
    fewest, most = results.rates["replicates"].agg(["min", "max"])
    replicates = counted(most, "replicate", "replicates")
    replicates = replicates if fewest == most else f"{fewest:,} to {replicates}"
    budgets = results.chosen.reindex(columns=["budget"])["budget"]
    if results.study.is_searched and (budgets == 0).all():
        how = f"searched by formula, and simulated {cells} of {replicates}"
    else:
        how = f"simulated {cells} of {replicates}"
    yield f"The study “{results.study.name}” {how}."
    if results.study.is_searched and len(results.schemes) == 1:
        yield f"It searched only the scheme {results.schemes[0]}."
    rule, found = results.study.shown_rule, results.chosen[results.chosen["feasible"]]
    if len(found) and rule == "certified":
        yield guarantee_sentence(results.study, found["meets_limits"].fillna(False).tolist())
    elif len(found) and has_choice:
        yield _CHOSEN[rule]


def _rest(results: Results, shown: Sequence[Setting], details: str) -> str:
    study, path = results.study, results.folder / table_name(details)
    seen, total = len({(one.model, one.p) for one in shown}), len(study.models) * len(study.grid.p)
    if details == "optimal":
        seen, total = len(shown), total * len(study.limits.pairs)
    if seen < total:
        what = "combinations of setting and limits" if details == "optimal" else "settings"
        return f"This summary shows {seen:,} of {total:,} {what}. All are in {path}"
    return f"Details: {path}"


def _fixed_and_varied(
    results: Results, settings: Sequence[Setting]
) -> tuple[dict[str, str], list[str]]:
    """The values that all the settings share, and the names of the others."""
    values = [setting.values(results) for setting in settings]
    varied = [name for name in values[0] if len({one[name] for one in values}) > 1]
    return {name: value for name, value in values[0].items() if name not in varied}, varied


def _at(values: Mapping[str, str]) -> str:
    equations = []
    for name, value in values.items():
        # In group testing, K would be taken for the number of positives.
        unit = "" if name != "K" else " load level" if value == "1" else " load levels"
        equations.append(f"{name} = {value}{unit}")
    return f" at {joined(equations)}" if equations else ""
