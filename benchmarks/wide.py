"""The CPU time of every part that goes with every other, and of every command, worst gaps first.

    python benchmarks/wide.py [--seed N] [--only WORD ...] [--table FILE] [items | interfaces]

The sizes are drawn from the seed, which is new each time unless it is given.
"""

import argparse
import contextlib
import math
import re
import runpy
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import GRIDPOOL, ROOT, cpu_time, target
from numpy.random import Generator

import gridpool
from gridpool.errors import InputError
from gridpool.model import CtMixture, Design, Grid, Prior, Uniform
from gridpool.model.abilities import DECODER, SCHEME
from gridpool.model.primes import prime_from
from gridpool.simulation.blocks import block_size
from gridpool.simulation.engine import Experiment, Settings, run
from gridpool.simulation.methods import Method
from gridpool.study.specs import BUILT_IN

PREVALENCES = (1e-4, 1e-3, 1e-2, 0.1)
NOISY = ("binary", "gaussian", "qpcr", "sum")
#: The built-in twin of each class of docs/own-models.md, and of the examples that it points to.
TWINS = {
    "scheme": {
        "Twice": "dorfman",
        "Squares": "master_array",
        "Cube": "reed_solomon",
        "EqualPools": "bernoulli",
    },
    "assay": {"Rounding": "gaussian"},
    "decoder": {"Votes": "paper"},
}
#: Those examples are tried with one scheme of each sort.
FOR_EXAMPLES = ("dorfman", "rectangle")
#: A combination gets more replicates until it takes so many seconds and meets so many positives,
#: or else takes ten times as long.
LONG_ENOUGH, ENOUGH_POSITIVES = 0.015, 100
KEYS = ["scheme", "decoder", "assay", "population", "p"]


@cache
def own_classes() -> dict[str, Any]:
    """Those of the manual, as it prints them."""
    found = runpy.run_path(str(ROOT / "examples" / "own-model" / "my_model.py"))
    page = (ROOT / "docs" / "own-models.md").read_text(encoding="utf-8")
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, found)
    return found


def schemes_for(p: float, rng: Generator) -> dict[str, Any]:
    """Every scheme, in sizes that suit the prevalence. Twins have the same sizes."""
    scale, L = rng.uniform(0.8, 1.25), int(rng.integers(3, 5))
    n = prime_from(max(5, round(scale * min(0.4 / p, 2.5 / math.sqrt(p)))))
    pool = max(3, round(scale / math.sqrt(p)))
    side, middle = max(2, round(scale * p**-0.35)), max(2, round(scale * p**-0.25))
    field, drawn = prime_from(math.ceil(n**0.5)), min(n * n, 1000)
    pools = math.ceil(L * drawn / n)
    sizes = {
        "grid": (n, L),
        "rectangle": (n, L, n * (n + 20)),
        "by_risk": (n, L, n * (n + 20)),
        "random": (n, L, n * n),
        "hyper": (n * n, 2 * n, 2),
        "reed_solomon": (field**3, field, 3),
        "Cube": (field, 3),
        "fitted": (n * n - n, n * L, L),
        "bernoulli": (drawn, pools, n / drawn),
        "EqualPools": (drawn, pools, n),
        "near_constant": (drawn, pools, L),
        "single": (),
        "dorfman": (pool, 100 * pool),
        "Twice": (pool,),
        "three_stage": (middle**3, middle),
        "four_stage": (middle**3, middle**2, middle),
        "halving": (4 * pool,),
        "sterrett": (pool,),
        "array": (2 * side,),
        "master_array": (side, 50 * side**2),
        "Squares": (side,),
        "deconvolution": (pool, 6, 2, 3000),
    }
    makers = BUILT_IN["schemes"] | {name: own_classes()[name] for name in TWINS["scheme"]}
    built = {name: make(*sizes[name]) for name, make in makers.items() if name != "file"}
    return built | {"file": Design(Grid(n, L).pools_of)}


@cache
def part(role: str, name: str) -> Any:
    return (BUILT_IN[role].get(name) or own_classes()[name])()


def loads_for(assay: str) -> Any:
    return CtMixture() if assay == "qpcr" else Uniform(30)


@cache
def goes_with(decoder: str, assay: str) -> bool:
    """Whether a study accepts the pair."""
    parts = {"decoders": part("decoders", decoder), "assay": part("assay", assay)}
    try:
        gridpool.simulate(5, 3, 0.05, replicates=2, loads=loads_for(assay), **parts)
    except InputError:
        return False
    return True


