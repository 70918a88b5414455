"""The cheapest scheme for each number of rounds, in as many settings as a summary has room for."""

import math
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gridpool.analysis.measures.ratings import error_rates
from gridpool.report.prose import given_percent
from gridpool.results.finished import Results, evenly_spaced
from gridpool.study.columns import METHOD
from gridpool.study.limits import Limits
from gridpool.study.rows import Model

_MOST_ROWS = 18
_MOST_P = 5
_MOST_EPSILONS = 3


class Setting(NamedTuple):
    """One model, prevalence and limit ε, for which the summary names the cheapest schemes."""

    model: Model
    p: float
    epsilon: float

    @classmethod
    def of(cls, optimum: "pd.Series[Any]", results: Results) -> "Setting":
        """That of a row of optimal.csv."""
        models = results.study.models
        for column in results.varying:
            models = [model for model in models if model.columns[column] == optimum[column]]
        return cls(models[0], optimum["p"], optimum["epsilon"])

    def values(self, results: Results) -> dict[str, str]:
        """As a reader sees them, by name. A parameter that the study does not vary is left out."""
        values = {}
        for column in results.varying:
            value = self.model.columns[column]
            values[results.columns.header(column)] = "∞" if math.isinf(value) else f"{value:.12g}"
        return values | {"p": given_percent(self.p), "ε": given_percent(self.epsilon)}

    def rows_of(self, table: pd.DataFrame, results: Results) -> pd.DataFrame:
        rows = results.of_model(table[table["p"] == self.p], self.model)
        return rows[rows["epsilon"] == self.epsilon] if "epsilon" in rows else rows


class Winner(NamedTuple):
    """The cheapest scheme with a given number of rounds in one setting, or why there is none."""

    setting: Setting
    rounds: int
    #: Its row of optimal.csv, or None if no scheme with so many rounds has a design.
    optimum: "pd.Series[Any] | None"
    #: The cost of the cheapest design of any such scheme that was left undecided, or NaN.
    undecided_cost: float
    #: If there is no design: the key of the limit that stands in the way, or `both`.
    limit_to_relax: str = ""
    #: A value of that limit which some design meets.
    relax_to: float = math.nan
    #: The largest budget that certification had for any such scheme, or NaN.
    budget: float = math.nan
    #: If there is no design: the schemes that have so many rounds.
    schemes: Sequence[str] = ()

    @property
    def possible_saving(self) -> float:
        """The share of its cost that an undecided design would save."""
        if self.optimum is None or not self.undecided_cost < self.optimum["efficiency"]:
            return 0
        return 1 - self.undecided_cost / self.optimum["efficiency"]

    @property
    def is_undecided(self) -> bool:
        return self.optimum is None and not math.isnan(self.undecided_cost)


def shown_settings(results: Results) -> list[Setting]:
    """All of a small study's. A larger one gives up models first, then values of ε, then of p."""
    study = results.study
    room = max(1, _MOST_ROWS // _usual_rounds(results).nunique())
    if len(study.models) * len(study.grid.p) * len(study.limits.epsilon) <= room:
        return [Setting(*one) for one in product(study.models, study.grid.p, study.limits.epsilon)]

    ps = evenly_spaced(study.grid.p, min(_MOST_P, room))
    epsilons = evenly_spaced(study.limits.epsilon, min(_MOST_EPSILONS, room // len(ps)))
    models = evenly_spaced(results.models, room // (len(ps) * len(epsilons)))
    models = models if len(models) > 1 else [results.typical_model]
    return [Setting(*one) for one in product(models, ps, epsilons)]


def winners(results: Results, settings: Sequence[Setting]) -> Iterator[Winner]:
    """A method with no design counts under the number of rounds that most of its cells took.

    One that has no cells, as no design of it is small enough, is left out.
    """
    chosen = results.chosen.join(_usual_rounds(results).rename("usual_rounds"), on=METHOD)
    chosen["rounds"] = chosen["rounds"].fillna(chosen["usual_rounds"])
    chosen = chosen.dropna(subset="rounds").reindex(
        columns=[*chosen.columns.union(["budget"], sort=False)]
    )
    for setting in settings:
        of_setting = setting.rows_of(chosen, results)
        for rounds in sorted(set(of_setting["rounds"])):
            optima = of_setting[of_setting["rounds"] == rounds]
            undecided = float(optima["efficiency_undecided"].min())
            budget = float(optima["budget"].astype(float).max())
            if optima["feasible"].any():
                best = _cheapest(optima[optima["feasible"]], results.limits(setting.epsilon))
                yield Winner(setting, rounds, best, undecided, budget=budget)
            else:
                key, value = _to_relax(optima, results.limits(setting.epsilon))
                schemes = [*optima["scheme"].unique()]
                yield Winner(setting, rounds, None, undecided, key, value, budget, schemes)


def _cheapest(optima: pd.DataFrame, limits: Limits) -> "pd.Series[Any]":
    """Of equally cheap designs, it is the one that is furthest inside the limits."""
    share = np.max([*limits.shares(error_rates(optima)).values()], axis=0)
    order = optima.assign(_share=share).sort_values(["efficiency", "_share", *METHOD]).index
    return optima.loc[order].iloc[0]


def _usual_rounds(results: Results) -> "pd.Series[int]":
    return results.rates.groupby(METHOD)["rounds"].agg(lambda rounds: rounds.mode().max())


def _to_relax(optima: pd.DataFrame, limits: Limits) -> tuple[str, float]:
    """That of the method which comes nearest to the limits."""
    optima = optima.sort_values(METHOD)
    remedies = list(zip(optima["limit_to_relax"], optima["relax_to"], strict=True))
    return min(remedies, key=lambda one: limits.share_at(*one) if one[1] > 0 else math.inf)
