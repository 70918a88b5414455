"""Searches for the cheapest design and thresholds for one laboratory's qPCR."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from gridpool.analysis.certification import RISK
from gridpool.analysis.measures import Cells, measured
from gridpool.analysis.search import Allowance, Question, Search
from gridpool.analysis.search.budget import Budget
from gridpool.analysis.simulator import Simulator
from gridpool.lab.plan.designs import Capacity, Fitting, fitting, scheme_spec
from gridpool.model import Decoder, Independent, LoadModel, NoSuchDesign, Posterior, Qpcr
from gridpool.model.arrays import Array
from gridpool.model.decoders.safe import Safe
from gridpool.simulation.counts import Counts
from gridpool.simulation.engine import Settings
from gridpool.simulation.tasks import ModelParts
from gridpool.study.auto import Auto, values_between
from gridpool.study.limits import Limits
from gridpool.study.space import Space
from gridpool.study.specs import PartSpec, read_spec
from gridpool.study.variants import Model, variants_of

#: The decoder's parameters that are tried, by the number of rounds.
_THRESHOLDS = {
    1: {"threshold": values_between(Auto(0.002, 0.97), 40)},
    2: {"threshold": (0.3, 0.7, 0.97), "retest_above": values_between(Auto(0.003, 0.2), 6)},
}
#: Somebody waits for a plan, so certification has a smaller budget than in a study.
_MOST_POSITIVES, _MOST_ITEMS = 120_000, 20_000_000


@dataclass(frozen=True)
class Request:
    p: float
    limits: Limits
    capacity: Capacity
    #: The most that the plan may take.
    rounds: int
    assay: Qpcr
    loads: LoadModel
    seed: int = 2020
    workers: int = 1

    def hidden_by_dilution(self, pool_size: float, splits: int) -> float:
        """The share of positives that, alone in their pools, show in none of them."""
        loads = self.loads.draw(np.random.default_rng(0), 20_000)
        below_cutoff = self.assay.weakest - loads + math.log2(pool_size)
        return float(np.mean(ndtr(below_cutoff / max(self.assay.noise_sd, 1e-9)) ** splits))


class Choice(NamedTuple):
    scheme: Fitting
    posterior: Posterior


class Searched(NamedTuple):
    choice: Choice | None
    #: The costs of the cheaper designs that the simulation could not decide.
    undecided: list[float]
    #: The fewest misses that any design surely has within η.
    least_missed: float


def planned_decoder(
    threshold: float, prevalence: float, retest_above: float | None = None
) -> Decoder:
    """In one round nobody is retested, so an inconclusive positive counts as missed."""
    posterior = Posterior(threshold, prevalence, retest_above)
    return Safe(posterior) if retest_above else posterior


def estimates(counts: Counts, items: int, p: float) -> dict[str, Array]:
    return measured(Cells(np.full(len(counts), items), np.full(len(counts), p), counts))


def space_for(request: Request, rounds: int) -> Space | None:
    """None if no design is within the laboratory's capacity."""
    options = {"prevalence": request.p}
    spec = PartSpec(
        "decoders", "posterior", "posterior", _THRESHOLDS[rounds], options, planned_decoder, Path()
    )
    decoders = {variant: variant.part.build() for variant in variants_of([spec])}
    space = Space(scheme_spec(request.capacity, request.p), decoders)
    with suppress(NoSuchDesign):
        space.starts(request.p)
        return space
    return None


def search(request: Request, space: Space, progress: Callable[[float], None]) -> Searched:
    """A plan takes the cheaper of up to two searches, so each has half the risk."""
    p, limits = request.p, request.limits
    given = {"loads": request.loads, "assay": request.assay, "population": Independent()}
    parts = {role: read_spec(role, part, Path()).part({}) for role, part in given.items()}
    simulator = Simulator(Settings(request.seed), request.workers)
    own = Budget(Allowance(), limits, [p], is_quick=False).rounds[0]
    budget = Allowance(int(min(_MOST_POSITIVES / p, _MOST_ITEMS, own)))
    question = Question([space], Model(ModelParts(**parts, actual=None), {}), p, limits)
    searching = Search(question, simulator, budget, RISK / 2, progress)
    winner, _, undecided, *_ = searching.run()

    counts = Counts.joined([design.evidence[0].cells.estimated for design in searching.simulated])
    rates = estimates(counts, request.capacity.samples, p)
    least_missed = rates["fn_upper"][rates["fp_rate"] < limits.eta].min(initial=math.inf)
    choice = None
    if winner and winner.decoder:
        posterior = Posterior(**winner.decoder.part.parameters)
        choice = Choice(fitting(**winner.scheme.part.parameters), posterior)
    return Searched(choice, list(undecided.values()), least_missed)
