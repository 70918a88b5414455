"""plan, layout and decode."""

import json
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gridpool.errors import InputError, listing

Output = Annotated[Path, Option("--output", "-o", help="The file to write: CSV, TSV or xlsx.")]
Encoding = Annotated[str | None, Option(help="Of text files, if not UTF-8, UTF-16 or cp1252.")]


def _read(flag: str, text: str, reader: Callable[[str], float]) -> float:
    try:
        return reader(text)
    except InputError as error:
        raise InputError(f"--{flag}: {error}") from None


def plan(
    prevalence: Annotated[str, Option(metavar="P", help="Share of positives: 0.02 or 2%.")],
    levels: Annotated[str, Option(metavar="K", help="Load levels the assay tells apart, or inf.")],
    epsilon: Annotated[str, Option(metavar="E", help="Share of positives that may be missed.")],
    eta: Annotated[str, Option(metavar="H", help="Share of negatives that may be called.")],
    max_pool_size: Annotated[
        int | None, Option(min=2, max=1_000_000, metavar="N", help="Most samples in a pool.")
    ] = None,
    max_splits: Annotated[
        int | None, Option(min=1, metavar="L", help="Most pools for each sample.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Find the cheapest grid that meets the limits, by Algorithm 1's exact rates."""
    from gridpool.lab import planning
    from gridpool.study import values

    found = planning.plan(
        _read("prevalence", prevalence, values.fraction),
        _read("levels", levels, values.levels),
        _read("epsilon", epsilon, values.fraction),
        _read("eta", eta, values.fraction),
        max_pool_size,
        max_splits,
    )
    print(json.dumps(found, indent=2) if as_json else "\n".join(_plan_lines(found)))


def _plan_lines(found: dict[str, Any]) -> list[str]:
    n, L, dorfman, mezard = (found[key] for key in ("n", "L", "dorfman", "mezard"))
    if found["feasible"]:
        lines = [
            f"Best design: n = {n}, L = {L} ({n * n:,} samples in {n * L:,} pools of {n}).",
            f"It misses {100 * found['fn_rate']:.3g}% of positives, and calls "
            f"{100 * found['fp_rate']:.3g}% of negatives positive, under the ideal assay.",
        ]
    else:
        lines = [
            "No grid with fewer pools than samples meets these limits,",
            "so single testing is cheaper than this method.",
            "What to relax:"
            if found["relax"]
            else "Not even limits of 50% help at this prevalence.",
            *(f"  {remedy}" for remedy in found["relax"]),
        ]
    lines += ["", "Tests per sample:"]
    if found["feasible"]:
        lines.append(f"  This design  {found['efficiency']:.4f}  one round")
    for name, rival in (("Dorfman", dorfman), ("Mézard", mezard)):
        pools = f"pools of {rival['pool_size']}, {rival['pools_per_item']} for each sample"
        how = f"two rounds, no errors; {pools}"
        lines.append(
            f"  {name:11}  {rival['efficiency']:.4f}  "
            + (how if rival["pool_size"] > 1 else "no better than single testing")
        )
    return lines


def layout(
    n: Annotated[int, Option("--n", max=1_000_000, help="Samples in a pool.")],
    L: Annotated[int, Option("--L", help="Pools for each sample.")],
    output: Output,
    samples: Annotated[
        Path | None, Option(help="A list or table of ids. If left out, n² are numbered.")
    ] = None,
    plate: Annotated[int, Option(help="Wells in a plate: 96 or 384.")] = 96,
    column: Annotated[str | None, Option(help="The header of the ids, if unusual.")] = None,
    encoding: Encoding = None,
) -> None:
    """Write a row for each transfer of a sample into a pool's well."""
    from gridpool.files.export import write_table
    from gridpool.lab.layout import make_layout
    from gridpool.lab.samples import read_samples
    from gridpool.model import Grid

    grid = Grid(n, L)
    rows = make_layout(grid, read_samples(samples, column, encoding) if samples else None, plate)
    write_table(output, rows, [samples] if samples else [])
    counts = {key: len({row[key] for row in rows}) for key in ("sample", "pool", "plate", "batch")}
    print(
        f"Wrote {output}. Samples: {counts['sample']:,}; pools: {counts['pool']:,}; "
        f"transfers: {len(rows):,}; plates: {counts['plate']:,}; batches: {counts['batch']:,}."
    )
    last = [row for row in rows if row["batch"] == counts["batch"]]
    if (pools := len({row["pool"] for row in last})) >= len(last) // L:
        print(
            f"The last batch takes {pools} pools for {len(last) // L} samples: "
            "testing those singly is no dearer."
        )


def decode(
    layout: Annotated[Path, Argument(help="A sample and pool table, a 0/1 matrix, or lists.")],
    readings: Annotated[
        list[Path],
        Argument(help="A table keyed by pool or well, one for each plate, or a bare list."),
    ],
    scale: Annotated[str, Option(metavar="ct|load", help="What the readings are.")],
    output: Output,
    decoder: Annotated[
        str | None,
        Option(help="paper (default for loads), posterior (default for Ct), retest or comp."),
    ] = None,
    prevalence: Annotated[
        str | None, Option(metavar="P", help="For the posterior. Estimated if left out.")
    ] = None,
    form: Annotated[
        str | None,
        Option(
            help="The layout's form, if in doubt: sample-rows or pool-rows (a matrix), "
            "sample-pool or pool-sample (pairs), sample-lists, pool-lists, "
            "unnamed-sample-lists or unnamed-pool-lists."
        ),
    ] = None,
    target: Annotated[str | None, Option(help="The target or dye to read, of several.")] = None,
    column: Annotated[str | None, Option(help="The header of the readings, if unusual.")] = None,
    blank_is_negative: Annotated[
        bool, Option("--blank-is-negative", help="Read an empty value as a negative pool.")
    ] = False,
    tolerance: Annotated[float, Option(help="paper, retest: readings this close agree.")] = 0.0,
    threshold: Annotated[float, Option(help="posterior: positive from this probability.")] = 0.5,
    retest_above: Annotated[float, Option(help="posterior: inconclusive from this one.")] = 0.1,
    cutoff: Annotated[float, Option(help="A Ct from here on is negative.")] = 40.0,
    noise_sd: Annotated[float, Option(help="posterior: the SD of a Ct reading.")] = 0.5,
    dropout: Annotated[float, Option(help="posterior: chance of a missed transfer.")] = 0.01,
    contamination: Annotated[float, Option(help="posterior: chance of a stray signal.")] = 0.001,
    encoding: Encoding = None,
) -> None:
    """Call each sample from its pools' readings. For research; not a validated diagnostic."""
    from gridpool.files.export import write_table
    from gridpool.lab.calls import Settings, call_samples
    from gridpool.lab.layout import read_layout
    from gridpool.lab.readings import read_readings
    from gridpool.model import Qpcr
    from gridpool.study.values import fraction

    settings = Settings(
        scale.casefold(),
        decoder,
        None if prevalence is None else _read("prevalence", prevalence, fraction),
        tolerance,
        threshold,
        retest_above,
        Qpcr(noise_sd, cutoff, dropout, contamination),
    )
    design = read_layout(layout, encoding, form)
    if design.how:
        print(design.how)
    measured = read_readings(
        design,
        readings,
        settings.scale,
        target=target,
        column=column,
        blank_is_negative=blank_is_negative,
        encoding=encoding,
    )
    decoded = call_samples(design, measured, settings)
    write_table(output, decoded.rows, [layout, *readings])

    calls = Counter(row["call"] for row in decoded.rows)
    tally = ", ".join(
        f"{calls[call]:,} {call}" for call in ("positive", "inconclusive", "negative")
    )
    print(f"Wrote {output}: {tally}, by the {settings.name} decoder.")
    if decoded.prevalences and prevalence is None:
        assumed = listing(f"{p:g}" for p in decoded.prevalences)
        print(f"Assumed prevalence, estimated from each batch's positive pools: {assumed}.")
    if decoded.unexplained:
        print(
            f"Positive pools that no call explains: {listing(decoded.unexplained, 100)}. "
            "Each may hold a missed positive, or be contaminated: retest its samples."
        )
        if settings.name == "paper":
            print(
                "--decoder retest names the likely ones; --tolerance allows for inexact readings."
            )
    else:
        print("Every positive pool is explained by a call.")
