"""What a baseline job computes: the rivals at one prevalence."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from gridpool.plugins.part import ModelParts, Part, errors_traced
from gridpool.simulation.rivals import SMALLEST_P, simulate_dorfman, simulate_mezard
from gridpool.theory.rivals import best_dorfman, best_mezard, counting_bound


class BaselineTask(NamedTuple):
    seed: int
    p: float
    #: The models under which Dorfman's scheme is simulated.
    models: Sequence[ModelParts]

    @property
    def parts(self) -> list[Part]:
        return [part for model in self.models for part in model]

    def settings(self) -> dict[str, Any]:
        return {"seed": self.seed, "grid": {"p": self.p}} | ModelParts.settings(self.models)


def simulate_baselines(task: BaselineTask, folder: Path) -> list[dict[str, Any]]:
    """The rows of baselines.csv at one p. `model` is a position in the task's list."""
    p = task.p
    dorfman, mezard = best_dorfman(p), best_mezard(p)
    simulated = {}
    if mezard.pool_size > 1 and p >= SMALLEST_P:
        mean, error = simulate_mezard(p, mezard.pools_per_item, mezard.pool_size, task.seed)
        simulated = {"efficiency": mean, "efficiency_se": error}
    ideal = {
        "dorfman": dorfman._asdict(),
        "mezard": mezard._asdict(),
        "counting_bound": {"efficiency": counting_bound(p)},
    }
    rows: list[dict[str, Any]] = [
        {"method": method, "p": p, "assay": "ideal", "efficiency_exact": row["efficiency"]}
        | row
        | (simulated if method == "mezard" else {})
        for method, row in ideal.items()
    ]
    for index, (loads, assay, _) in enumerate(task.models):
        parts = loads.build(folder), assay.build(folder)
        with errors_traced(task.parts, folder):
            measured = simulate_dorfman(p, dorfman.pool_size, *parts, task.seed)
        name = assay.kind.rpartition(":")[2]
        rows.append(
            {"method": "dorfman_noisy", "p": p, "assay": name, "model": index}
            | dorfman._asdict()
            | measured
        )
    return rows
