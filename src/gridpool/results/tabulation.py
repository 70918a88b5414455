"""The way from what a study's jobs have stored to its tables."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import pandas as pd

from gridpool.analysis.claims import claims_table
from gridpool.analysis.jobs import Jobs
from gridpool.analysis.league import league_table, well_simulated
from gridpool.analysis.optima import read_answers
from gridpool.analysis.rates import baselines_table, classes_table, rates_table
from gridpool.analysis.selection import Selection
from gridpool.analysis.sensitivity import Histograms, sensitivity_table, with_certified_counts
from gridpool.results.outline import Outline
from gridpool.simulation.counts import CellCounts, Counts
from gridpool.study.by_risk import counts_of
from gridpool.study.catalogue import Catalogue
from gridpool.study.schema import Study
from gridpool.study.variants import Row

#: By their names. Their columns are named as `Columns` describes.
Tables = dict[str, pd.DataFrame]
#: Given the name of a folder, what the jobs that write there have stored, in the order of `Jobs`.
Bodies = Callable[[str], list[Any]]


class Stored(NamedTuple):
    """A study, and what its jobs have stored."""

    study: Study
    catalogue: Catalogue
    outline: Outline
    bodies: Bodies


def rate_tables(stored: Stored) -> tuple[Tables, Histograms]:
    """The tables that come straight from counts, and the counts by Ct of each row of rates.csv."""
    cells, columns = _Cells(stored), stored.outline.columns
    rates = rates_table(cells.rows, cells.counts, columns)
    rivals = [row for body in stored.bodies("baselines") for row in body]
    tables = {"rates": rates, "baselines": baselines_table(stored.study, rivals, columns)}
    if "classes" in stored.outline.tables:
        tables["classes"] = classes_table(rates, cells.rows, cells.counts, columns)
    return tables, cells.counts.histograms


def optimum_tables(stored: Stored, earlier: Tables, by_ct: Callable[[], Histograms]) -> Tables:
    """The tables that depend on the limits. `earlier` has those of `rate_tables`, as read back."""
    study, columns, rates = stored.study, stored.outline.columns, earlier["rates"]
    cells = _Cells(stored)
    answers = read_answers(cells.answers, cells.rows)
    selection = Selection(rates, cells.rows, columns, study.is_searched)
    optimal = selection.table(study.limits.each, answers)
    chosen = optimal.pop("rates_row")
    tables = {
        "optimal": optimal,
        "claims": claims_table(rates, optimal, earlier["baselines"], study),
        "league": league_table(well_simulated(rates, columns), study.limits, columns),
    }
    if "sensitivity" in stored.outline.tables:
        counts = with_certified_counts(by_ct(), cells.rows, answers)
        tables["sensitivity"] = sensitivity_table(rates, counts, chosen, study.limits, columns)
    return tables


class _Cells:
    """The rows of rates.csv and what is known of them, whether they were listed or searched."""

    def __init__(self, stored: Stored) -> None:
        self._stored = stored
        self._searches = stored.bodies("searches")

    @cached_property
    def rows(self) -> list[Row]:
        study, catalogue = self._stored.study, self._stored.catalogue
        if not self._searches:
            return catalogue.rows()
        searches = zip(Jobs(study, catalogue).searches, self._searches, strict=True)
        return [row for job, body in searches for row in job.task.rows(body["designs"])]

    @cached_property
    def counts(self) -> Counts:
        if self._searches:
            return Counts.joined([Counts.from_json(body["counts"]) for body in self._searches])
        counts = counts_of(self.rows, CellCounts.from_bodies(self._stored.bodies("shards")))
        if any(counts.replicates != self._stored.study.replicates):
            raise RuntimeError("The shards do not add up to the study.")
        return counts

    @property
    def answers(self) -> list[dict[str, Any]]:
        lists = [body["answers"] for body in self._searches] or self._stored.bodies("races")
        return [answer for answers in lists for answer in answers]
