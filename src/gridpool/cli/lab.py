"""The laboratory's commands: `plan`, `layout` and `decode`."""

import re
import sys
from collections.abc import Collection
from contextlib import nullcontext
from dataclasses import fields
from functools import partial
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from gridpool.cli import options
from gridpool.cli.options import flags, given, read_flag
from gridpool.errors import InputError, require, suggest, warn
from gridpool.files.atomic import keeping_old
from gridpool.files.tables import check_output, write_table
from gridpool.report.prose import given_percent

if TYPE_CHECKING:
    from gridpool.lab.decode.run import DecodeSettings
    from gridpool.lab.plan import Plan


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
    from gridpool.lab.plan import write_plan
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
        from gridpool.lab.plan.winner import plan_from
        from gridpool.report.answers import prices
        from gridpool.stored import load

        remedy = "with --from, the study sets the limits and the model. Change it, and run it again"
        _refuse(batch | sizes | reading | given(assay=assay, ppv=ppv), remedy)
        wanted = grid | limits | parameters | given(scheme=scheme, decoder=decoder)
        results = load(source).results
        found = plan_from(results, wanted | dict(map(_parameter, where or ())), rounds)
        priced = "" if results.study.costs.counts_only_tests else prices(results)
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
            question["scenarios"] = {f"p = {given_percent(highest)}": {"p": highest}}
        found, priced = _search(question, samples), ""

    shown = found.model_dump_json(indent=2, exclude={"pools_by_sample", "ct_values"})
    print(shown if as_json else report(found, priced).rstrip())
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
    from gridpool.lab.plan import ASSAYS
    from gridpool.study.specs import BUILT_IN

    kind = (assay or ("ideal" if "K" in grid else "qpcr")).casefold()
    require(kind in ASSAYS, f"--assay: no assay '{kind}'. {suggest(kind, ASSAYS)}")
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
        message = re.sub(r"(?m)^plan: (loads: |assay: )?| \(in ct_file, .*\)", "", str(error))
        raise InputError(re.sub(r"`(column|target|sheet):`", r"--\1", message)) from None


def _parameter(typed: str) -> tuple[str, float]:
    from gridpool.study.values import number

    name, is_a_pair, value = typed.partition("=")
    is_a_number = name.strip() not in ("scheme", "decoder")
    require(is_a_pair and is_a_number, "--where takes a name and a number, as in dropout=0.01.")
    return name.strip(), read_flag("where", value, lambda text: float(number(text)))


#: A map is drawn for up to this many plates.
MOST_PLATES = 30


def layout(
    output: options.Output,
    n: Annotated[int | None, Option("--n", max=1_000_000, help="Samples in a grid's pool.")] = None,
    L: Annotated[int | None, Option("--L", help="A grid's pools for each sample.")] = None,
    plan: options.PlanFile = None,
    samples: Annotated[
        Path | None, Option(help="A list or table of ids. If left out, one batch is numbered.")
    ] = None,
    plate: Annotated[int, Option(help="Wells in a plate: 96 or 384.")] = 96,
    draws_map: Annotated[
        bool, Option("--map/--no-map", help="Draw the plates, as NAME.map.pdf beside the output.")
    ] = True,
    column: Annotated[str | None, Option(help="The ids' header, or column number.")] = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
) -> None:
    """Write a row for each transfer of a sample into a pool's well, and a plate map to print."""
    from gridpool.lab.layout import make_layout, read_samples
    from gridpool.lab.plan import read_plan
    from gridpool.lab.plates import write_map
    from gridpool.model import Grid

    sizes = [size for size in (n, L) if size is not None]
    require(len(sizes) == (0 if plan else 2), "Give either --plan, or both --n and --L.")
    design = read_plan(plan).design if plan else Grid(*sizes)
    ids = read_samples(samples, column, encoding, sheet=sheet) if samples else None
    rows = make_layout(design, ids, plate)
    check_output(output, [path for path in (samples, plan) if path])
    counts = {key: len({row[key] for row in rows}) for key in ("sample", "pool", "plate", "batch")}
    has_map = draws_map and counts["plate"] <= MOST_PLATES
    # Plates may have been filled from an old layout, so it is kept, and its map with it.
    plate_map = output.with_suffix(".map.pdf")
    with keeping_old(output, along=[plate_map]) as draft:
        write_table(draft, rows)
        if has_map:
            write_map(draft.with_name(plate_map.name), rows, plate, output.name)
    print(
        f"Wrote {output}. Samples: {counts['sample']:,}; pools: {counts['pool']:,}; "
        f"transfers: {len(rows):,}; plates: {counts['plate']:,}; batches: {counts['batch']:,}."
    )

    last = [row for row in rows if row["batch"] == counts["batch"]]
    last_pools, last_samples = (len({row[key] for row in last}) for key in ("pool", "sample"))
    if last_pools >= last_samples:
        print(
            f"The last batch takes {last_pools} pools for {last_samples} samples: "
            "testing those singly is no dearer."
        )
    elif plan and last_samples < design.n_items:
        print(f"The plan is for {design.n_items:,} samples. The last batch has {last_samples:,}.")

    if has_map:
        print(f"Wrote the plate map {plate_map}.")
    elif draws_map:
        print(f"No plate map was drawn, as there are more than {MOST_PLATES} plates.")


