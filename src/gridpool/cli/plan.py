"""The command `plan`, which chooses a design for a laboratory."""

import re
import sys
from collections.abc import Collection
from contextlib import nullcontext
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Context, Option

from gridpool.cli import options
from gridpool.cli.options import flags, given, read_flag
from gridpool.errors import InputError, require, suggest

if TYPE_CHECKING:
    from gridpool.lab.plan.file import Plan

_SAMPLES, _MOST_SAMPLES = 384, 10_000
_PPV = 0.9

_share = partial(Option, metavar="SHARE")
_size = partial(Option, min=1, metavar="N")
_batch = partial(Option, rich_help_panel="A batch, under the qpcr or binary assay")
_winner = partial(Option, rich_help_panel="A study's winner")
_FROM = (
    "Take the winner of these results. Choose among several by --prevalence, --epsilon, --eta, "
    "--levels, --rounds, the assay's options, or those below."
)


def plan(
    context: Context,
    prevalence: Annotated[str | None, _share(help="Share of positives: 0.02 or 2%.")] = None,
    epsilon: Annotated[str | None, _share(help="Positives that may be missed.")] = None,
    eta: Annotated[str | None, _share(help="Negatives that may be called positive; 1%.")] = None,
    ppv: Annotated[str | None, _share(help="Positive calls that must be right; 90%.")] = None,
    assay: Annotated[str | None, Option(help="qpcr, binary, or ideal with --levels; qpcr.")] = None,
    levels: Annotated[str | None, Option(help="Load levels of an ideal assay, or inf.")] = None,
    max_pool_size: Annotated[int | None, _size(min=2, help="Most samples in a pool.")] = None,
    max_splits: Annotated[int | None, _size(help="Most pools for each sample.")] = None,
    samples: Annotated[str | None, _batch(help=f"Samples in a batch, or auto; {_SAMPLES}.")] = None,
    max_pools: Annotated[int | None, _batch(min=1, help="Most pools for a batch.")] = None,
    rounds: Annotated[int | None, _batch(min=1, help="Most rounds; 1. 2 allows retests.")] = None,
    max_prevalence: Annotated[str | None, _batch(help="A higher prevalence to serve.")] = None,
    ct_file: Annotated[Path | None, _batch(help="Ct values of your own positives.")] = None,
    column: Annotated[str | None, _batch(help="The header of the Ct values, if unusual.")] = None,
    target: options.Target = None,
    sheet: options.Sheet = None,
    output: Annotated[Path | None, Option("--output", "-o", help="The plan file.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    source: Annotated[Path | None, _winner("--from", metavar="RESULTS", help=_FROM)] = None,
    scheme: Annotated[str | None, _winner(help="Only this scheme.")] = None,
    decoder: Annotated[str | None, _winner(help="Only this decoder.")] = None,
    where: Annotated[list[str] | None, _winner(help="Only this value: NAME=VALUE.")] = None,
) -> None:
    """Find the cheapest design that meets the limits, or take the winner of a study."""
    from gridpool.lab.plan.file import write_plan
    from gridpool.lab.plan.report import report
    from gridpool.study import values

    def share(flag: str, typed: str | None) -> float | None:
        return None if typed is None else read_flag(flag, typed, values.fraction)

    grid = given(p=share("prevalence", prevalence))
    grid |= given(K=None if levels is None else read_flag("levels", levels, values.levels))
    limits = given(epsilon=share("epsilon", epsilon), eta=share("eta", eta))
    sizes = given(max_pool_size=max_pool_size, max_splits=max_splits, max_pools=max_pools)
    reading = given(column=column, target=target, sheet=sheet)
    batch = given(samples=samples, max_prevalence=max_prevalence, ct_file=ct_file)
    parameters = options.assay_values(context)
    inputs = [ct_file, source and source / "provenance.json"]
    is_an_input = output and output.resolve() in [path.resolve() for path in inputs if path]
    require(not is_an_input, f"{output} is also an input. Choose another name after -o.")

    if source:
        from gridpool.lab.plan.from_results import plan_from
        from gridpool.stored import load

        remedy = "with --from, the study sets the limits and the model. Change it, and run it again"
        _refuse(batch | sizes | reading | given(assay=assay, ppv=ppv), remedy)
        wanted = grid | limits | parameters | given(scheme=scheme, decoder=decoder)
        found = plan_from(load(source).results, wanted | dict(map(_parameter, where or ())), rounds)
    else:
        _refuse(given(scheme=scheme, decoder=decoder, where=where or None), "add --from RESULTS")
        _refuse({} if ct_file else reading, "add --ct-file FILE")
        require(
            prevalence and epsilon,
            "Give --prevalence and --epsilon, or take a study's winner with --from.",
        )
        limits |= sizes | {"ppv": ppv if values.is_none(ppv) else share("ppv", ppv) or _PPV}
        question = {"grid": grid, "limits": limits}
        question |= _model(assay, parameters, grid, ct_file, reading)
        if levels:
            of_a_batch = batch | given(max_pools=max_pools, rounds=rounds)
            _refuse(of_a_batch, "--levels plans a square grid of one round. Leave --levels out")
        else:
            require((rounds or 1) <= 2, "--rounds: give 1, or 2 to allow single retests.")
            limits["max_rounds"] = rounds or 1
        highest = share("max-prevalence", max_prevalence) or grid["p"]
        require(highest >= grid["p"], "--max-prevalence must be at least --prevalence.")
        if highest > grid["p"]:
            question["scenarios"] = {f"p = {100 * highest:.10g}%": {"p": highest}}
        found = _search(question, samples)

    shown = found.model_dump_json(indent=2, exclude={"pools_by_sample", "ct_values"})
    print(shown if as_json else report(found).rstrip())
    if output:
        require(found.feasible, f"there is no design, so {output} was not written.")
        notes = sys.stderr if as_json else sys.stdout
        write_plan(output, found, say=lambda note: print(note, file=notes))
        if not as_json:
            print(f"Wrote {output}.")


def _refuse(misplaced: Collection[str], remedy: str) -> None:
    require(not misplaced, f"{flags(misplaced)}: {remedy}.")


def _model(
    assay: str | None,
    parameters: dict[str, float],
    grid: dict[str, Any],
    ct_file: Path | None,
    reading: dict[str, str],
) -> dict[str, Any]:
    """The keys of a study that give the assay and the loads. The study has their defaults."""
    from gridpool.lab.plan.file import SCALES
    from gridpool.study.specs import BUILT_IN

    kind = (assay or ("ideal" if "K" in grid else "qpcr")).casefold()
    require(kind in SCALES, f"--assay: no assay '{kind}'. {suggest(kind, SCALES)}")
    require(("K" in grid) == (kind == "ideal"), "Give --levels for the ideal assay, and only then.")
    foreign = sorted(parameters.keys() - {one.name for one in fields(BUILT_IN["assay"][kind]())})
    _refuse(foreign, f"the {kind} assay has no such parameter. Choose another with --assay")
    keys: dict[str, Any] = {"assay": {"kind": kind, **parameters}}
    if kind == "qpcr":
        measured = {"kind": "ct_file", "path": str(ct_file), **reading}
        return keys | {"loads": measured if ct_file else "ct_mixture"}
    _refuse(given(ct_file=ct_file), f"this is for --assay qpcr, and not {kind}")
    return keys


def _search(question: dict[str, Any], samples: str | None) -> "Plan":
    from gridpool.lab.plan.search import find_plan
    from gridpool.pipeline.progress import progress_bar
    from gridpool.study.values import whole

    size: int | None = _SAMPLES
    if samples is not None and samples.casefold() == "auto":
        size = None
    elif samples is not None:
        size = int(read_flag("samples", samples, lambda text: whole(text, 4, _MOST_SAMPLES)))
    # A program that reads both streams expects the plan alone.
    shown = progress_bar("Planning") if sys.stderr.isatty() else nullcontext(lambda share: None)
    try:
        with shown as progress:
            return find_plan(question, size, progress)
    except InputError as error:  # which names the keys of a study, where this user has flags
        message = re.sub(r"(?m)^plan: (loads: |assay: )?", "", str(error))
        raise InputError(re.sub(r"`(column|target|sheet):`", r"--\1", message)) from None


def _parameter(typed: str) -> tuple[str, float]:
    from gridpool.study.values import number

    name, is_a_pair, value = typed.partition("=")
    is_a_number = name.strip() not in ("scheme", "decoder")
    require(is_a_pair and is_a_number, "--where takes a name and a number, as in dropout=0.01.")
    return name.strip(), read_flag("where", value, lambda text: float(number(text)))
