"""From counts to rates: estimates, standard errors, upper limits and the exact values."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaincinv, ndtri, stdtrit

from gridpool.model.arrays import Array
from gridpool.simulation.counts import QUANTITIES
from gridpool.study.schema import Study
from gridpool.theory.exact import many_rates

#: Of the one-sided upper limits that the `confident` rule uses.
CONFIDENCE = 0.99
_EXACT_BATCH = 2_000


def rates_table(
    study: Study, shards: Iterable[tuple[Sequence[int], list[Any]]]
) -> tuple[pd.DataFrame, Array | None]:
    """The rates, and each row's counts by Ct, from each task's (models in the study, rows)."""
    totals: dict[tuple[Any, ...], list[int]] = {}
    by_ct: dict[tuple[Any, ...], Array] = {}
    for models, rows in shards:
        for (model, decoder, p, n, L), counts, ct_counts in rows:
            cell = (decoder, p, models[model], n, L)
            if cell in totals:
                counts = [a + b for a, b in zip(totals[cell], counts, strict=True)]
            totals[cell] = counts
            if ct_counts is not None:
                by_ct[cell] = by_ct.get(cell, 0) + np.array(ct_counts)
    if len(totals) != study.cells or any(c[0] != study.replicates for c in totals.values()):
        raise RuntimeError("The shards do not add up to the study.")

    cells = sorted(totals)
    decoder, p, model, n, L = map(np.array, zip(*cells, strict=True))
    decoders = pd.DataFrame([v.columns for v in study.decoder_variants]).take(decoder)
    columns = pd.DataFrame([m.columns for m in study.models], dtype=float).take(model)
    table = pd.DataFrame(
        {"decoder": decoders["decoder"].to_numpy(), "n": n, "L": L, "p": p}
        | {key: columns[key].to_numpy() for key in study.model_columns}
        | {key: decoders[key].to_numpy(float) for key in study.decoder_columns}
        | {"replicates": study.replicates}
        | _estimates(
            np.array([totals[cell][1:] for cell in cells], object), study.replicates, n, L, p
        )
    )
    _add_exact(table, study, decoder)
    return table, np.array([by_ct[cell] for cell in cells]) if by_ct else None


def _estimates(moments: Array, replicates: int, n: Array, L: Array, p: Array) -> dict[str, Array]:
    sums, squares = moments[:, 0::2], moments[:, 1::2]
    # In Python's integers, so that nothing cancels.
    spread = (replicates * squares - sums * sums).astype(float)
    variance = spread / (replicates * (replicates - 1)) if replicates > 1 else spread * np.nan
    total, variance = (
        dict(zip(QUANTITIES, x.T, strict=True)) for x in (sums.astype(float), variance)
    )
    items = {"fn": p * n * n, "fp": (1 - p) * n * n, "retests": 1.0 * n * n}
    rate = {key: total[key] / replicates / items[key] for key in QUANTITIES}
    error = {key: np.sqrt(variance[key] / replicates) / items[key] for key in QUANTITIES}
    errors = ("fn", "fp")
    return (
        {"efficiency": L / n + rate["retests"]}
        | {f"{key}_mean": total[key] / replicates for key in errors}
        | {f"{key}_rate": rate[key] for key in errors}
        | {f"{key}_se": error[key] for key in errors}
        | {
            f"{key}_upper": upper_mean(total[key], variance[key], replicates) / items[key]
            for key in errors
        }
        | {"efficiency_se": np.where(total["retests"] > 0, error["retests"], 0.0)}
    )


def upper_mean(total: Array, variance: Array, replicates: int) -> Array:
    """An upper confidence limit for the errors in a grid, sound even when none were seen.

    Errors come in clumps, so this is the exact Poisson limit for the number of clumps, times their
    size. The size is the variance over the mean, with one more clump of two added, since a few lone
    errors do not show that there are no clumps. Student's t widens it when replicates are few.
    """
    if replicates == 1:
        return np.full(total.shape, np.inf)
    clump = np.maximum((replicates * variance + 4) / (total + 2), 1)
    clump *= (stdtrit(replicates - 1, CONFIDENCE) / ndtri(CONFIDENCE)) ** 2
    return clump * gammaincinv(total / clump + 1, CONFIDENCE) / replicates


def _add_exact(table: pd.DataFrame, study: Study, decoder: Array) -> None:
    variants = [variant.part for variant in study.decoder_variants]
    kind = np.array([part.kind if study.has_formula(part) else "" for part in variants])[decoder]
    n, L, p = (table[key].to_numpy() for key in ("n", "L", "p"))
    exact = np.full((len(table), 3), np.nan)
    known = np.flatnonzero(kind != "")
    groups: Any = table.iloc[known].groupby(["L", "K"]).indices
    for (directions, K), at in groups.items():
        for rows in np.array_split(known[at], -(-at.size // _EXACT_BATCH)):
            rates = many_rates(n[rows], int(directions), p[rows], K)
            exact[rows, 0] = np.where(kind[rows] == "paper", rates.fn, 0)
            exact[rows, 1] = np.where(kind[rows] == "comp", rates.comp_fp, rates.fp)
            exact[rows, 2] = L[rows] / n[rows] + np.where(kind[rows] == "retest", rates.retests, 0)
    table[["fn_exact", "fp_exact", "efficiency_exact"]] = exact