_files = partial(Option, rich_help_panel="Reading the files")
_FORM = (
    "The layout's form, if in doubt: sample-rows or pool-rows (a matrix), sample-pool or "
    "pool-sample (pairs), sample-lists, pool-lists, unnamed-sample-lists or unnamed-pool-lists."
)


def decode(
    context: Context,
    layout: Annotated[Path, Argument(help="A sample and pool table, a 0/1 matrix, or lists.")],
    readings: Annotated[
        list[Path],
        Argument(help="A table keyed by pool or well, one for each plate, or a bare list."),
    ],
    output: options.Output,
    scale: Annotated[
        str | None,
        Option(
            metavar="ct|load|binary", help="What the readings are. Binary is positive or negative."
        ),
    ] = None,
    plan: options.PlanFile = None,
    retests: Annotated[
        list[Path] | None, Option(help="Readings of the retested samples, to finish the calls.")
    ] = None,
    accept_run: Annotated[
        bool, Option("--accept-run", help="Give the ordinary calls, though the run is in doubt.")
    ] = False,
    decoder: Annotated[
        str | None, Option(help="posterior, paper, retest, comp, suspects or definite.")
    ] = None,
    prevalence: Annotated[
        str | None, Option(metavar="P", help="For the posterior. Estimated if left out.")
    ] = None,
    threshold: Annotated[float | None, Option(help="Positive from this probability; 0.5.")] = None,
    retest_above: Annotated[float | None, Option(help="Inconclusive from this one; 0.1.")] = None,
    tolerance: Annotated[
        float | None, Option(help="paper, retest, definite: readings this close agree; 0.")
    ] = None,
    background: Annotated[float | None, Option(help="A load up to this is negative; 0.")] = None,
    cutoff: Annotated[
        float | None, Option(help="A Ct from here on is negative. Without it, no Ct is too late.")
    ] = None,
    form: Annotated[str | None, _files(help=_FORM)] = None,
    column: Annotated[str | None, _files(help="The header of the readings, if unusual.")] = None,
    key_column: Annotated[str | None, _files(help="The header of the pools or wells.")] = None,
    control: Annotated[str | None, _files(help="The internal control's target.")] = None,
    layout_sheet: Annotated[str | None, _files(help="The layout's sheet, of several.")] = None,
    blank_is_negative: Annotated[
        bool, _files("--blank-is-negative", help="An empty value is negative.")
    ] = False,
    target: Annotated[
        str | None,
        Option(help="The target or dye to read. With A,B a pool is positive if either is."),
    ] = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
) -> None:
    """Call each sample from its pools' readings. For research; not a validated diagnostic."""
    from gridpool.files.exports.scales import CtScale
    from gridpool.lab.decode.calls import call_samples, report, rows_of
    from gridpool.lab.decode.checks import check_run
    from gridpool.lab.decode.inference import implied_prevalence
    from gridpool.lab.decode.readings import read_retests, read_run
    from gridpool.lab.decode.run import DecodeSettings, ReadOptions, with_options
    from gridpool.lab.layout import read_layout
    from gridpool.study.values import fraction

    chosen = given(scale=scale and scale.casefold(), decoder=decoder and decoder.casefold())
    chosen |= given(prevalence=prevalence and read_flag("prevalence", prevalence, fraction))
    chosen |= given(threshold=threshold, retest_above=retest_above, tolerance=tolerance)
    chosen |= given(background=background, cutoff=cutoff) | options.assay_values(context)
    require(plan or scale, "Give --scale ct, load or binary, or else --plan.")
    planned = None
    if plan:  # plans take a while to import
        from gridpool.lab.plan import read_plan

        planned = read_plan(plan)
    usual = planned.settings if planned else DecodeSettings()
    settings = usual.given(chosen)
    require(
        not (settings.as_published and settings.scale.name == "ct") or settings.tolerance,
        "--decoder paper waits for equal readings, and Ct values never tie. Give --tolerance.",
    )
    laid_out = read_layout(layout, encoding, form, sheet=layout_sheet)
    if laid_out.how:
        print(laid_out.how)
    if planned:
        planned.check(laid_out)

    notices_binary = settings.notices_binary(is_named=bool(decoder))
    how = ReadOptions(notices_binary=notices_binary, is_scale_given=bool(scale))
    how = with_options(how, context.params)
    run = read_run(laid_out, readings, settings.scale, how)
    # Binary results may be followed by retests that are Ct values.
    scales = [settings.scale] if run.scale.is_measured else [settings.scale, CtScale(cutoff or inf)]
    singles = partial(read_retests, retests or [], laid_out.samples, scales, how)
    if run.scale != settings.scale:
        chosen["scale"] = run.scale.name
        settings = usual.given(chosen)
    settings = settings.in_view_of(run.values)
    doubts = check_run(laid_out, run, settings)
    calls = call_samples(laid_out, run, settings, doubts, singles if retests else None, accept_run)
    is_held = doubts and not accept_run
    implied = None if is_held else implied_prevalence(laid_out.design, calls.run, settings)
    _warn_of_options(chosen, settings, calls.model.decoder, usual if planned else None)
    if implied and (stated := settings.allowed_for) and stated < implied.low:
        warn(
            f"the prevalence of {given_percent(stated)} that was allowed for is below what the "
            f"pools imply, {implied}. If that lasts, plan again: misses rise with the prevalence."
        )

    check_output(output, [layout, *readings, *(retests or ()), *([plan] if plan else [])])
    with keeping_old(output) as draft:
        write_table(draft, rows_of(calls))
    print(*report(calls, output, doubts, implied), sep="\n")


def _warn_of_options(
    chosen: dict[str, Any], used: "DecodeSettings", decoder: str, planned: "DecodeSettings | None"
) -> None:
    """Name the options that this run has no use for, and those that depart from its plan."""
    from gridpool.model import Binary, Qpcr

    of_qpcr, of_binary = ({field.name for field in fields(assay)} for assay in (Qpcr, Binary))
    is_binary = not used.scale.is_measured
    unused = of_qpcr | {"background", "tolerance"} if is_binary else set(of_binary)
    unused |= {"cutoff"} if used.scale.name == "load" else set()
    if decoder == "posterior":
        unused |= {"tolerance"}
    else:
        unused |= {"threshold", "retest_above"} | of_binary | (of_qpcr - {"cutoff"})
    if idle := [name for name in chosen if name in unused]:
        warn(f"{flags(idle)} can have no effect on these readings with the {decoder} decoder.")
    changes = {name: {"scale": used.scale.name, name: chosen[name]} for name in chosen}
    names = [name for name in chosen if name not in unused]
    if planned and (new := [name for name in names if planned.given(changes[name]) != planned]):
        what = "binary results" if is_binary and planned.scale.is_measured else flags(new)
        warn(f"the plan was not made for {what}, so its rates do not apply.")
