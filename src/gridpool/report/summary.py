"""The summary that a finished run prints.

It has one table of the answers, and then the doubts, the assumptions, the guarantee and the files.
For a study of one setting and a handful of methods, all that fits in 25 lines.
"""

from collections.abc import Iterator, Mapping, Sequence
from string import ascii_uppercase

import pandas as pd

from gridpool.analysis.claims.verdicts import FAILS, HOLDS, MIXED, TOO_LITTLE
from gridpool.analysis.measures.cells import MEASURES
from gridpool.analysis.measures.differences import pools_for_success
from gridpool.analysis.measures.intervals import standardised
from gridpool.analysis.optima.selection import FOUND, UNDECIDED
from gridpool.report import doubts
from gridpool.report.answers import (
    Record,
    answers,
    answers_in_scenarios,
    cost_in_words,
    has_choice,
    is_priced,
    method_in_words,
    method_of,
    parameters,
    prices,
)
from gridpool.report.parts import model_sentences
from gridpool.report.prose import (
    Block,
    Table,
    as_text,
    cost,
    counted,
    given_percent,
    joined,
    number,
    percent,
    span,
    table_of,
    what_designs_do,
)
from gridpool.results.finished import Results, evenly_spaced
from gridpool.results.folder import METHODS, table_name
from gridpool.study.columns import METHOD
from gridpool.study.rows import Model
from gridpool.theory.optima import CLASSICAL

#: Lines. The last two paragraphs become one if that makes the summary as short as this.
_SHORT = 25
#: The table shows fewer settings if it would be longer, but always has every method.
_MOST_ROWS, _MOST_SETTINGS = 24, 18
_MOST_P, _MOST_SCENARIOS, _MOST_SWEPT = 5, 3, 8
#: If an undecided design would save more than this share of a cost, the table itself says so.
_LARGE_SAVING = 0.1
#: The columns of a study that sets prices. All are for each item.
_PRICED = {
    "cost": "Cost",
    "efficiency": "Tests",
    "transfers": "Transfers",
    "mean_rounds": "Mean rounds",
}
_LESS_AND_MORE = {
    "fn": ("fewer misses", "more misses"),
    "fp": ("fewer false positives", "more false positives"),
    "success": ("a lower success rate", "a higher success rate"),
    "cost": ("a lower cost", "a higher cost"),
}
#: Standard errors that no cell of an unedited model is from its exact rate.
_FAR = 7


def summary(results: Results) -> str:
    return as_text(summary_blocks(results))


def summary_blocks(results: Results) -> list[Block]:
    """A sentence that introduces the table, the table, and the paragraphs that follow it."""
    study = results.study
    assumed = [*model_sentences(study), doubts.decoder_is_told(results, results.columns.header)]
    if swept := _sweep(results):
        heading, table = swept
        paragraphs = [
            [*_against_the_reference(results)],
            assumed,
            [*_checks(results), _files(results, "rates")],
        ]
    else:
        rows = _rows_shown(results)
        scenarios = _scenarios_shown(results, rows)
        heading, table = _heading(results, rows), _table(results, rows, scenarios)
        are_exact = doubts.meet_exactly(results)
        guarantee = (
            doubts.guarantee(study, are_exact) if are_exact and results.has_guarantee else ""
        )
        paragraphs = [
            [*_on_the_table(results, rows, scenarios), *doubts.about_study(results)],
            [*_against_the_reference(results)],
            [*assumed, *_baselines(results, rows)],
            [guarantee, *_checks(results), _files(results, "optimal")],
        ]
    texts = [" ".join(filter(None, sentences)) for sentences in paragraphs if sentences]
    tables: list[Block] = [heading, table, *_pools_needed(results)]
    usual: list[Block] = [*tables, *texts]
    compact: list[Block] = [*tables, *texts[:-2], " ".join(texts[-2:])]
    return next((one for one in (usual, compact) if as_text(one).count("\n") <= _SHORT), usual)


