"""plan."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from gridpool.cli import options
from gridpool.cli.options import flags, given, read_flag
from gridpool.errors import require, suggest

_ASSAYS = ("ideal", "qpcr")
_LABORATORY = "The laboratory, for --assay qpcr"
_SAMPLES, _MOST_SAMPLES = 384, 10_000
_LEAST_SIMULATED_P = 1e-4
_MOST_WORKERS = 4


def plan(
    prevalence: Annotated[str, Option(metavar="P", help="Share of positives: 0.02 or 2%.")],
    epsilon: Annotated[str, Option(metavar="E", help="Share of positives that may be missed.")],
    eta: Annotated[
        str, Option(metavar="H", help="Share of negatives that may be called positive.")
    ],
    levels: Annotated[
        str | None,
        Option(metavar="K", help="Load levels that the ideal assay tells apart, or inf."),
    ] = None,
    assay: Annotated[str, Option(metavar="ideal|qpcr", help="The assay to plan for.")] = "ideal",
    max_pool_size: Annotated[
        int | None, Option(min=2, max=1_000_000, metavar="N", help="Most samples in a pool.")
    ] = None,
    max_splits: Annotated[
        int | None, Option(min=1, metavar="L", help="Most pools, or transfers, for each sample.")
    ] = None,
    samples: Annotated[
        int | None,
        Option(
            min=4,
            max=_MOST_SAMPLES,
            help=f"Samples in a batch; {_SAMPLES} if left out.",
            rich_help_panel=_LABORATORY,
        ),
    ] = None,
    max_pools: Annotated[
        int | None, Option(min=1, help="Most pools for a batch.", rich_help_panel=_LABORATORY)
    ] = None,
    rounds: Annotated[
        int | None,
        Option(
            min=1,
            max=2,
            help="Most rounds; 1 if left out. 2 allows single retests.",
            rich_help_panel=_LABORATORY,
        ),
    ] = None,
    ct_file: Annotated[
        Path | None, Option(help="Ct values of your own positives.", rich_help_panel=_LABORATORY)
    ] = None,
    column: Annotated[str | None, Option(help="The header of the Ct values, if unusual.")] = None,
    target: options.Target = None,
    sheet: options.Sheet = None,
    noise_sd: options.NoiseSd = None,
    cutoff: options.Cutoff = None,
    dropout: options.Dropout = None,
    contamination: options.Contamination = None,
    output: Annotated[
        Path | None, Option("--output", "-o", help="The plan file, for layout and decode.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
) -> None:
    """Find the cheapest design that meets the limits: exactly, or for qPCR by simulation."""
    from gridpool.lab.plan import text
    from gridpool.lab.plan.file import write_plan
    from gridpool.study import values

    assay = assay.casefold()
    require(assay in _ASSAYS, f"--assay: no assay '{assay}'. {suggest(assay, _ASSAYS)}")
    p = read_flag("prevalence", prevalence, values.fraction)
    limits = read_flag("epsilon", epsilon, values.fraction), read_flag("eta", eta, values.fraction)
    model = given(noise_sd=noise_sd, cutoff=cutoff, dropout=dropout, contamination=contamination)
    is_an_input = output and ct_file and output.resolve() == ct_file.resolve()
    require(not is_an_input, f"{output} is also an input. Choose another name after -o.")
    ct_values = None

    if assay == "ideal":
        from gridpool.lab.plan.ideal import plan as plan_for_ideal

        misplaced = model | given(
            samples=samples, max_pools=max_pools, rounds=rounds, ct_file=ct_file
        )
        require(not misplaced, f"{flags(misplaced)}: add --assay qpcr.")
        require(levels, "Give --levels for the ideal assay, or --assay qpcr for real PCR.")
        K = read_flag("levels", str(levels), values.levels)
        found = plan_for_ideal(p, K, *limits, max_pool_size, max_splits)
        lines = text.ideal_lines(found)
    else:
        from gridpool.files.measures import read_ct_column
        from gridpool.lab.plan.choice import Request
        from gridpool.lab.plan.designs import Capacity
        from gridpool.lab.plan.qpcr import plan_for_qpcr
        from gridpool.lab.settings import BENCH_ASSAY
        from gridpool.model import CtMixture, CtValues
        from gridpool.simulation.cores import usable_cores
        from gridpool.study.limits import Limits

        require(p >= _LEAST_SIMULATED_P, f"--prevalence: give at least {_LEAST_SIMULATED_P:g}.")
        samples = samples or _SAMPLES
        capacity = Capacity(
            samples, max_pools or samples, max_pool_size or samples, max_splits or samples
        )
        ct_values = read_ct_column(ct_file, column, target, sheet) if ct_file else None
        loads = CtValues(ct_values) if ct_values else CtMixture()
        workers = min(usable_cores(), _MOST_WORKERS)
        qpcr = replace(BENCH_ASSAY, **model)
        request = Request(p, Limits(*limits), capacity, rounds or 1, qpcr, loads, workers=workers)
        with _progress_bar() as progress:
            found = plan_for_qpcr(request, progress)
        lines = text.qpcr_lines(found)

    if as_json:
        design = {key: v for key, v in found.get("design", {}).items() if key != "pools_by_sample"}
        print(json.dumps(found | ({"design": design} if design else {}), indent=2))
    else:
        print(*lines, sep="\n")
    if output:
        write_plan(output, found, ct_values)
        if not as_json:
            print(f"Wrote {output}.")


@contextmanager
def _progress_bar() -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    console = Console(stderr=True)
    columns = "Simulating", BarColumn(), TimeElapsedColumn()
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("", total=1.1)  # the chosen design's rates come after the search
        yield lambda share: bar.update(task, completed=share)
