"""The command `plan`, which chooses a design for a laboratory."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gridpool.cli import options
from gridpool.cli.options import flags, given, read_flag, warn_of_no_effect
from gridpool.errors import require, suggest

_ASSAYS = ("ideal", "qpcr")
_LABORATORY = "The laboratory, for --assay qpcr"
_WINNERS = "A study's winner, for --from"
_SAMPLES, _MOST_SAMPLES = 384, 10_000
_LEAST_SIMULATED_P = 1e-4
_MOST_WORKERS = 4
#: As in a study that leaves it out.
_ETA = 0.01


def plan(
    prevalence: Annotated[
        str | None, Option(metavar="P", help="Share of positives: 0.02 or 2%.")
    ] = None,
    epsilon: Annotated[
        str | None, Option(metavar="E", help="Share of positives that may be missed.")
    ] = None,
    eta: Annotated[
        str | None,
        Option(metavar="H", help="Share of negatives that may be called positive; 1%."),
    ] = None,
    levels: Annotated[
        str | None,
        Option(metavar="K", help="Load levels that the ideal assay tells apart, or inf."),
    ] = None,
    assay: Annotated[
        str | None, Option(metavar="ideal|qpcr", help="The assay to plan for; ideal.")
    ] = None,
    max_pool_size: Annotated[
        int | None, Option(min=2, max=1_000_000, metavar="N", help="Most samples in a pool.")
    ] = None,
    max_splits: Annotated[
        int | None, Option(min=1, metavar="L", help="Most pools, or transfers, for each sample.")
    ] = None,
    samples: Annotated[
        str | None,
        Option(
            metavar="N|auto",
            help=f"Samples in a batch, up to {_MOST_SAMPLES:,}; {_SAMPLES} if left out.",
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
    ppv: Annotated[
        str | None,
        Option(
            metavar="P",
            help="Least share of the positive calls that are right.",
            rich_help_panel=_LABORATORY,
        ),
    ] = None,
    max_prevalence: Annotated[
        str | None,
        Option(
            metavar="P",
            help="A higher prevalence, at which the limits must hold too.",
            rich_help_panel=_LABORATORY,
        ),
    ] = None,
    source: Annotated[
        Path | None,
        Option(
            "--from",
            metavar="RESULTS",
            help="Take the winner of these results. Choose among several by --prevalence, "
            "--epsilon, --eta, --levels, --rounds, or the options below.",
            rich_help_panel=_WINNERS,
        ),
    ] = None,
    scheme: Annotated[
        str | None, Option(help="Only this scheme.", rich_help_panel=_WINNERS)
    ] = None,
    decoder: Annotated[
        str | None, Option(help="Only this decoder.", rich_help_panel=_WINNERS)
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=VALUE",
            help="Only this value of a parameter that the study varies.",
            rich_help_panel=_WINNERS,
        ),
    ] = None,
) -> None:
    """Find the cheapest design that meets the limits, or take the winner of a study."""
    from gridpool.lab.plan.file import write_plan
    from gridpool.study import values

    typed = given(
        prevalence=prevalence, epsilon=epsilon, eta=eta, ppv=ppv, max_prevalence=max_prevalence
    )
    shares = {
        name: read_flag(name.replace("_", "-"), text, values.fraction)
        for name, text in typed.items()
    }
    K = None if levels is None else read_flag("levels", levels, values.levels)
    model = given(noise_sd=noise_sd, cutoff=cutoff, dropout=dropout, contamination=contamination)
    sizes = given(max_pools=max_pools, max_pool_size=max_pool_size, max_splits=max_splits)
    reading = given(column=column, target=target, sheet=sheet)
    of_laboratory = given(samples=samples, ct_file=ct_file, ppv=ppv, max_prevalence=max_prevalence)
    is_an_input = output and ct_file and output.resolve() == ct_file.resolve()
    require(not is_an_input, f"{output} is also an input. Choose another name after -o.")

    if source:
        misplaced = of_laboratory | sizes | reading | given(assay=assay)
        require(
            not misplaced,
            f"{flags(misplaced)}: with --from, the study sets the limits and the model. Change "
            "the study, and run it again.",
        )
        wanted = given(p=shares.pop("prevalence", None), K=K, scheme=scheme, decoder=decoder)
        wanted |= shares | model | given(rounds=rounds) | dict(map(_parameter, where or ()))
        found = _from_results(source, wanted, output)
    else:
        misplaced = given(scheme=scheme, decoder=decoder, where=where or None)
        require(not misplaced, f"{flags(misplaced)}: add --from RESULTS.")
        lacking = [name for name in ("prevalence", "epsilon") if name not in shares]
        require(not lacking, f"Give {flags(lacking)}, or take a study's winner with --from.")
        assay = (assay or "ideal").casefold()
        require(assay in _ASSAYS, f"--assay: no assay '{assay}'. {suggest(assay, _ASSAYS)}")
        shares.setdefault("eta", _ETA)
        if not ct_file:
            warn_of_no_effect(dict.fromkeys(reading, "without --ct-file"))
        if assay == "ideal":
            misplaced = model | of_laboratory | given(max_pools=max_pools, rounds=rounds)
            require(not misplaced, f"{flags(misplaced)}: add --assay qpcr.")
            found = _for_ideal(shares, K, sizes)
        else:
            from gridpool.files.exports.positives import read_ct_column

            warn_of_no_effect(dict.fromkeys(given(levels=K), "with --assay qpcr"))
            ct_values = read_ct_column(ct_file, column, target, sheet) if ct_file else None
            sizes["max_rounds"] = rounds or 1
            require(sizes["max_rounds"] <= 2, "--rounds: give 1, or 2 to allow single retests.")
            found = _for_qpcr(shares, sizes, _batch(samples), model, ct_values)

    ct_values = found.pop("ct_values", None)
    print(_as_json(found) if as_json else _as_text(found))
    if output:
        write_plan(output, found, ct_values)
        if not as_json:
            print(f"Wrote {output}.")


def _from_results(folder: Path, wanted: dict[str, Any], output: Path | None) -> dict[str, Any]:
    from gridpool.lab.plan.from_results import plan_from
    from gridpool.results.folder import PROVENANCE
    from gridpool.stored import load

    results = load(folder).results
    is_the_record = output and output.resolve() == (results.folder / PROVENANCE).resolve()
    require(not is_the_record, f"{output} is also an input. Choose another name after -o.")
    return plan_from(results, wanted)


def _for_ideal(shares: dict[str, float], K: float | None, sizes: dict[str, int]) -> dict[str, Any]:
    from gridpool.lab.plan.ideal import plan as plan_for_ideal

    require(K, "Give --levels for the ideal assay, or --assay qpcr for real PCR.")
    assert K is not None
    return plan_for_ideal(shares["prevalence"], K, shares["epsilon"], shares["eta"], **sizes)


def _for_qpcr(
    shares: dict[str, float],
    sizes: dict[str, int],
    samples: int | None,
    model: dict[str, float],
    ct_values: list[float] | None,
) -> dict[str, Any]:
    from gridpool.lab.plan.qpcr import PlanRequest, plan_for_qpcr
    from gridpool.lab.settings import LAB_ASSAY
    from gridpool.pipeline.progress_line import ProgressLine
    from gridpool.simulation.cores import usable_cores
    from gridpool.study.limits import Limits

    p, max_p = shares["prevalence"], shares.get("max_prevalence")
    require(p >= _LEAST_SIMULATED_P, f"--prevalence: give at least {_LEAST_SIMULATED_P:g}.")
    require(not max_p or max_p >= p, "--max-prevalence must be at least --prevalence.")
    further = given(ppv=shares.get("ppv")) | sizes
    request = PlanRequest(
        p=p,
        limits=Limits(shares["epsilon"], shares["eta"], tuple(further.items())),
        samples=samples,
        assay=replace(LAB_ASSAY, **model),
        ct_values=ct_values,
        max_p=None if max_p == p else max_p,
        workers=min(usable_cores(), _MOST_WORKERS),
    )
    if not sys.stderr.isatty():  # a program that reads both streams expects the plan alone
        return plan_for_qpcr(request, lambda share: None)
    with ProgressLine("Planning") as progress:
        return plan_for_qpcr(request, progress)


def _batch(typed: str | None) -> int | None:
    """The value of --samples; None for auto."""
    from gridpool.study.values import whole

    if typed is None:
        return _SAMPLES
    if typed.casefold() == "auto":
        return None
    return int(read_flag("samples", typed, lambda text: whole(text, 4, _MOST_SAMPLES)))


def _parameter(typed: str) -> tuple[str, float]:
    from gridpool.study.values import number

    name, is_a_pair, value = typed.partition("=")
    is_a_number = name.strip() not in ("scheme", "decoder")
    require(is_a_pair and is_a_number, "--where takes a name and a number, as in dropout=0.01.")
    return name.strip(), read_flag("where", value, lambda text: float(number(text)))


def _as_json(found: dict[str, Any]) -> str:
    design = {key: v for key, v in found.get("design", {}).items() if key != "pools_by_sample"}
    return json.dumps(found | ({"design": design} if design else {}), indent=2)


def _as_text(found: dict[str, Any]) -> str:
    if "limits" not in found:
        from gridpool.lab.plan.text import ideal_lines

        return "\n".join(ideal_lines(found))
    from gridpool.lab.plan.report import report

    return report(found).rstrip()