def _settings_shown(results: Results) -> tuple[Sequence[Model], Sequence[float], Sequence[float]]:
    """The models, p and ε. A large study gives up models first, then values of ε, then of p."""
    study = results.study
    room = max(1, min(_MOST_SETTINGS, _MOST_ROWS // len(results.methods)))
    if len(study.models) * len(study.grid.p) * len(study.limits.epsilon) <= room:
        return study.models, study.grid.p, study.limits.epsilon
    ps = evenly_spaced(study.grid.p, min(_MOST_P, room))
    epsilons = evenly_spaced(study.limits.epsilon, room // len(ps))
    models = evenly_spaced(results.models, room // (len(ps) * len(epsilons)))
    return models if models[1:] else [results.typical_model], ps, epsilons


def _rows_shown(results: Results) -> pd.DataFrame:
    """Each method's answer in the settings shown, and the designs elsewhere that exceed a limit.

    The cheapest of a setting comes first, and of equally cheap ones that furthest inside the
    limits.
    """
    models, ps, epsilons = _settings_shown(results)
    rows = answers(results)
    of_models = pd.concat(results.of_model(rows, model) for model in models)
    is_shown = rows.index.isin(of_models.index) & rows["p"].isin(ps)
    is_shown &= rows["epsilon"].isin(epsilons)
    exceeds = doubts.exceed_a_limit(rows)
    rows = rows[is_shown | exceeds if exceeds.sum() <= _MOST_ROWS else is_shown]
    share = doubts.shares_of_limits(results, rows, "estimate").max(axis=1)
    order = [*results.varying, "p", "epsilon", "lacks", "cost", "share", *METHOD]
    return rows.assign(lacks=~rows["feasible"], share=share).sort_values(order)


def _scenarios_shown(results: Results, rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of scenarios.csv for these answers. The worst few scenarios have a `letter`."""
    if not results.study.scenarios:
        return pd.DataFrame(columns=["optimum", "scenario", "letter", "fn_rate"])
    found = answers_in_scenarios(results)
    found = found[found["optimum"].isin(rows.index)]
    worst = found.groupby("scenario")["fn_rate"].max().nlargest(_MOST_SCENARIOS)
    names = [one.name for one in results.study.scenarios if one.name in worst]
    letters = dict(zip(names, ascii_uppercase, strict=False))
    return found.assign(letter=found["scenario"].map(letters))


def _setting(results: Results, row: Record) -> dict[str, str]:
    """As a reader sees its values, by name. A parameter that the study keeps fixed is left out."""
    values = {results.columns.header(name): number(row[name]) for name in results.varying}
    return values | {"p": given_percent(row["p"])}


def _fixed_and_varied(results: Results, rows: pd.DataFrame) -> tuple[dict[str, str], list[str]]:
    """The values of the setting that all the rows share, and the names of the others."""
    values = [_setting(results, row) for _, row in rows.iterrows()]
    varied = [name for name in values[0] if len({one[name] for one in values}) > 1]
    return {name: value for name, value in values[0].items() if name not in varied}, varied


def _at(values: Mapping[str, str]) -> str:
    equations = []
    for name, value in values.items():
        # In group testing, K would be taken for the number of positives.
        unit = "" if name != "K" else " load level" if value == "1" else " load levels"
        equations.append(f"{name} = {value}{unit}")
    return f" at {joined(equations)}" if equations else ""


def _heading(results: Results, rows: pd.DataFrame) -> str:
    fixed, varied = _fixed_and_varied(results, rows)
    epsilons = rows["epsilon"].unique()
    wanted = what_designs_do(results.limits(epsilons[0]), states_epsilon=len(epsilons) == 1)
    if required := len(results.study.required_scenarios):
        wanted += f", also in {'the' if required == 1 else 'each'} required scenario"
    design = "cheapest design" if has_choice(results) else "only design"
    if results.schemes[1:]:
        subject = f"each method's {design}"
    elif results.decoders[1:]:
        subject = f"each decoder's {design} of the scheme {results.schemes[0]}"
    else:
        decoder = "".join(f" with the decoder {one}" for one in results.decoders)
        subject = f"the {design} of the scheme {results.schemes[0]}{decoder}"
    where = (" in each setting" if varied else "") + _at(fixed)
    heading = f"This is {subject}{where}. It must {wanted}."
    if is_priced(results):
        heading += f" {prices(results)} The cost, tests and transfers below are per item too."
    return heading


def _table(results: Results, rows: pd.DataFrame, scenarios: pd.DataFrame) -> Table:
    _, varied = _fixed_and_varied(results, rows)
    varied += ["ε"] if rows["epsilon"].nunique() > 1 else []
    missed = scenarios.dropna(subset="letter").groupby(["letter", "optimum"])["fn_rate"].first()
    shows_savings = (rows["possible_saving"].round(2) > _LARGE_SAVING).any()
    lines = []
    for index, row in rows.iterrows():
        values = _setting(results, row) | {"ε": given_percent(row["epsilon"])}
        place = {name: values[name] for name in varied}
        name = ", ".join(filter(None, [method_in_words(results, row), *parameters(results, row)]))
        words = ": ".join(filter(None, [name, _verdict(results, row)]))
        line = place | _design(results, row, words)
        if not has_choice(results):
            line["Negatives flagged"] = percent(row["fp_rate"], results.eta)
        if _models_differ(results, rows):
            line["Missed singly"] = _missed_singly(results, row)
        for letter in sorted(set(scenarios["letter"].dropna())):
            rate = missed.get((letter, index))
            line[f"Missed in {letter}"] = "" if rate is None else percent(rate, row["epsilon"])
        if shows_savings and row["possible_saving"] > 0 and not _exceeds(row):
            line["Possible saving"] = percent(row["possible_saving"])
        lines.append(line)
        if _exceeds(row):
            lines.append(place | _exact_optimum(results, row))
    return table_of(lines, varied)


def _design(results: Results, row: Record, words: str) -> dict[str, str]:
    """The cells of the table that describe a design. Those that are not known stay empty."""
    sizes: list[float] = [row["rounds"], row["batch_items"], row["batch_pools"]]
    rounds, batch, pools = ("" if pd.isna(size) else f"{size:,.0f}" for size in sizes)
    amounts = _PRICED if is_priced(results) else {"efficiency": "Tests per item"}
    rates = {title: cost(row[column]) for column, title in amounts.items()} | {
        "Missed": percent(row["fn_rate"], row["epsilon"]),
        "PPV": percent(row["ppv"], results.limits(row["epsilon"]).values.get("ppv")),
    }
    rates = dict.fromkeys(rates, "") if pd.isna(row["efficiency"]) else rates
    return {"Rounds": rounds, "Design": words, "Batch": batch, "Pools": pools} | rates


def _exceeds(row: Record) -> bool:
    return row["feasible"] and pd.notna(row["meets_limits"]) and not row["meets_limits"]


def _verdict(results: Results, row: Record) -> str:
    """What follows the name in a row that has no design within the limits."""
    if _exceeds(row):
        excess = doubts.furthest_past(results, pd.DataFrame([row]), "exact")
        return f"in fact it {excess[1] if excess else 'fails in a required scenario'}"
    if row["status"] == FOUND:
        return ""
    if row["status"] == UNDECIDED:
        return "undecided"
    limits = results.limits(row["epsilon"])
    remedy = doubts.what_to_relax(row["limit_to_relax"], row["relax_to"], limits)
    return f"{'no design' if has_choice(results) else 'fails'}; {remedy}"


def _exact_optimum(results: Results, row: Record) -> dict[str, str]:
    """What the exact rates would choose, in place of a design that passed by chance."""
    optima = method_of(results, row).rows_of(results.optimal.query("rule == 'exact' and feasible"))
    for column in (*results.varying, "p", "epsilon", "eta"):
        optima = optima[optima[column] == row[column]]
    if optima.empty:
        return {"Design": "exact optimum: no design"}
    best = optima.iloc[0]
    return _design(results, best, f"exact optimum: {', '.join(parameters(results, best))}")


def _on_the_table(results: Results, rows: pd.DataFrame, scenarios: pd.DataFrame) -> Iterator[str]:
    """What the table leaves out, and what its further columns mean."""
    study, exceeding = results.study, doubts.exceed_a_limit(results.chosen).sum()
    models, ps, epsilons = map(len, _settings_shown(results))
    shown = models * ps * epsilons
    if shown < (total := len(study.models) * len(study.grid.p) * len(study.limits.pairs)):
        has_all = 0 < exceeding == doubts.exceed_a_limit(rows).sum()
        more = ", and each design that exceeds a limit" if has_all else ""
        yield f"The table shows {shown:,} of {total:,} combinations of setting and limits{more}."
    is_simulated = rows["fn_exact"].isna() & ~rows["feasible"] & rows["efficiency"].notna()
    if study.shown_rule == "certified" and is_simulated.any():
        yield (
            "The rates of a design that did not pass are from the study's first replicates alone, "
            "and may look better than they are."
        )
    if len(scenarios):
        yield from _on_scenarios(results, scenarios)


def _on_scenarios(results: Results, scenarios: pd.DataFrame) -> Iterator[str]:
    every = results.study.scenarios
    letters = scenarios.dropna(subset="letter").groupby("scenario")["letter"].first().sort_values()
    names = joined([f"{letter} (“{name}”)" for name, letter in letters.items()])
    yield (
        f"In {'scenarios' if len(letters) > 1 else 'scenario'} {names}, the truth differs and the "
        "decoder is not told."
    )
    if len(letters) < len(every):
        yield f"Of the {len(every)} scenarios, these have the most misses."
    if optional := [letters[one.name] for one in every if one.name in letters and not one.required]:
        yield f"Designs need not meet the limits in {joined(optional, 'or')}."
    limit = results.limits(results.usual_epsilon).values.get("ppv")
    if limit and scenarios["ppv"].notna().any():
        lowest = scenarios.iloc[scenarios["ppv"].argmin()]
        where = letters.get(lowest["scenario"], f"“{lowest['scenario']}”")
        of = f"for {method_in_words(results, lowest)} " if results.methods[1:] else ""
        yield f"The lowest PPV in a scenario is {percent(lowest['ppv'], limit)}, {of}in {where}."


def _models_differ(results: Results, rows: pd.DataFrame) -> bool:
    return any(rows[column].nunique() > 1 for column in results.varying)


def _baseline(results: Results, method: str) -> pd.DataFrame:
    return results.baselines[results.baselines["method"] == method]


def _missed_singly(results: Results, row: Record) -> str:
    """The share of positives that single tests miss. It is empty under the ideal assay."""
    singly = _baseline(results, "single_noisy")
    if singly.empty:
        return ""
    is_its_model = (singly[results.varying] == row[results.varying]).all(axis=1)
    return percent(singly["fn_rate"][is_its_model].mean())


def _baselines(results: Results, rows: pd.DataFrame) -> Iterator[str]:
    """Single tests and the classical schemes of two rounds, under the study's assay."""
    if missed := _missed_singly(results, rows.iloc[0]):
        if _models_differ(results, rows):
            yield "“Missed singly” is the share of positives that single tests would miss."
        else:
            yield f"Single tests would miss {missed} of positives."
    if results.study.ideal_assay:
        ps = evenly_spaced(sorted(set(rows["p"])), _MOST_P)
        costs = results.baselines.set_index(["method", "p"])["cost_exact"]
        dorfman, mezard = (joined([cost(costs[one, p]) for p in ps]) for one in CLASSICAL)
        at = f"At p = {joined([*map(given_percent, ps)])}, " if ps[1:] else ""
        yield (
            f"{at}Dorfman's scheme {'has' if is_priced(results) else 'takes'} "
            f"{cost_in_words(results, dorfman)} and Mézard's {mezard}, both in two rounds with no "
            "error."
        )
    elif "dorfman" not in results.schemes and len(noisy := _baseline(results, "dorfman_noisy")):
        sizes, missed = span(noisy["pool_size"], number), span(noisy["fn_rate"], percent)
        costs_of_each = cost_in_words(results, span(noisy["cost"], cost))
        yield f"Dorfman's pools of {sizes} would miss {missed} at {costs_of_each}."


def _sweep(results: Results) -> tuple[str, Table] | None:
    """If the designs differ only along the study's first sweep, that is what it asks about."""
    study, columns = results.study, results.columns
    if not study.figures.sweeps or study.certify:
        return None
    x, y = (columns.column(study.figures.sweeps[0][axis]) for axis in ("x", "y"))
    cells = results.of_model(results.rates, results.typical_model)
    cells = cells[cells["p"] == study.grid.p[len(study.grid.p) // 2]]
    if x not in columns.chosen or cells.duplicated([*METHOD, x]).any() or cells[x].nunique() < 2:
        return None
    title = next((one.title for one in MEASURES if one.name == y), columns.header(y))
    sizes = cells["items"].unique()
    size = f", in batches of {sizes.item():,} items" if len(sizes) == 1 else ""
    heading = (
        f"This is each method's {title[0].lower()}{title[1:]}"
        f"{_at(_setting(results, cells.iloc[0]))}{size}. The columns are for these values of "
        f"{columns.header(x)}. {prices(results) if y == 'cost' else ''}"
    ).strip()
    shown = evenly_spaced(sorted(set(cells[x].dropna())), _MOST_SWEPT)
    lines = []
    for method in results.methods:
        measured = method.rows_of(cells).set_index(x)[y].dropna()
        line = {f"{at:g}": f"{measured[at]:.3g}" if at in measured else "–" for at in shown}
        lines.append({"Method": method.name} | line)
    return heading, table_of(lines)


def _against_the_reference(results: Results) -> Iterator[str]:
    """For each other decoder, the cells in which a difference's interval lies wholly beside 0."""
    if not results.study.reference or results.differences.empty:
        return
    evidence = "paired 95% intervals" if results.study.replicates else "exact rates"
    yield f"These are the differences from {results.study.reference}, by {evidence}"
    yield "(differences.csv)."
    for decoder, cells in results.differences.groupby("decoder", sort=False):
        found = []
        for stem, (less, more) in _LESS_AND_MORE.items():
            low, high = (cells[f"{stem}_difference_{end}"] for end in ("low", "high"))
            counts = {less: (high < 0).sum(), more: (low > 0).sum()}
            found += [f"{words} in {count:,}" for words, count in counts.items() if count]
        has = joined(found) or "no clear difference"
        yield f"Of {counted(len(cells), 'cell', 'cells')}, {decoder} has {has}."


def _pools_needed(results: Results) -> list[Block]:
    """A sentence and a table, if the study has a sweep over the number of pools.

    Lists of n and L count only if the study asks about success, or has a reference and one n.
    """
    study = results.study
    is_asked = any(sweep["y"].casefold() == "success_rate" for sweep in study.figures.sweeps or ())
    is_asked |= "schemes.pools" in results.outline.varied
    is_asked |= bool(study.reference) and results.rates["items"].nunique() == 1
    if study.is_searched or not is_asked:
        return []
    needed = pools_for_success(results.rates, results.columns)
    if needed.empty:
        return []
    columns = results.columns
    varied = [name for name in (*columns.setting, *columns.chosen) if name in needed]
    varied = [name for name in varied if name != "schemes.pools" and needed[name].nunique() > 1]
    lines = []
    for _, row in needed.head(_MOST_ROWS).iterrows():
        line = {"Method": method_of(results, row).name}
        line |= {columns.header(n): number(row[n]) if pd.notna(row[n]) else "" for n in varied}
        low, pools, high = (_pools(row, f"pools{end}") for end in ("_low", "", "_high"))
        lines.append(
            line | {"Pools": pools, "95% interval": " to ".join(dict.fromkeys([low, high]))}
        )
    heading = (
        "These are the pools that each method needs for 95% success, which is every call right in "
        "95% of batches. Only the study's numbers of pools were tried. The interval goes by the "
        "ends of the success rate's own."
    )
    if len(lines) < len(needed):
        heading += f" The table shows {len(lines)} of {len(needed):,} sweeps."
    return [heading, table_of(lines)]


def _pools(sweep: Record, column: str) -> str:
    if pd.isna(sweep[column]):
        return f"over {sweep['most_tried']:,.0f}"
    return f"{sweep[column]:,.0f}" + (" or fewer" if sweep[column] == sweep["fewest_tried"] else "")


def _checks(results: Results) -> Iterator[str]:
    """Sentences on how the simulation compares with the formulas, and with the paper."""
    rates = results.rates
    by_error = {error: standardised(rates, error).abs() for error in ("fn", "fp")}
    distances = pd.concat(by_error.values())
    # A cell that happens to see few of its clumps of errors also has too small a standard error.
    seen = {error: rates[f"{error}_rate"] / rates[f"{error}_exact"] for error in by_error}
    if any((z * seen[error].clip(upper=1) ** 0.5).max() > _FAR for error, z in by_error.items()):
        yield (
            "Warning: some simulated rates are far from the exact ones. If the model was edited, "
            "the exact columns, the exact rule and the claims no longer apply."
        )
    elif distances.size > 1:
        yield (
            f"As a check, {distances.size:,} simulated rates lie within {distances.max():.1f} "
            "standard errors of the exact ones."
        )
    if not results.has("claims"):
        return
    verdicts = results.claims["verdict"].value_counts()
    words = {
        HOLDS: ("holds", "hold"),
        MIXED: ("holds in part", "hold in part"),
        FAILS: ("fails", "fail"),
        TOO_LITTLE: ("has too little data", "have too little data"),
    }
    if verdicts.keys().isin([HOLDS, MIXED, FAILS]).any():
        counts = [counted(verdicts[key], *words[key]) for key in words if key in verdicts]
        yield f"Of the paper's claims, {joined(counts)} (claims.csv)."


def _files(results: Results, table: str) -> str:
    return f"See {table_name(table)}, {METHODS} and any figures in {results.folder}."
