"""Dorfman's and Mézard's schemes at their best sizes, simulated on the one loop."""

import math
from dataclasses import dataclass
from typing import Any

from gridpool.model.abilities import errors_traced_to
from gridpool.model.assays import Ideal
from gridpool.model.decoders.plain import Definite
from gridpool.model.designs.families import Random
from gridpool.model.loads import Uniform
from gridpool.model.populations import Independent
from gridpool.model.prior import Prior
from gridpool.model.schemes import Dorfman, Single
from gridpool.simulation.counts import Estimate, Moments
from gridpool.simulation.engine import Experiment, Settings, run
from gridpool.simulation.methods import Method
from gridpool.simulation.tasks import Builder, ModelParts
from gridpool.simulation.uneventful import Nobody, SomeoneInEach
from gridpool.theory.bound import entropy
from gridpool.theory.optima import SINGLE_TESTING, best_dorfman, best_mezard

#: Below this prevalence a large enough population for Mézard's scheme does not fit in memory.
SMALLEST_P = 1e-4
_MEZARD_POSITIVES = 150_000
_MOST_TRANSFERS = 27_000_000
#: Dorfman's scheme gets so many pools of each kind, within so many items.
_POOLS = 100_000
_MOST_ITEMS = 5_000_000


@dataclass(frozen=True)
class BaselineTask:
    """What a baseline step computes: the rivals at one prevalence, under one model or none."""

    #: Without one nothing is simulated, and the rivals have only what their formulas give.
    seed: int | None
    p: float
    #: The model under which Dorfman's scheme and single tests are rated. Without one, the
    #: rivals have tests that make no error.
    model: ModelParts | None = None

    def run(self) -> list[dict[str, Any]]:
        """Rows of baselines.csv. Those of a model have its id."""
        rows = self._under(self.model) if self.model else self._without_errors()
        return [{"method": method, "p": self.p} | row for method, row in rows.items()]

    def _without_errors(self) -> dict[str, dict[str, Any]]:
        p, mezard = self.p, best_mezard(self.p)
        rows = {
            "dorfman": best_dorfman(p)._asdict(),
            "mezard": mezard._asdict(),
            "counting_bound": {"efficiency": float(entropy(p))},
        }
        for row in rows.values():
            row |= {"assay": "ideal", "efficiency_exact": row["efficiency"]}
        if self.seed is not None and mezard.pool_size > 1 and p >= SMALLEST_P:
            mean, error = simulate_mezard(p, mezard.pools_per_item, mezard.pool_size, self.seed)
            rows["mezard"] |= {"efficiency": mean, "efficiency_se": error}
        return rows

    def _under(self, model: ModelParts) -> dict[str, dict[str, Any]]:
        rows = {}
        with errors_traced_to([part.source for part in model if part.source]):
            prior, best = Builder().prior(model, self.p), best_dorfman(self.p)
            dorfman = best._replace(pool_size=int(min(best.pool_size, prior.largest_pool)))
            for method, sizes in {"dorfman_noisy": dorfman, "single_noisy": SINGLE_TESTING}.items():
                measured = _by_formula(sizes.pool_size, prior)
                if not measured and self.seed is not None:
                    measured = simulate_dorfman(prior, sizes.pool_size, self.seed)
                if measured:
                    rows[method] = {"model": model.id} | sizes._asdict() | measured
        return rows


def _by_formula(pool_size: int, prior: Prior) -> dict[str, float]:
    """Empty if the assay has no formula."""
    if not (exact := (Dorfman(pool_size) if pool_size > 1 else Single()).exact(prior)):
        return {}
    found = {"efficiency": exact.efficiency, "efficiency_exact": exact.efficiency}
    return found | {"fn_rate": exact.fn, "fp_rate": exact.fp, "fn_se": 0.0, "fp_se": 0.0}


def simulate_mezard(p: float, pools_per_item: int, pool_size: int, seed: int) -> Estimate:
    """Tests per item of `definite` on a random design, with binary tests."""
    # Enough pools that two items seldom share more than one, as the formula assumes.
    pools = min(max(600, 10_000 // pool_size), _MOST_TRANSFERS // (pool_size * pools_per_item))
    design = Random(pool_size, pools_per_item, pools * pool_size, seed)
    # With rare positives nearly all of the cost is fixed, so fewer are as precise.
    positives = _MEZARD_POSITIVES * min(p / 0.005, 1)
    replicates = max(30, math.ceil(positives / (p * design.n_items)))
    method = Method(design, [Definite()])
    binary = Prior(p, Uniform(1), Ideal())
    counts = run(Experiment([method], binary, Independent(), replicates, Settings(seed)))
    return _per_item(counts.moments("tests"), design.n_items)


def simulate_dorfman(prior: Prior, pool_size: int, seed: int) -> dict[str, float]:
    """Efficiency and error rates, with their standard errors.

    Pools with a positive and pools with none are simulated apart, and weighed by their chances.
    So the miss rate is as precise at p = 10⁻⁶ as where positives are common.
    """
    p = prior.p
    scheme = Dorfman(pool_size) if pool_size > 1 else Single()
    replicates = math.ceil(min(_POOLS * pool_size, _MOST_ITEMS) / scheme.n_items)
    someone = SomeoneInEach(pool_size)
    strata = [(someone.chance(p), someone), (1 - someone.chance(p), Nobody())]
    weighed = []
    for offset, (weight, population) in enumerate(strata):
        settings = Settings(seed + offset)
        experiment = Experiment([Method(scheme)], prior, population, replicates, settings)
        weighed.append((weight, run(experiment)))

    def rate(name: str, share: float) -> Estimate:
        mean = variance = 0.0
        for weight, counts in weighed:
            part = _per_item(counts.moments(name), scheme.n_items * share)
            mean += weight * part.mean
            variance += (weight * part.standard_error) ** 2
        return Estimate(mean, math.sqrt(variance))

    found: dict[str, float] = {}
    found["efficiency"], found["efficiency_se"] = rate("tests", 1)
    found["fn_rate"], found["fn_se"] = rate("fn", p)
    found["fp_rate"], found["fp_se"] = rate("fp", 1 - p)
    return found


def _per_item(moments: Moments, items: float) -> Estimate:
    return Estimate(moments.mean.item() / items, moments.standard_error.item() / items)
