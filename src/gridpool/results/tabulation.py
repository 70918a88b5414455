"""The assembly of a study's tables from what its jobs have stored, or give in memory."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gridpool.analysis.claims.table import claims_table
from gridpool.analysis.measures.differences import differences_table
from gridpool.analysis.measures.rates import baselines_table, classes_table, rates_table
from gridpool.analysis.measures.tables import as_read_back
from gridpool.analysis.optima.jobs import FOLDERS, Job, Jobs, baseline_tasks
from gridpool.analysis.optima.selection import Selection
from gridpool.analysis.optima.tasks import read_answers, searched_counts, with_stricter_winners
from gridpool.analysis.optima.views import (
    SCENARIO_COLUMNS,
    Histograms,
    league_table,
    scenario_rates,
    scenarios_table,
    sensitivity_table,
    with_certified_counts,
)
from gridpool.results.finished import Results
from gridpool.results.outline import Outline, outline_of
from gridpool.simulation.counts import CellCounts, Counts
from gridpool.study.by_risk import counts_of
from gridpool.study.catalogue import Catalogue, catalogue_of
from gridpool.study.preflight import preflight
from gridpool.study.rows import Row
from gridpool.study.scenarios import Scenario
from gridpool.study.schema import Study

#: By their names. Their columns are named as `Columns` describes.
Tables = dict[str, pd.DataFrame]
#: Given the name of a folder, what the jobs that write there have stored, in the order of `Jobs`.
Bodies = Callable[[str], list[Any]]


class Stored(NamedTuple):
    """The input from which tables are made: a study, and access to what its jobs have stored."""

    study: Study
    catalogue: Catalogue
    outline: Outline
    bodies: Bodies


def rate_tables(stored: Stored) -> tuple[Tables, Histograms]:
    """The tables that come straight from counts, and the counts by Ct of each row of rates.csv."""
    cells, columns = _Simulated(stored), stored.outline.columns
    counts = cells.counts()
    rates = rates_table(cells.rows, counts, columns, stored.study.costs)
    by_formula = [] if stored.study.replicates else [*baseline_tasks(stored.study)]
    bodies = [*stored.bodies("baselines"), *(task.run() for task in by_formula)]
    rivals = [row for body in bodies for row in body]
    tables = {"rates": rates, "baselines": baselines_table(stored.study, rivals, columns)}
    if "classes" in stored.outline.tables:
        tables["classes"] = classes_table(rates, cells.rows, counts, columns)
    if "differences" in stored.outline.tables:
        paired = differences_table(stored.study, stored.catalogue, cells.rows, counts, columns)
        tables["differences"] = paired
    return tables, counts.histograms


def optimum_tables(stored: Stored, earlier: Tables, by_ct: Callable[[], Histograms]) -> Tables:
    """The tables that depend on the limits. `earlier` has those of `rate_tables`, as read back."""
    study, columns, rates = stored.study, stored.outline.columns, earlier["rates"]
    cells, limits = _Simulated(stored), study.limits.each
    answers = with_stricter_winners(
        read_answers(cells.answers, cells.rows, study.models, limits[0])
    )
    in_scenarios = {
        scenario: scenario_rates(scenario, cells.rows, cells.counts(scenario), columns, study.costs)
        for scenario in (study.required_scenarios if study.is_searched else study.scenarios)
    }
    required = [in_scenarios[scenario] for scenario in study.required_scenarios]
    selection = Selection(rates, cells.rows, columns, study.costs, study.is_searched, required)
    optimal = selection.table(limits, answers)
    chosen = optimal.pop("rates_row")
    tables = {"optimal": optimal, "league": league_table(rates, study.limits, columns)}
    if "claims" in stored.outline.tables:
        tables["claims"] = claims_table(rates, optimal, earlier["baselines"], study)
    if "sensitivity" in stored.outline.tables:
        counts = with_certified_counts(by_ct(), cells.rows, answers)
        tables["sensitivity"] = sensitivity_table(rates, counts, chosen, study.limits, columns)
    if study.scenarios:
        further = [CellCounts.from_json(body) for body in stored.bodies("scenarios") if body]
        every_cell = {} if study.is_searched else in_scenarios
        tables["scenarios"] = scenarios_table(study, every_cell, answers, further, columns)
        tables["scenarios"] = tables["scenarios"].reindex(columns=[*rates, *SCENARIO_COLUMNS])
    return tables


class _Simulated:
    """The rows of rates.csv and what is known of them, whether they were listed or searched."""

    def __init__(self, stored: Stored) -> None:
        self._stored, self._study = stored, stored.study
        self._searches = stored.bodies("searches")
        #: Each row's place among those of all the searches.
        self._places: list[int] = []
        self.rows = self._searched_rows() if self._searches else stored.catalogue.rows()

    def _searched_rows(self) -> list[Row]:
        """The searches of one method under several limits may meet. The longest run is kept."""
        jobs = Jobs(self._study, self._stored.catalogue).searches
        rows: list[Row] = []
        replicates: list[int] = []
        for job, body in zip(jobs, self._searches, strict=True):
            rows += job.task.rows(body)
            replicates += body["counts"][0]["replicates"] if body["counts"] else []
        longest: dict[object, int] = {}
        for at, row in enumerate(rows):
            key = row.method, row.key
            if replicates[at] > replicates[longest.setdefault(key, at)]:
                longest[key] = at
        self._places = list(longest.values())
        return [rows[at] for at in self._places]

    def counts(self, scenario: Scenario | None = None) -> Counts:
        """Those of the rows, in their own settings or in a scenario."""
        if self._searches:
            setting = self._study.required_scenarios.index(scenario) + 1 if scenario else 0
            stored = [body["counts"][setting] for body in self._searches if body["counts"]]
            return Counts.joined([*map(searched_counts, stored)]).take(self._places)
        rows = [*map(scenario.of, self.rows)] if scenario else self.rows
        counts = counts_of(rows, self._of_shards)
        if any(counts.replicates != self._study.replicates):
            raise RuntimeError("The shards do not add up to the study.")
        return counts

    @cached_property
    def _of_shards(self) -> CellCounts:
        return CellCounts.from_bodies(self._stored.bodies("shards"))

    @property
    def answers(self) -> list[dict[str, Any]]:
        bodies = self._searches or self._stored.bodies("races")
        return [answer for body in bodies for answer in body["answers"]]


def tables_of(
    study: Study,
    workers: int = 1,
    progress: Callable[[float], None] = lambda share: None,
    with_baselines: bool = True,
    weight: Callable[[Job], float] = lambda job: 1.0,
) -> Results:
    """Runs the jobs that the pipeline would run, and gives the tables that it would write.

    `progress` is told what share of the work is done, with each job counted by its `weight`. The
    optima do not depend on the baselines, whose table is otherwise left empty.
    """
    catalogue = catalogue_of(study)
    preflight(study, catalogue)
    outline = outline_of(study, catalogue)
    jobs, bodies = Jobs(study, catalogue), dict[int, Any]()
    if not with_baselines:
        jobs.baselines = []

    def stored_by(several: Sequence[Job]) -> Stored:
        by_folder = defaultdict(list)
        for job in several:
            by_folder[FOLDERS[job.rule]].append(bodies[id(job)])
        return Stored(study, catalogue, outline, by_folder.__getitem__)

    def tell(done: float, own: float, share: float) -> None:
        progress(min(1.0, (done + own * share) / total))

    weights = [weight(job) for job in jobs]
    done, total = 0.0, sum(weights)
    for job, own in zip(jobs, weights, strict=True):
        bodies[id(job)] = _run(job, stored_by(job.needs).bodies, workers, partial(tell, done, own))
        tell(done, own, 1)
        done += own

    def read_back(tables: Tables) -> Tables:
        return {name: as_read_back(name, table, outline.columns) for name, table in tables.items()}

    rates, by_ct = rate_tables(stored_by(jobs.for_rates))
    rates = read_back(rates)
    optima = read_back(optimum_tables(stored_by(jobs.for_optima), rates, lambda: by_ct))
    return Results(study, outline, Path("results") / study.name, rates | optima)


def _run(job: Job, bodies: Bodies, workers: int, progress: Callable[[float], None]) -> Any:
    """What the script of its rule would store."""
    match job.rule:
        case "simulate_shard":
            return job.task.run(workers).as_json()
        case "search_optima":
            return job.task.run(workers, progress=progress)
        case "certify_optima":
            return job.task.run(CellCounts.from_bodies(bodies("shards")), workers)
        case "simulate_scenario":
            return job.task.run(bodies("searches") or bodies("races"), workers)
    return job.task.run()
