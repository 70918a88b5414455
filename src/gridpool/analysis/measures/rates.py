"""The tables that come straight from counts, and how their rates stand against the limits."""

from collections.abc import Sequence
from functools import cache, lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridpool.analysis.measures.cells import Cells, measured
from gridpool.analysis.measures.confidence import CONFIDENCE, clumps_of, widened
from gridpool.analysis.measures.formulas import EXACT, Formulas
from gridpool.analysis.measures.intervals import INTERVAL_COLUMNS, error_interval, interval_columns
from gridpool.analysis.measures.tables import prevalence_of
from gridpool.model.arrays import Array
from gridpool.model.parts import Demands
from gridpool.simulation.counts import Counts
from gridpool.study.columns import METHOD, Columns
from gridpool.study.limits import Costs, ErrorRates, Limits
from gridpool.study.rows import Row, abilities_of_population
from gridpool.study.schema import Study
from gridpool.study.sizes import demands_of
from gridpool.theory.optima import CLASSICAL, BestSizes

_BASELINE_COLUMNS = [
    "method", "p", "efficiency", "efficiency_se", "efficiency_exact", "pool_size", "pools_per_item",
    "assay",
]  # fmt: skip


#: The columns that say what a design asks of a laboratory. `rounds` is counted instead.
DEMANDS = [name for name in Demands._fields if name != "rounds"]


def rates_table(
    rows: Sequence[Row], counts: Counts | None, columns: Columns, costs: Costs = Costs()
) -> pd.DataFrame:
    """The table rates.csv for any rows: from their counts, or by formula if none were simulated."""
    cells, formulas = Cells.of(rows, counts, costs), Formulas(costs)
    if cells.are_counted:
        added = {"replicates": cells.replicates.astype(int), "rounds": cells.rounds.astype(int)}
    else:
        rounds = np.array([*map(formulas.rounds, rows)])
        added = {"replicates": np.zeros(len(rows), int), "rounds": rounds}
    added |= measured(cells) | formulas.columns(rows) | _demands(rows) | interval_columns(cells)
    table = pd.concat([cells_table(rows, columns), pd.DataFrame(added)], axis=1)
    return table if cells.are_counted else with_exact_values(table)


def with_exact_values(table: pd.DataFrame, keep_simulated: bool = True) -> pd.DataFrame:
    """A table of rates, with the exact values in place of the simulated ones wherever it has them.

    An exact value has no standard error, and is both ends of its interval. A measure that has no
    formula, such as the success rate, stays as it was simulated, or else is left empty.
    """
    prevalence, items = prevalence_of(table), table["items"].to_numpy(float, na_value=np.nan)
    given = table.reindex(columns=[f"{name}_exact" for name in EXACT]).to_numpy(float)
    values: dict[str, Any] = dict(zip(EXACT, given.T, strict=True))
    fn, fp = values["fn"], values["fp"]
    cells = Cells(items, prevalence, None, values | {"fn_rate": fn, "fp_rate": fp})
    cells.known |= {"fn_mean": fn * cells.positives, "fp_mean": fp * cells.negatives}
    cells.known |= {"fn_upper": fn, "fp_upper": fp}
    cells.known |= {f"{stem}_se": 0 * value for stem, value in values.items()}
    exact = dict.fromkeys(INTERVAL_COLUMNS, np.nan) | measured(cells)
    values |= {"ppv": exact["ppv"], "npv": exact["npv"]}
    exact |= {f"{stem}_{end}": values[stem] for stem in values for end in ("low", "high")}
    replaced = {}
    for name in exact.keys() & set(table):
        is_kept = np.isnan(fn) | (keep_simulated & np.isnan(exact[name]))
        replaced[name] = np.where(
            is_kept, table[name].to_numpy(float, na_value=np.nan), exact[name]
        )
    return table.assign(**replaced)


def _demands(rows: Sequence[Row]) -> dict[str, Array]:
    of_rows = np.array([row.scheme.demands or demands_of(row) for row in rows])
    return dict(zip(DEMANDS, of_rows.T, strict=False))


