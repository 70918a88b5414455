"""The command `decode`, which calls each sample from the readings of its pools."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from gridpool.cli import options
from gridpool.cli.options import flags, given, read_flag, warn_of_no_effect
from gridpool.errors import require, warn

if TYPE_CHECKING:
    from gridpool.lab.plan.file import LabPlan
    from gridpool.lab.settings import DecodeSettings

_FILES = "Reading the files"
_BINARY = "The binary assay"


def decode(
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
    noise_sd: options.NoiseSd = None,
    cutoff: options.Cutoff = None,
    dropout: options.Dropout = None,
    contamination: options.Contamination = None,
    sensitivity: Annotated[
        str | None,
        Option(
            metavar="P",
            help="Chance that a pool with a positive reads positive; 95%.",
            rich_help_panel=_BINARY,
        ),
    ] = None,
    specificity: Annotated[
        str | None,
        Option(
            metavar="P",
            help="Chance that a pool with none reads negative; 98%.",
            rich_help_panel=_BINARY,
        ),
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
    from gridpool.files.export import write_table
    from gridpool.lab import needless
    from gridpool.lab.decode.calls import call_samples
    from gridpool.lab.decode.checks import check_run
    from gridpool.lab.decode.prevalence import check_prevalence, implied_prevalence
    from gridpool.lab.decode.readings import read_run
    from gridpool.lab.decode.report import report
    from gridpool.lab.decode.retests import Retests
    from gridpool.lab.decode.run import ReadOptions
    from gridpool.lab.layout import read_layout
    from gridpool.lab.plan.file import read_plan
    from gridpool.study.values import fraction

    planned = read_plan(plan) if plan else None
    chosen = given(
        scale=scale and scale.casefold(),
        decoder=decoder and decoder.casefold(),
        prevalence=prevalence and read_flag("prevalence", prevalence, fraction),
        threshold=threshold,
        retest_above=retest_above,
        tolerance=tolerance,
        background=background,
        noise_sd=noise_sd,
        cutoff=cutoff,
        dropout=dropout,
        contamination=contamination,
        sensitivity=_chance("sensitivity", sensitivity),
        specificity=_chance("specificity", specificity),
    )
    by_plan = planned.settings if planned else None
    settings = _settings(by_plan, chosen)

    laid_out = read_layout(layout, encoding, form, sheet=layout_sheet)
    if laid_out.how:
        print(laid_out.how)
    if planned:
        planned.check(laid_out)
        if settings.prevalence is None:
            warn(
                f"{plan} gives no prevalence, so its rates may not hold, and the decoder estimates "
                "one if it must. Give --prevalence, or plan again."
            )
    how = ReadOptions(
        target=target,
        column=column,
        key_column=key_column,
        sheet=sheet,
        control=control,
        blank_is_negative=blank_is_negative,
        encoding=encoding,
        cutoff=settings.qpcr.cutoff,
        background=settings.background,
        accept_run=accept_run,
        notices_binary=_notices_binary(settings, planned, is_named="decoder" in chosen),
    )
    run = read_run(laid_out, readings, settings.scale, how)
    if run.scale != settings.scale:
        if_loads = " If they are loads of 0 and 1, name a decoder for loads, as in --decoder paper."
        warn(
            "the readings are only positive or negative, so they are decoded as with --scale "
            f"binary.{if_loads if settings.scale == 'load' else ''}"
        )
        chosen["scale"] = run.scale
        settings = _settings(by_plan, chosen)
    doubts = check_run(laid_out, run, settings)
    if accept_run:
        for doubt in doubts:
            warn(f"--accept-run gives the ordinary calls, although {doubt.reason}.")
        doubts = []
    second_round = Retests(retests, laid_out.samples, settings, how).finish if retests else None
    decoded = call_samples(laid_out, run.values, settings, run.doubtful, second_round, doubts)
    idle = needless.for_the_calls(chosen, settings, decoded.decoder, laid_out.design, run)
    idle |= needless.for_files(given(sheet=sheet), [*readings, *(retests or ())])
    idle |= needless.for_files(given(layout_sheet=layout_sheet), [layout])
    idle |= needless.for_files(given(encoding=encoding), [layout, *readings, *(retests or ())])
    if form and not laid_out.how:
        idle["form"] = "on a layout with a sample and a pool column"
    warn_of_no_effect(idle)
    if by_plan:
        _warn_of_departures(by_plan, {name: chosen[name] for name in chosen if name not in idle})
    implied = None if doubts else implied_prevalence(laid_out.design, run, settings)
    if implied:
        highest = planned.highest_prevalence if planned else None
        check_prevalence(implied, highest, chosen.get("prevalence"))
    write_table(
        output, decoded.rows, [layout, *readings, *(retests or ()), *([plan] if plan else [])]
    )
    print(*report(decoded, settings, output, doubts, implied), sep="\n")


def _notices_binary(settings: "DecodeSettings", planned: "LabPlan | None", is_named: bool) -> bool:
    """Whether readings that are all 0 and 1 are to be taken for binary results.

    They are not if the user names a decoder for loads, or if the plan's study had just such
    readings, or a decoder that asks no more of a pool than whether it is positive.
    """
    if is_named:
        return settings.decoder == "posterior"
    has_one_level = planned and settings.as_simulated and planned.content.get("levels") == 1
    return not (has_one_level or settings.decoder in ("comp", "suspects"))


def _warn_of_departures(planned: "DecodeSettings", chosen: dict[str, Any]) -> None:
    changed = [name for name, value in chosen.items() if value != planned.value_of(name)]
    if "scale" in changed and chosen["scale"] == "binary":
        warn(
            "the plan is for measured readings, so its rates do not apply to these results, and "
            "more samples may need a retest."
        )
    elif changed:
        warn(f"{flags(changed)}: this departs from the plan, whose rates may no longer hold.")


def _chance(flag: str, text: str | None) -> float | None:
    """A share that may also be 100%."""
    from gridpool.study.values import fraction, number

    if text is None:
        return None
    return read_flag(flag, text, lambda typed: 1.0 if number(typed) == 1 else fraction(typed))


def _settings(planned: "DecodeSettings | None", chosen: dict[str, Any]) -> "DecodeSettings":
    """The plan's settings, or else the usual ones for the scale, with the chosen options."""
    from gridpool.lab.settings import DecodeSettings

    require(planned or "scale" in chosen, "Give --scale ct, load or binary, or else --plan.")
    base = planned or DecodeSettings(chosen["scale"])
    if chosen.get("scale") == "binary" and not base.is_binary:
        # The plan's thresholds were chosen for measured readings.
        base = DecodeSettings("binary", prevalence=base.prevalence)
    return base.given(chosen)
