"""The command `decode`, which calls each sample from the readings of its pools."""

import math
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Context, Option

from gridpool.cli import options
from gridpool.cli.options import flags, given, read_flag
from gridpool.errors import require, warn

if TYPE_CHECKING:
    from gridpool.lab.decode.prevalence import Prevalence
    from gridpool.lab.settings import DecodeSettings

_FILES = "Reading the files"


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
        bool,
        Option("--accept-run", help="Give the ordinary calls, though the run is in doubt."),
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
    form: Annotated[
        str | None,
        Option(
            help="The layout's form, if in doubt: sample-rows or pool-rows (a matrix), "
            "sample-pool or pool-sample (pairs), sample-lists, pool-lists, "
            "unnamed-sample-lists or unnamed-pool-lists.",
            rich_help_panel=_FILES,
        ),
    ] = None,
    column: Annotated[
        str | None, Option(help="The header of the readings, if unusual.", rich_help_panel=_FILES)
    ] = None,
    key_column: Annotated[
        str | None, Option(help="The header of the pools or wells.", rich_help_panel=_FILES)
    ] = None,
    control: Annotated[
        str | None, Option(help="The internal control's target.", rich_help_panel=_FILES)
    ] = None,
    layout_sheet: Annotated[
        str | None, Option(help="The layout's sheet, of several.", rich_help_panel=_FILES)
    ] = None,
    blank_is_negative: Annotated[
        bool,
        Option("--blank-is-negative", help="An empty value is negative.", rich_help_panel=_FILES),
    ] = False,
    target: Annotated[
        str | None,
        Option(help="The target or dye to read. With A,B a pool is positive if either is."),
    ] = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
) -> None:
    """Call each sample from its pools' readings. For research; not a validated diagnostic."""
    from gridpool.files.atomic import keeping_old
    from gridpool.files.export import check_output, write_table
    from gridpool.lab.decode.calls import call_samples
    from gridpool.lab.decode.checks import check_run
    from gridpool.lab.decode.prevalence import implied_prevalence
    from gridpool.lab.decode.readings import read_retests, read_run
    from gridpool.lab.decode.report import report, rows_of
    from gridpool.lab.decode.run import ReadOptions
    from gridpool.lab.layout import read_layout
    from gridpool.study.values import fraction

    chosen = given(
        scale=scale and scale.casefold(),
        decoder=decoder and decoder.casefold(),
        prevalence=prevalence and read_flag("prevalence", prevalence, fraction),
        threshold=threshold,
        retest_above=retest_above,
        tolerance=tolerance,
        background=background,
        cutoff=cutoff,
        **options.assay_values(context),
    )
    require(plan or scale, "Give --scale ct, load or binary, or else --plan.")
    planned = by_plan = None
    if plan:  # plans take a while to import
        from gridpool.lab.plan.file import read_plan

        planned = read_plan(plan)
        by_plan = replace(planned.settings, highest_prevalence=planned.highest_prevalence)
    settings = _settings(by_plan, chosen)
    laid_out = read_layout(layout, encoding, form, sheet=layout_sheet)
    if laid_out.how:
        print(laid_out.how)
    if planned:
        planned.check(laid_out)

    how = ReadOptions(
        target=target,
        column=column,
        key_column=key_column,
        sheet=sheet,
        control=control,
        blank_is_negative=blank_is_negative,
        encoding=encoding,
        cutoff=settings.cutoff or math.inf,
        background=settings.background,
        accept_run=accept_run,
        notices_binary=_notices_binary(settings, is_named=bool(decoder)),
        is_scale_given=bool(scale),
    )
    run = read_run(laid_out, readings, settings.scale, how)
    if run.scale != settings.scale:
        chosen["scale"] = run.scale
        settings = _settings(by_plan, chosen)
    settings = settings.in_view_of(run.values)
    doubts = check_run(laid_out, run, settings)
    singles = partial(read_retests, retests or [], laid_out.samples, settings.scale, how)
    calls = call_samples(laid_out, run, settings, doubts, singles if retests else None, accept_run)
    is_held = doubts and not accept_run
    implied = None if is_held else implied_prevalence(laid_out.design, calls.run, settings)
    _warn_of_options(chosen, settings, calls.model.decoder, by_plan)
    _warn_of_prevalence(implied, settings)

    check_output(output, [layout, *readings, *(retests or ()), *([plan] if plan else [])])
    with keeping_old(output) as draft:
        write_table(draft, rows_of(calls))
    print(*report(calls, output, doubts, implied), sep="\n")


def _settings(planned: "DecodeSettings | None", chosen: dict[str, Any]) -> "DecodeSettings":
    """The plan's settings, or else the usual ones for the scale, with the chosen options."""
    from gridpool.lab.settings import DecodeSettings

    base = planned or DecodeSettings(chosen["scale"])
    if chosen.get("scale") == "binary" and not base.is_binary:
        # The plan's thresholds were chosen for measured readings.
        base = DecodeSettings("binary", None, base.prevalence, base.highest_prevalence)
    settings = base.given(chosen)
    require(
        not (settings.as_published and settings.scale == "ct") or settings.tolerance,
        "--decoder paper waits for equal readings, and Ct values never tie. Give --tolerance.",
    )
    return settings


def _notices_binary(settings: "DecodeSettings", is_named: bool) -> bool:
    """Whether readings that are all 0 and 1 are to be taken for binary results.

    They are not if the user names a decoder for loads, or if the plan's study had just such
    readings, or a decoder that asks no more of a pool than whether it is positive.
    """
    if is_named:
        return settings.decoder == "posterior"
    return not (getattr(settings.loads, "K", 0) == 1 or settings.decoder in ("comp", "suspects"))


def _warn_of_options(
    chosen: dict[str, Any], used: "DecodeSettings", decoder: str, planned: "DecodeSettings | None"
) -> None:
    """Name the options that this run has no use for, and those that depart from its plan."""
    from gridpool.model import Binary, Qpcr

    of_qpcr, of_binary = ({field.name for field in fields(assay)} for assay in (Qpcr, Binary))
    unused = of_qpcr | {"background", "tolerance"} if used.is_binary else set(of_binary)
    if decoder == "posterior":
        unused |= {"tolerance"}
    else:
        unused |= {"threshold", "retest_above"} | of_binary | (of_qpcr - {"cutoff"})
    if idle := [name for name in chosen if name in unused]:
        warn(f"{flags(idle)} can have no effect on these readings with the {decoder} decoder.")
    names = [name for name in chosen if name not in unused]
    if planned and (new := [one for one in names if planned.given({one: chosen[one]}) != planned]):
        what = "binary results" if used.is_binary and not planned.is_binary else flags(new)
        warn(f"the plan was not made for {what}, so its rates do not apply.")


def _warn_of_prevalence(implied: "Prevalence | None", settings: "DecodeSettings") -> None:
    """Say if the plan, or else the user, counts on fewer positives than the pools imply."""
    from gridpool.lab.decode.prevalence import percent

    stated = settings.highest_prevalence or settings.prevalence
    if implied and stated and stated < implied.low:
        warn(
            f"the prevalence of {percent(stated)} that was allowed for is below what the pools "
            f"imply, {implied}. If that lasts, plan again: the miss rate rises with the prevalence."
        )