def cells_table(rows: Sequence[Row], columns: Columns) -> pd.DataFrame:
    """The columns that say which cell each row is."""

    def columns_of(choices: list[Any], names: list[str]) -> pd.DataFrame:
        """Many rows share each variant or model, which is therefore looked at only once."""
        place = {choice: at for at, choice in enumerate(dict.fromkeys(choices))}
        distinct = pd.DataFrame([one.columns if one else {} for one in place], columns=names)
        picked = distinct.astype(float).iloc[[place[choice] for choice in choices]]
        return picked.reset_index(drop=True)

    parts = [
        pd.DataFrame([row.method for row in rows], columns=METHOD),
        pd.Series([row.p for row in rows], name="p"),
        columns_of([row.model for row in rows], columns.model),
        columns_of([row.scheme for row in rows], columns.design),
        columns_of([row.decoder for row in rows], columns.decoder),
    ]
    table = pd.concat(parts, axis=1)
    # A user's scheme need not have an n or an L.
    whole = [size for size in ("n", "L", "items") if (table[size] % 1 == 0).all()]
    return table.astype(dict.fromkeys(whole, int))


def classes_table(
    rates: pd.DataFrame, rows: Sequence[Row], counts: Counts, columns: Columns
) -> pd.DataFrame:
    """Each cell's error rates within each risk class."""
    cells = rates[[*METHOD, *columns.design, *columns.setting, *columns.decoder, "replicates"]]
    classes = [abilities_of_population(row.model.parts.population).risk_classes for row in rows]
    # Which class the positives of an unseen outbreak would be in is not known.
    tables, clumps = [], clumps_of(rows)._replace(has_outbreaks=False)
    for number in range(len(classes[0])):
        share, relative_risk = np.array([of_row[number] for of_row in classes]).T
        prevalence = rates["p"].to_numpy() * relative_risk
        items = share * rates["items"].to_numpy()
        for at, row in enumerate(rows):
            if row.scheme.classes:  # then the number is fixed, and not only expected
                items[at] = row.scheme.classes[number].items
        added = {"class": number + 1, "class_share": share, "class_prevalence": prevalence}
        for error, at_risk in (("fn", prevalence * items), ("fp", (1 - prevalence) * items)):
            moments = counts.moments(f"{error}_by_class")
            added[f"{error}_rate"] = moments.mean[:, number] / at_risk
            added[f"{error}_se"] = moments.standard_error[:, number] / at_risk
        of_class = Cells(items, prevalence, _of_class(counts, number), {}, clumps)
        for error in ("fn", "fp"):
            added[f"{error}_low"], added[f"{error}_high"] = error_interval(of_class, error)
        tables.append(cells.assign(**added))
    return pd.concat(tables).sort_index(kind="stable")


def _of_class(counts: Counts, number: int) -> Counts:
    sums, squares = (
        {error: totals[f"{error}_by_class"][:, number] for error in ("fn", "fp")}
        for totals in (counts.sums, counts.squares)
    )
    return Counts(counts.replicates, counts.rounds, sums, squares, {}, {})


def baselines_table(study: Study, rows: Sequence[dict[str, Any]], columns: Columns) -> pd.DataFrame:
    """From the rows that the baseline jobs stored."""
    models = {model.parts.id: model for model in study.models}
    noisy = [row for row in rows if "model" in row]
    for row in noisy:
        row |= models[row["model"]].columns | {"assay": study.assay.label}
    if not study.costs.counts_only_tests:
        rows = [_cheapest_rival(row, study.costs) for row in rows]
    further = [*columns.model, "fn_rate", "fp_rate", "fn_se", "fp_se"] if noisy else []
    table = pd.DataFrame(rows).reindex(columns=_BASELINE_COLUMNS + further)
    return with_rivals_costs(table.sort_values(["method", "p"], kind="stable"), study.costs)


def _cheapest_rival(row: dict[str, Any], costs: Costs) -> dict[str, Any]:
    """The jobs know no prices. Where those favour other sizes, the formula alone gives the row."""
    best = CLASSICAL[row["method"]](row["p"], costs.of) if row["method"] in CLASSICAL else None
    if best is None or best[1:] == (row["pool_size"], row["pools_per_item"]):
        return row
    return row | best._asdict() | {"efficiency_exact": best.efficiency, "efficiency_se": np.nan}


