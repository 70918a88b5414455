"""A plan for the ideal assay: the best grid by exact rates, its rivals, and what to relax."""

import math
from collections.abc import Iterator
from typing import Any

from gridpool.errors import require
from gridpool.model.designs.grid import Grid
from gridpool.theory.cheapest_grid import MAX_POOL_SIZE, best_design
from gridpool.theory.exact import exact_rates
from gridpool.theory.rivals import best_dorfman, best_mezard

MIN_PREVALENCE = 1e-5
#: The limits that are offered in place of ones that nothing meets.
_LOOSER = (1e-6, 1e-5, 1e-4, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)


def plan(
    p: float,
    K: float,
    epsilon: float,
    eta: float,
    max_pool_size: int | None = None,
    max_splits: int | None = None,
) -> dict[str, Any]:
    """What `gridpool plan --json` prints. With no feasible design, its numbers are None."""
    require(p >= MIN_PREVALENCE, f"--prevalence: give at least {MIN_PREVALENCE:g}.")
    limits: dict[str, Any] = {
        "epsilon": epsilon,
        "eta": eta,
        "max_pool_size": max_pool_size or MAX_POOL_SIZE,
        "max_splits": max_splits or MAX_POOL_SIZE,
    }
    grid = best_design(p, K, **limits)
    rates = exact_rates(grid.n, grid.L, p, K) if grid else None
    dorfman, mezard = best_dorfman(p), best_mezard(p)
    return {
        "prevalence": p,
        "levels": "inf" if math.isinf(K) else K,
        "epsilon": epsilon,
        "eta": eta,
        "assay": {"kind": "ideal"},
        "loads": {"kind": "uniform"},
        "feasible": grid is not None,
        "n": grid and grid.n,
        "L": grid and grid.L,
        "efficiency": grid and grid.efficiency,
        "fn_rate": rates and rates.fn,
        "fp_rate": rates and rates.fp,
        "dorfman": dorfman._asdict(),
        "mezard": mezard._asdict(),
        "relax": [] if grid else list(_remedies(p, K, limits)),
    }


def _remedies(p: float, K: float, limits: dict[str, Any]) -> Iterator[str]:
    """Each single change that gives a design; failing that, all of them at once."""

    def options(name: str) -> list[Any]:
        steps = _LOOSER if name in ("epsilon", "eta") else (MAX_POOL_SIZE,)
        return [value for value in steps if value > limits[name]]

    def first_that_works(changes: list[dict[str, Any]]) -> str | None:
        for change in changes:
            if grid := best_design(p, K, **limits | change):
                return _describe(change, limits, grid)
        return None

    singly = [first_that_works([{name: value} for value in options(name)]) for name in limits]
    unlimited = {"max_pool_size": MAX_POOL_SIZE, "max_splits": MAX_POOL_SIZE}
    together = [
        unlimited | {"epsilon": max(x, limits["epsilon"]), "eta": max(x, limits["eta"])}
        for x in _LOOSER
    ]
    yield from filter(None, singly if any(singly) else [first_that_works(together)])


def _describe(change: dict[str, Any], limits: dict[str, Any], grid: Grid) -> str:
    shown = change | {"max_pool_size": grid.n, "max_splits": grid.L}
    flags = [
        f"--{key.replace('_', '-')} {shown[key]:g}" for key in change if shown[key] > limits[key]
    ]
    design = f"n = {grid.n}, L = {grid.L}: {grid.efficiency:.3f} tests per sample"
    return f"{' '.join(flags)} gives {design}"