def combinations(name: str, scheme: Any) -> Iterator[tuple[str, str, str]]:
    """Each decoder, assay and population. Populations are tried under one assay."""
    assays, decoders = list(BUILT_IN["assay"]), list(BUILT_IN["decoders"])
    if name in FOR_EXAMPLES:
        assays, decoders = [*assays, *TWINS["assay"]], [*decoders, *TWINS["decoder"]]
    models = [(assay, "independent") for assay in assays]
    if name in FOR_EXAMPLES:
        models += [("qpcr", one) for one in BUILT_IN["population"] if one != "independent"]
    if not SCHEME.declared(scheme, "needs_decoder"):
        yield from (("-", *model) for model in models)
        return
    for decoder, (assay, population) in product(decoders, models):
        most = DECODER.declared(part("decoders", decoder), "most_entries")
        is_in_reach = scheme.n_items * getattr(scheme, "n_pools", 1) <= most
        if is_in_reach and scheme.suits(part("decoders", decoder)) and goes_with(decoder, assay):
            yield decoder, assay, population


@cache
def first_prior(assay: str) -> Prior:
    return Prior(0.01, loads_for(assay), part("assay", assay))


def ns_per_item(method: Method, prior: Prior, population: Any, seed: int) -> float:
    """Of a block of replicates, or of fewer if those take long enough."""
    items, replicates, seconds = method.scheme.n_items, 1, 0.0

    def timed() -> float:
        start = time.process_time()
        run(Experiment([method], prior, population, replicates, Settings(seed)))
        return time.process_time() - start

    timed()  # what is worked out only once
    full = block_size(items, prior.p)
    if not method.decoders:  # its rounds may be many, and a short run would time their set-up
        replicates = full
    least = min(ENOUGH_POSITIVES / (items * prior.p), full)
    while replicates < full and seconds < LONG_ENOUGH * (10 if replicates < least else 1):
        aim = LONG_ENOUGH * (15 if replicates < least else 1.5)
        wanted = replicates * max(aim / seconds, 2) if seconds else 30_000 / items
        replicates = math.ceil(min(wanted, least if replicates < least else full))
        seconds = timed()
    return 1e9 * (seconds or timed()) / (items * replicates)


def item_times(seed: int, only: list[str]) -> pd.DataFrame:
    rng, rows = np.random.default_rng(seed), []
    for p in PREVALENCES:
        for name, scheme in schemes_for(p, rng).items():
            for decoder, assay, population in combinations(name, scheme):
                keys = name, decoder, assay, population, p
                if not all(set(words.split(",")) & set(map(str, keys)) for words in only):
                    continue
                method = Method(scheme, [] if decoder == "-" else [part("decoders", decoder)])
                people = part("population", population)
                rows.append([*keys, ns_per_item(method, first_prior(assay).at(p), people, seed)])
    return pd.DataFrame(rows, columns=[*KEYS, "ns"])


def report_gaps(table: pd.DataFrame) -> None:
    plain = table[table["population"] == "independent"]
    is_own = pd.concat([plain[role].isin(twins) for role, twins in TWINS.items()], axis=1)
    built_in = plain[~is_own.any(axis=1)]
    alike = ["scheme", "decoder", "p"]
    quickest = built_in[built_in["assay"].isin(NOISY)].groupby(alike)["ns"].min().rename("other")
    worst(
        "A built-in combination over its quickest noisy assay", built_in.join(quickest, alike), 10
    )

    times = plain.set_index(KEYS)["ns"].rename("other")
    for role, twins in TWINS.items():
        for name, twin in twins.items():
            own = plain[(plain[role] == name) & (is_own.sum(axis=1) == 1)]
            other = own.assign(**{role: twin}).join(times, KEYS)["other"]
            worst(f"{name} over {twin}", own.assign(other=other), 5 if role == "scheme" else None)

    print("\nNanoseconds for each item, under qPCR or else the first assay that goes with them:")
    shown = table[table["scheme"].isin(FOR_EXAMPLES) | table["decoder"].isin(["-", "posterior"])]
    shown = shown.sort_values("assay", key=lambda assay: assay != "qpcr", kind="stable")
    shown = shown.pivot_table("ns", ["scheme", "decoder", "population"], "p", "first")
    print(shown.sort_values(shown.columns[0], ascending=False).to_string(float_format="%.3g"))