def with_rivals_costs(baselines: pd.DataFrame, costs: Costs) -> pd.DataFrame:
    """Each rival has one round of pools, and then single retests."""
    sizes: Any = baselines["pool_size"], baselines["pools_per_item"]
    values: Any = baselines["efficiency"], baselines["efficiency_exact"]
    (efficiency, transfers, mean_rounds), exact = (BestSizes(one, *sizes).amounts for one in values)
    return baselines.assign(
        transfers=transfers,
        mean_rounds=mean_rounds,
        cost=costs.of(efficiency, transfers, mean_rounds),
        cost_se=costs.of_a_retest * baselines["efficiency_se"],
        cost_exact=costs.of(*exact),
    )


class Judged(NamedTuple):
    """The names of the columns of rates.csv that one rule of selection judges designs by."""

    fn: str
    fp: str
    efficiency: str
    cost: str


JUDGED_BY = {
    "estimate": Judged("fn_rate", "fp_rate", "efficiency", "cost"),
    "confident": Judged("fn_upper", "fp_upper", "efficiency", "cost"),
    "exact": Judged("fn_exact", "fp_exact", "efficiency_exact", "cost_exact"),
}
#: In place of a rule, this judges by one-sided lower confidence limits. A cell that exceeds a limit
#: even so is ruled out.
AT_BEST = "at best"


class Ratings:
    """The error rates of some cells, for judging whether and by how much they meet the limits.

    It holds the rates in the cells' own setting and in each required scenario.

    Every result is an array with a value for each cell.
    """

    def __init__(self, own: pd.DataFrame, required: Sequence[pd.DataFrame] = ()) -> None:
        """The tables have the columns of rates.csv, and the same cells in the same order."""
        self._tables = [own, *required]
        self._prevalences = [prevalence_of(table) for table in self._tables]
        self._rates, self.shares = cache(self._rates_by), lru_cache(8)(self._shares)
        self.share = lru_cache(64)(self._share)
        self.meet, self.are_known = lru_cache(64)(self._meet), cache(self._are_known)

    def _shares(self, limits: Limits, rule: str = "estimate") -> dict[str, Array]:
        """The share of each limit that is taken up, in the setting where that is largest."""
        of_each = [limits.shares(rates) for rates in self._rates(rule)]
        worst = {key: reduce(np.maximum, [one[key] for one in of_each]) for key in of_each[0]}
        return worst | limits.size_shares(self._tables[0])

    def _share(self, limits: Limits, rule: str = "estimate") -> Array:
        """That of the limit on errors which is nearest, or furthest exceeded.

        It is infinite for a design that is too large, and NaN if a rate is unknown.
        """
        shares = self.shares(limits, rule)
        share = reduce(np.maximum, [shares[kind.key] for kind in limits.on_rates])
        for kind in limits.on_sizes:
            share = np.where(shares[kind.key] < 1, share, np.inf)
        return share

    def _meet(self, limits: Limits, rule: str = "estimate", but: str = "") -> Array:
        """Whether every limit is met, other than the one with the key `but`."""
        shares = self.shares(limits, rule)
        return np.all([share < 1 for key, share in shares.items() if key != but], axis=0)

    def _are_known(self, rule: str) -> Array:
        """Whether the rule can judge each cell. Only the exact rule needs no replicates."""
        are_known = ~np.any([np.isnan(rates.fn) for rates in self._rates(rule)], axis=0)
        is_simulated = self._tables[0].get("replicates", 1) != 0
        return are_known if rule == "exact" else are_known & np.asarray(is_simulated)

    def _rates_by(self, rule: str) -> list[ErrorRates]:
        both = zip(self._tables, self._prevalences, strict=True)
        return [ErrorRates(*_judged_rates(table, rule), prevalence) for table, prevalence in both]


def error_rates(table: pd.DataFrame, rule: str = "estimate") -> ErrorRates:
    """Those that a rule goes by, for each row of a table."""
    return ErrorRates(*_judged_rates(table, rule), prevalence_of(table))


def _judged_rates(table: pd.DataFrame, rule: str) -> tuple[Array, Array]:
    def numbers(column: str) -> Array:
        return table[column].to_numpy(float, na_value=np.nan)

    if rule != AT_BEST:
        judged = JUDGED_BY[rule]
        return numbers(judged.fn), numbers(judged.fp)

    from scipy.special import ndtri

    replicates = numbers("replicates")
    margin = np.where(replicates == 0, 0, widened(ndtri(CONFIDENCE), replicates))
    fn, fp = (numbers(f"{error}_rate") - margin * numbers(f"{error}_se") for error in ("fn", "fp"))
    return np.fmax(fn, 0), np.fmax(fp, 0)
