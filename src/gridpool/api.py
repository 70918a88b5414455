"""A study from Python, without files or Snakemake."""

from pathlib import Path
from typing import Any

import pandas as pd

from gridpool.analysis.rates import rates_table
from gridpool.pipeline.run_cells import simulate_cells
from gridpool.pipeline.sharding import slices
from gridpool.study.preflight import preflight
from gridpool.study.schema import validate
from gridpool.study.values import whole


def simulate(
    n: Any,
    L: Any,
    p: Any,
    K: Any = None,
    replicates: int = 200,
    seed: int = 2020,
    *,
    loads: Any = "uniform",
    assay: Any = "ideal",
    decoders: Any = "paper",
    workers: int = 1,
) -> pd.DataFrame:
    """The rates table, with the numbers that the pipeline gives for the same cells.

    Each argument takes what its key takes in a study file, so n, L, p and K may be lists.

    >>> table = simulate([11, 13], 4, 0.05, 30)
    >>> table[["n", "L", "fn_exact"]].round(4).to_numpy().tolist()
    [[11.0, 4.0, 0.0525], [13.0, 4.0, 0.0773]]
    """
    grid = {"n": n, "L": L, "p": p} | ({} if K is None else {"K": K})
    content = {"grid": grid, "replicates": replicates, "seed": seed, "shard_by": []}
    parts = {"loads": loads, "assay": assay, "decoders": decoders}
    study = validate(content | parts, "simulate", Path.cwd())
    preflight(study)
    (everything,) = slices(study)
    rows = simulate_cells(everything.task, study.folder, whole(workers, 1, 1024))
    return rates_table(study, [(everything.models, rows)])[0]