def worst(what: str, table: pd.DataFrame, at_most: float | None) -> None:
    table = table.assign(ratio=table["ns"] / table["other"]).dropna()
    if table.empty:
        return
    table = table.sort_values("ratio", ascending=False)
    print(f"\n{what}: {len(table)} combinations, with a median of {table['ratio'].median():.2g}")
    print(table.head(12 if at_most == 10 else 3).to_string(index=False, float_format="%.3g"))
    if at_most:
        target(f"{what}, at worst", table["ratio"].max(), at_most=at_most)


def command(line: str) -> None:
    done = subprocess.run([GRIDPOOL, *line.split()], capture_output=True, text=True)
    if done.returncode not in (0, 3):  # 3 is a plate that is held in doubt
        raise SystemExit(f"{line}: {done.stdout}{done.stderr}")


def write_readings(rng: Generator) -> None:
    """Of a plate whose layout is in layout.csv, with 1% of the samples positive."""
    layout = pd.read_csv("layout.csv", dtype=str)
    samples = layout["sample"].unique()
    ct = pd.Series(rng.uniform(18, 28, samples.size), samples)[rng.random(samples.size) < 0.01]
    readings = layout.assign(Cq=layout["sample"].map(ct)).groupby("pool")["Cq"].min()
    readings.round(2).to_csv("readings.csv", na_rep="N/A")


def interfaces(is_large: bool, rng: Generator) -> Iterator[tuple[str, Callable[[], object]]]:
    """In order, since each may use what those before it have written."""
    count, samples = (40, int(rng.integers(4000, 6000))) if is_large else (1, 96)
    p = np.sort(rng.uniform(0.01, 0.1, count)).round(5).tolist()
    grid = {"n": {"from": 5, "to": 47} if is_large else 11, "L": [2, 3, 4], "p": p, "K": 30}
    Path("study.yaml").write_text(f"name: study\ngrid: {grid}")
    Path("samples.txt").write_text("\n".join(f"S{number}" for number in range(samples)))
    searched = {"p": p[:2], "loads": "ct_mixture", "assay": "qpcr", "limits": {"epsilon": 0.25}}
    schemes = ["rectangle", "three_stage"] if is_large else "dorfman"

    yield "simulate()", partial(gridpool.simulate, **grid)
    yield "optimize()", partial(gridpool.optimize, schemes=schemes, **searched)
    yield "init", partial(command, "init new.yaml")
    yield "run", partial(command, "run study.yaml")
    script = f"import gridpool; gridpool.run(dict(name='other', grid={grid}, seed=1))"
    quietly = partial(subprocess.run, capture_output=True, check=True)
    yield "run()", partial(quietly, [sys.executable, "-c", script])
    yield "load()", lambda: gridpool.load("results/study").rates
    yield "compare", partial(command, "compare results/study results/other")
    yield "plot", partial(command, "plot results/study -o figures")
    yield "prune", partial(command, "prune study.yaml")
    limits = f"--prevalence 1% --epsilon 25% --samples {min(samples, 1000)}"
    yield "plan", partial(command, f"plan {limits} -o plan.json")
    yield "layout", partial(command, "layout --plan plan.json --samples samples.txt -o layout.csv")
    write_readings(rng)
    yield "decode", partial(command, "decode layout.csv readings.csv --plan plan.json -o calls.csv")


def interface_times(seed: int) -> None:
    rng, seconds = np.random.default_rng(seed), {"small": {}, "large": {}}
    for size, found in seconds.items():
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            for name, use in interfaces(size == "large", rng):
                start = cpu_time()
                use()
                found[name] = cpu_time() - start
    print("\nCPU seconds of each command and function:")
    print(pd.DataFrame(seconds).sort_values("large", ascending=False).round(2).to_string())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("half", nargs="?", choices=["items", "interfaces"])
    parser.add_argument("--seed", type=int, default=time.time_ns() % 10**6)
    parser.add_argument("--only", nargs="*", default=[], help="Such as: dorfman,Twice qpcr 0.001")
    parser.add_argument("--table", type=Path, help="A CSV file for every combination's time.")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"Seed {options.seed}")
    if options.half != "interfaces":
        table = item_times(options.seed, options.only)
        if options.table:
            table.to_csv(options.table, index=False)
        report_gaps(table)
    if options.half != "items":
        interface_times(options.seed)


if __name__ == "__main__":
    main()
