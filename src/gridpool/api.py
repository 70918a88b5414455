"""Studies from Python: `simulate` and `optimize` in memory, and `run` through the pipeline."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gridpool.analysis.measures.differences import DIFFERENCE_COLUMNS, differences_table
from gridpool.analysis.measures.rates import rates_table
from gridpool.analysis.measures.tables import as_published
from gridpool.errors import errors_in, require
from gridpool.model.loads import Uniform
from gridpool.results.outline import check_formulas
from gridpool.simulation.counts import CellCounts
from gridpool.study.by_risk import counts_of
from gridpool.study.catalogue import catalogue_of
from gridpool.study.columns import Columns
from gridpool.study.preflight import preflight
from gridpool.study.schema import PAPERS_SIZES, Study, validate
from gridpool.study.sharding import Sharding
from gridpool.study.values import whole

if TYPE_CHECKING:
    from gridpool.stored import StoredResults

_MOST_WORKERS = 1024


def simulate(
    n: Any = None,
    L: Any = None,
    p: Any = None,
    K: Any = None,
    replicates: int = 200,
    seed: int = 2020,
    *,
    schemes: Any = "grid",
    population: Any = "independent",
    loads: Any = "uniform",
    assay: Any = "ideal",
    assay_from_round: Mapping[Any, Any] | None = None,
    decoders: Any = None,
    costs: Mapping[str, Any] | None = None,
    reference: str | None = None,
    workers: int = 1,
) -> pd.DataFrame:
    """The error rates and costs of the given designs, by simulation. It writes no file.

    Each argument takes what its key takes in a study file. A part may also be a class, an
    instance, or a dict such as `{"kind": "qpcr", "cutoff": 37}`.

    Args:
        n: The pool size, or a list of them. If left out, it is the paper's list, as are L, p and K.
        L: The number of pools that each item is in, or a list.
        p: The prevalence, or a list.
        K: The number of levels of uniform loads, or a list. It may be `float("inf")`.
        replicates: The number of batches that are simulated for each cell, or 0 for formulas alone.
        seed: The random seed.
        schemes: The design or scheme, or a list of them.
        population: Who is positive.
        loads: The load model.
        assay: What a pool reads.
        assay_from_round: Its numbers in later rounds, such as `{2: {"sensitivity": 0.995}}`.
        decoders: The decoder, or a list of them. If left out, it is the posterior under a noisy
            assay, and otherwise the paper's.
        costs: The prices that the column `cost` goes by, such as `{"test": 20, "transfer": 0.1}`.
        reference: The label of a decoder, such as "scomp". The other decoders' rows then have the
            columns of differences.csv too, such as `fn_difference`.
        workers: The number of processes. The result does not depend on it.

    Returns:
        The table rates.csv, with a row for each cell and the numbers that a run gives for it.

    Raises:
        InputError: If an argument is wrong. The message names it, and the remedy.

    >>> table = simulate([11, 13], 4, 0.05, 30)
    >>> table[["n", "L", "fn_exact"]].round(4).to_numpy().tolist()
    [[11.0, 4.0, 0.0525], [13.0, 4.0, 0.0773]]
    """
    study = _study("simulate", locals(), PAPERS_SIZES)
    require(not study.is_searched, "simulate: `auto` needs a search. Use gridpool.optimize.")
    catalogue = catalogue_of(study)
    preflight(study, catalogue)
    check_formulas(study, catalogue)
    workers = _workers("simulate", workers)
    shards = [task.run(workers) for _, task in Sharding(study, catalogue).tasks()]
    rows, columns = catalogue.rows(), Columns.of(study.specs, catalogue.class_columns)
    counts = counts_of(rows, CellCounts.merged(shards))
    rates = rates_table(rows, counts, columns, study.costs)
    if study.reference:
        differences = differences_table(study, catalogue, rows, counts, columns)
        rates = rates.join(differences[DIFFERENCE_COLUMNS])
    return as_published("rates", rates, columns)


def optimize(
    n: Any = "auto",
    L: Any = "auto",
    p: Any = None,
    K: Any = None,
    replicates: int = 200,
    seed: int = 2020,
    *,
    schemes: Any = "grid",
    population: Any = "independent",
    loads: Any = "uniform",
    assay: Any = "ideal",
    assay_from_round: Mapping[Any, Any] | None = None,
    decoders: Any = None,
    costs: Mapping[str, Any] | None = None,
    limits: Mapping[str, Any] | None = None,
    scenarios: Mapping[str, Any] | None = None,
    certify: Any = None,
    workers: int = 1,
) -> pd.DataFrame:
    """The cheapest design of each scheme and decoder that meets the limits. It writes no file.

    It takes the arguments of `simulate` but `reference`, and three more. If anything is "auto", as
    n and L are when left out, it searches. Otherwise it chooses among the listed values. Either way
    the rows of the rule "certified" have designs that were shown to meet the limits.
    Work that takes more than a few seconds shows its progress.

    Args:
        limits: The key `limits` of a study file, such as `{"epsilon": 0.05, "ppv": 0.9}`.
        scenarios: The key `scenarios`, such as `{"surge": {"p_factor": 2}}`.
        certify: `{"budget": ITEMS}` for more time, or False to leave listed designs uncertified.

    Returns:
        The table optimal.csv, with the numbers that a run of the same study gives. It has a row
        for each scheme, decoder, setting, rule of selection and pair of ε and η.

    Raises:
        InputError: If an argument is wrong. The message names it, and the remedy.

    >>> best = optimize(p=0.05, K=30, limits={"epsilon": 0.08}, schemes="dorfman")
    >>> best[["n", "batch_items", "status"]].to_numpy().tolist()
    [[5, 5, 'found']]
    """
    study = _study("optimize", locals() | {"shard_by": ["p"]}, {"n": "auto", "L": "auto"})

    from gridpool.pipeline.progress import progress_bar
    from gridpool.pipeline.resources import weight_of
    from gridpool.results.tabulation import tables_of

    workers = _workers("optimize", workers)
    with progress_bar("Optimizing") as progress:
        results = tables_of(study, workers, progress, with_baselines=False, weight=weight_of)
    return as_published("optimal", results.optimal, results.columns)


def run(
    study: str | Path | Mapping[str, Any] = "paper",
    cores: int | None = None,
    *,
    profile: str | None = None,
    report: bool = False,
    figures: bool = True,
) -> "StoredResults":
    """Runs a study as `gridpool run` does, into results/NAME/ below the working folder.

    Only what a change affects is run again. The run's progress and its summary are printed.

    Args:
        study: The path of a study file or of a results folder, the name of a shipped study, or
            the keys of a study file as a dict. A dict's `name` is "study" if left out. It names a
            class of your own as a file does, by "FILE.py:Class".
        cores: The number of cores; all if left out.
        profile: "slurm", or another Snakemake profile, to run on a cluster.
        report: Whether to write report.html too.
        figures: False to make the tables and texts alone. A later run draws the figures.

    Returns:
        The results, as `load` gives them: their tables, such as `optimal`, and their figures.

    Raises:
        InputError: If the study is wrong or a job fails. The message gives the remedy.
    """
    from gridpool.pipeline.launching import launch
    from gridpool.stored import load

    flags = [] if cores is None else ["--cores", str(_workers("run", cores, "cores"))]
    flags += [f"--profile={profile}"] if profile else []
    flags += ["--report"] * report + ["--no-figures"] * (not figures)
    return load(launch(study, flags))


def _study(source: str, arguments: Mapping[str, Any], sizes: Mapping[str, Any]) -> Study:
    """From a function's arguments, by their names. `sizes` has the n and L for any left out."""
    keys = {key: value for key, value in arguments.items() if value is not None}
    keys.pop("workers", None)
    if isinstance(keys.get("limits"), Mapping):
        keys["limits"] = {key: value for key, value in keys["limits"].items() if value is not None}
    for key in ("limits", "scenarios", "costs", "assay_from_round"):
        if isinstance(keys.get(key), Mapping) and not keys[key]:
            del keys[key]
    grid = {"n": sizes["n"], "L": sizes["L"]}
    grid |= {axis: keys.pop(axis) for axis in ("n", "L", "p", "K") if axis in keys}
    if type(loads := keys.get("loads")) is Uniform:
        agrees = np.array_equal(grid.get("K", loads.K), loads.K)
        require(agrees, f"{source}: K = {grid.get('K')} differs from {loads}. Give one of them.")
        keys["loads"], grid["K"] = "uniform", loads.K
    return validate({"shard_by": []} | keys | {"grid": grid}, source, Path.cwd())


def _workers(source: str, typed: Any, name: str = "workers") -> int:
    with errors_in(f"{source}: {name}"):
        return whole(typed, 1, _MOST_WORKERS)
