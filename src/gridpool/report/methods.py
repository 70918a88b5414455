"""The writer of methods.md: a study, described as the methods section of a paper would.

It is made from the study alone, and says all that is needed to write the study file again.
"""

import platform
from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import scipy

from gridpool import __version__
from gridpool.analysis.measures.confidence import OUTBREAK_FACTOR, clumps_of
from gridpool.analysis.measures.formulas import Formulas
from gridpool.analysis.optima.replicates import Simulator
from gridpool.model.abilities import ASSAY
from gridpool.model.descriptions import parameter_and_round
from gridpool.model.designs.grid import Grid
from gridpool.model.loads import SARS_COV_2, CtMixture, CtValues
from gridpool.report.doubts import guarantee, risk_of_certifying, values_in_file
from gridpool.report.parts import clause, code, described, further_keys, in_full, later_rounds, took
from gridpool.report.prose import given_percent, joined
from gridpool.simulation.tally import strata_of
from gridpool.simulation.tasks import Builder
from gridpool.study.catalogue import Catalogue
from gridpool.study.effective import with_defaults
from gridpool.study.limits import Costs
from gridpool.study.parts import is_users
from gridpool.study.rows import Row
from gridpool.study.scenarios import Scenario
from gridpool.study.schema import AtLeast, Study
from gridpool.study.values import Auto

_SOFTWARE = (
    "The gridpool developers. *gridpool: Monte-Carlo studies of pooled testing with measured "
    f"loads.* Version {__version__}."
)
_PAPER = (
    "Emilien Joly and Bastien Mallein. A tractable non-adaptative group testing method for "
    "non-binary measurements. *ESAIM: Probability and Statistics* 26 (2022), 283–303. "
    "doi:10.1051/ps/2022007."
)
_MIXTURE = (
    "`src/viral_load_distribution.py` in the GitHub repository "
    "jiayuewan/group-testing-with-household-correlation, at commit 6fce6f0."
)
_GAMMA = "The confidence limits use a gamma approximation that allows for clumps of errors."
#: The largest clumps of errors that the confidence limits allow for, from small to large.
_CLUMPS = (
    "those that the replicates showed, with a margin",
    "those of one failed test, which loses the largest pool's positives or flags all its members",
    "the loss of a whole batch's positives, or a false call for all its samples",
    f"a batch with {OUTBREAK_FACTOR} times the mean number of positives, all of them missed",
)


def methods_text(study: Study, catalogue: Catalogue, data: Mapping[str, str]) -> str:
    """The text as Markdown. `data` has the checksum of each data file that the study read."""
    rows = _one_for_each_method(study, catalogue)
    some_exact, all_exact = _have_exact_rates(study, catalogue)
    choice = [_limits(study), _scenarios(study), _choice(study, catalogue, some_exact, all_exact)]
    if study.is_certified and some_exact:
        choice.append(_by_exact_rates(study, all_exact))
    if study.is_certified and not all_exact:
        choice += [_certification(study, rows, some_exact), _guarantee(study, rows)]
    sections: dict[str, list[Iterable[str]]] = {
        "Model": [_opening(study), _model(study)],
        "Schemes and decoders": [
            *_methods(study, catalogue, rows),
            _differences(study),
            _success(study),
        ],
        "Choice of designs": [*choice],
        "Software and random numbers": [_software(study, data)],
    }
    blocks = [f"# Methods of the study {code(study.name)}"]
    for heading, paragraphs in sections.items():
        blocks += [f"## {heading}", *filter(None, map(" ".join, paragraphs))]
    cited = [_SOFTWARE, _PAPER, *([_MIXTURE] if _has_default_mixture(study) else [])]
    blocks += ["## References", "\n".join(f"{at}. {one}" for at, one in enumerate(cited, start=1))]
    return "\n\n".join(blocks) + "\n"


def _opening(study: Study) -> Iterator[str]:
    means = "Monte-Carlo simulation" if study.replicates else "exact formulas (`replicates: 0`)"
    batch = "Each replicate simulates one batch, that is," if study.replicates else "A batch is"
    yield (
        f"We studied pooled testing by {means} with gridpool [1], which builds on the method of "
        f"Joly and Mallein [2]. {batch} one set of samples that are pooled, tested and decoded "
        "together. A design is a scheme and its decoder with all their parameters fixed. Keys of "
        "the study file are in parentheses, and a value that is given without one is gridpool's "
        "default."
    )


def _model(study: Study) -> Iterator[str]:
    yield f"The prevalence p {took(study.grid.p, given_percent)} (`grid.p`)."
    yield described(study.population, study)
    yield "A sample's load is the amount of analyte in it, which is zero for a negative sample."
    yield described(study.loads, study)
    if study.uniform:
        continuous = ", where ∞ means loads uniform on (0, 1]" if np.inf in study.grid.K else ""
        yield f"K {took(study.grid.K)} (`grid.K`){continuous}."
    if _has_default_mixture(study):
        yield "The components are those that the code of [3] gives for SARS-CoV-2."
    if isinstance(loads := study.models[0].parts.loads.build(), CtValues):
        yield f"The file has {loads.values.size:,} values, and the rates are for those alone."
    yield described(study.assay, study)
    if "sensitivity_by_size" in study.assay.options:
        yield (
            "Between those sizes, the sensitivity was linear in the logarithm of the size. Designs "
            "with a pool larger than the last were ruled out."
        )
    yield from later_rounds(study.assay)
    if study.assay.kind == "qpcr":
        yield "The values of its parameters were assumed, not fitted to data."
    settings = len(study.models) * len(study.grid.p)
    if settings > 1:
        yield f"We studied the {settings:,} combinations of these values, which we call settings."
    else:
        yield "We call this model the setting."


def _has_default_mixture(study: Study) -> bool:
    is_mixture = study.loads.built_in is CtMixture
    return is_mixture and np.array_equal(with_defaults(study.loads)["components"], SARS_COV_2)


def _methods(study: Study, catalogue: Catalogue, rows: list[Row]) -> Iterator[list[str]]:
    """A paragraph for each scheme, and one for the decoders."""
    used = [row.method for row in rows if row.decoder]
    for at, spec in enumerate(catalogue.schemes):
        names = joined([code(decoder) for scheme, decoder in used if scheme == spec.label])
        decoded = f"Its readings were decoded with {names}." if names else "It needs no decoder."
        yield [described(spec, study, catalogue.schemes[:at]), decoded]
    # A decoder that no scheme uses still has its columns in the tables.
    labels = {decoder for _, decoder in used}
    decoders = [spec for spec in study.decoders if spec.label in labels or spec.numeric]
    yield [described(spec, study, decoders[:at]) for at, spec in enumerate(decoders)]


def _differences(study: Study) -> Iterator[str]:
    if not study.reference:
        return
    yield f"Each other decoder was compared with {code(study.reference)} (`reference`)"
    if study.replicates:
        yield "on the same readings, with 95% intervals from each replicate's own difference."
    else:
        yield "on the same design."


def _success(study: Study) -> Iterator[str]:
    has_sweep = any(len(spec.axes.get("pools", ())) > 1 for spec in study.schemes)
    if has_sweep and study.replicates and not study.is_searched:
        yield (
            "A batch succeeded if every call was right. The pools needed for 95% success are the "
            "fewest of those tried from which the success rate stayed at 95% or more. Their "
            "interval goes likewise by the ends of Clopper and Pearson's 95% interval for the rate."
        )


def _one_for_each_method(study: Study, catalogue: Catalogue) -> list[Row]:
    rows: dict[tuple[str, str], Row] = {}
    for row in catalogue.rows_under(study.models[0]):
        rows.setdefault(row.method, row)
    return [*rows.values()]


def _limits(study: Study) -> Iterator[str]:
    axes, limits = study.limits, study.limits.each[0]
    aim = "fewest tests" if study.costs.counts_only_tests else "least cost"
    yield (
        f"For each scheme, decoder and setting, we sought the design with the {aim} per "
        "sample among those with a false negative rate below ε and a false positive rate below η. "
        "The first is the mean number of missed positives in a batch, divided by the expected "
        "number of positives. The second is defined likewise for the negatives. The limit ε "
        f"{took(axes.epsilon, given_percent)} (`limits.epsilon`), and η "
        f"{took(axes.eta, given_percent)} (`limits.eta`)."
    )
    if "epsilon" not in axes.model_fields_set:
        yield "The study set no ε, and those are gridpool's defaults."
    if study.costs != Costs():
        test, transfer, wait = map(in_full, study.costs)
        yield (
            f"A test cost {test} (`costs.test`), and putting a sample into a pool or a single test "
            f"cost {transfer} (`costs.transfer`). Each round up to the last in which a sample was "
            f"tested cost {wait} for that sample (`costs.round`)."
        )
    further = [
        f"{kind.wording.format(given_percent(limits.values[kind.key]))} (`limits.{kind.key}`)"
        for kind in limits.on_rates
        if kind.key in dict(limits.further)
    ]
    for size in limits.on_sizes:
        most = limits.values[size.key]
        words = size.wording.format(in_full(most)).replace("(s)", "" if most == 1 else "s")
        further.append(f"have at most {words} (`limits.{size.key}`)")
    if further:
        text = f"A design also had to {joined(further)}."
        yield text.replace("PPV", "positive predictive value")
    if {"max_items", "max_pools"} & limits.values.keys():
        yield "For these limits, only pools that are linked by shared samples count as one batch."


def _scenarios(study: Study) -> Iterator[str]:
    if study.scenarios:
        yield "We also studied `scenarios`, in which the truth differs from what is assumed."
    for scenario in study.scenarios:
        yield f"In {code(scenario.name)}, {joined([*_changes(scenario, study)])}."
    if names := [code(one.name) for one in study.scenarios if one.required]:
        yield f"Designs also had to meet the limits in {joined(names)} (`required: true`),"
        yield "but were ranked by their cost under the model that they assume."
    if names := [code(one.name) for one in study.scenarios if not one.required]:
        yield f"Results for {joined(names)} were only reported, and played no part in the choice"
        yield "of designs (`required: false`)."


def _changes(scenario: Scenario, study: Study) -> Iterator[str]:
    if scenario.p:
        yield f"the true prevalence was {given_percent(scenario.p)} (`p`)"
    if (factor := scenario.p_factor) != 1:
        times = "twice" if factor == 2 else f"{in_full(factor)} times"
        true = joined([given_percent(scenario.true_p(p)) for p in study.grid.p], "or")
        yield f"the true prevalence was {times} p, that is {true} (`p_factor: {factor:.13g}`)"
    for role, parameter, value in scenario.changes:
        name, number = parameter_and_round(parameter)
        key = f"{role}.{name}" if number == 1 else f"assay_from_round.{number}.{name}"
        yield clause(getattr(study, role), parameter, value, key)


def _have_exact_rates(study: Study, catalogue: Catalogue) -> tuple[bool, bool]:
    """Whether some designs may have them, and whether all do. A search may meet other sizes."""
    if not study.replicates:
        return True, True
    if Formulas().cover(catalogue, study.required_scenarios):
        schemes = catalogue.scheme_parts
        are_alike = all(one.spec.built_in is Grid or not one.decoders for one in schemes)
        return True, are_alike or not study.is_searched
    formulas, p = Formulas(), study.grid.p[0]
    own_calls = {one.label: one for one in catalogue.scheme_parts if not one.decoders}.values()
    rows = (Row(scheme, None, model, p) for scheme in own_calls for model in study.models)
    reads_largest = any(ASSAY.of(one.parts.assay.build()).reads_largest for one in study.models)
    return reads_largest or any(map(formulas.apply_to, rows)), False


def _choice(study: Study, catalogue: Catalogue, some_exact: bool, all_exact: bool) -> Iterator[str]:
    replicates = f"{in_full(study.replicates)} independent batches (`replicates`)"
    key = " (`figures.rule`)" if study.figures.rule == study.shown_rule else ""
    if not (study.is_searched or study.replicates):
        yield f"Designs were chosen by their exact rates, under the rule `{study.shown_rule}`{key}."
    elif not study.is_searched:
        certified = " A further choice is certified, as described below (`certified`)."
        yield (
            f"Every design was simulated on {replicates}. The tables give separate choices by the "
            "simulated rates (rule `estimate`), by their one-sided 99% upper confidence limits "
            "(`confident`), and by the exact rates where a formula gives them (`exact`)."
            f"{certified if study.is_certified else ''} We report those of the rule "
            f"`{study.shown_rule}`{key}."
        )
    if study.is_searched and some_exact:
        where = "Where all the candidates of a scheme and decoder had exact rates, designs"
        yield (
            f"{'Designs' if all_exact else where} were searched by formula (`auto`). "
            "For a built-in scheme whose pool sizes and L alone were searched, this gives the "
            "optimum within the ranges. Any other was searched from design to neighbouring design, "
            "which may end at a local optimum."
        )
        if study.replicates:
            yield f"As a check, each winner was simulated on {replicates}."
    if study.is_searched and not all_exact:
        yield (
            f"{'Any other designs' if some_exact else 'Designs'} were found by a "
            "pattern search (`auto`) on a logarithmic scale, or a logit scale for probabilities. "
            "Each stage simulated the best designs so far and their neighbours, with a smaller "
            "step and more replicates than the last. Such a search may end at a local optimum."
        )
    for name in sorted({"n", "L"}.difference(*(spec.from_grid for spec in catalogue.schemes))):
        if isinstance(getattr(study.grid, name), Auto):
            yield f"The key `grid.{name}` was `auto`, but applied to no scheme."
    if catalogue.is_searched or catalogue.skipped:
        chosen = (one for one in catalogue.simulated if one.spec.from_grid or one.spec.auto)
        as_many = ", and one-round designs that need at least as many tests as samples"
        as_many = as_many if any(one.least_cost for one in chosen) else ""
        yield f"We skipped values for which no design exists{as_many}."
    yield "The chosen designs and their rates are in `tables/optimal.csv`."
    if study.claims:
        yield "The claims of [2] were judged by exact rates, in `tables/claims.csv` (`claims`)."
    if study.shown_rule in ("estimate", "confident"):
        yield guarantee(study, subject="Each design that we report")
        yield "All rates assume the model above, and their confidence limits are approximate."
        yield _GAMMA
    if not study.is_certified:
        yield "No design was certified on fresh replicates (`certify: false`)."


def _by_exact_rates(study: Study, all_exact: bool) -> Iterator[str]:
    which = "Every design had exact rates, and" if all_exact else "A design with exact rates"
    scenarios = ", also in the required scenarios" if study.required_scenarios else ""
    yield (
        f"{which} was certified if those met the limits{scenarios}. That involves no chance, and "
        "assumes only the model above. We report the exact rates of such a design."
    )


def _certification(study: Study, rows: list[Row], some_exact: bool) -> Iterator[str]:
    which = "Any candidates without exact rates" if some_exact else "Candidates"
    yield (
        f"{which} were put to sequential tests on fresh replicates. A candidate was "
        "certified once the upper confidence limits of its error rates met the study's limits. "
        "It failed if a rate was clearly outside one, and was left undecided if its budget ran "
        f"out. {_GAMMA}"
    )
    yield from _stratification(study, rows)
    if values := values_in_file(study):
        yield (
            f"The {values:,} Ct values are a sample of all patients. So ε had to exceed Clopper "
            "and Pearson's one-sided 99% upper limit for the share that is missed among so many."
        )
    was = "not set" if study.certify is None else "`false`"
    budget = f"chosen by gridpool to suit the limits and p (the key `certify` was {was})"
    if isinstance(study.certify, AtLeast):
        budget = f"at least {in_full(int(study.certify))} (`certify: true`)"
    elif study.certify:
        budget = f"{in_full(study.certify)} (`certify.budget`)"
    yield f"The budget, which is the most samples simulated to certify one design, was {budget}."


def _stratification(study: Study, rows: list[Row]) -> Iterator[str]:
    """Strata need exact shares and a whole population, and the fast path does without them."""
    uses_ranks, builder = Simulator(study.settings).uses_ranks, Builder()
    plain = [row for row in rows if row.scheme.classes or uses_ranks([row])]
    of_loads = {model.parts.loads.id: model.parts for model in study.models}.values()
    has_strata = [strata_of(builder.prior(parts, rows[0].p)) is not None for parts in of_loads]
    if len(plain) < len(rows) and any(has_strata):
        names = joined([" with ".join(map(code, dict.fromkeys(row.method))) for row in plain])
        where = "" if all(has_strata) else " in the settings where each stratum's share is exact,"
        but = f", except for {names}" if plain else ""
        yield f"Misses were post-stratified by load{where} once there were enough positives{but}."


def _guarantee(study: Study, methods: list[Row]) -> Iterator[str]:
    rows = [row._replace(model=model) for row in methods for model in study.models]
    rows += [scenario.of(row) for scenario in study.required_scenarios for row in rows]
    clumps, has_own = clumps_of(rows), any(is_users(spec.kind) for spec in study.specs)
    is_whole_batch = has_own & (clumps.fp == [row.scheme.items for row in rows])
    reaches = np.select([clumps.has_outbreaks > 0, is_whole_batch, clumps.fp > 0], [3, 2, 1])
    largest = "; or, for other designs or models, ".join(_CLUMPS[one] for one in np.unique(reaches))
    scenarios = " and required scenarios" if study.required_scenarios else ""
    yield (
        f"{risk_of_certifying(study)} This level is for all limits{scenarios} together. It assumes "
        "that batches are independent, and it is nominal, since the confidence limits are "
        f"approximate. The clumps of errors that are allowed for are as large as {largest}. A "
        "certified design need not be the cheapest. Its reported error rates are biased downwards, "
        "because its simulation stopped once it had passed."
    )


def _software(study: Study, data: Mapping[str, str]) -> Iterator[str]:
    yield from further_keys(study)
    yield (
        f"We used gridpool {__version__} with Python {platform.python_version()}, NumPy "
        f"{np.__version__} and SciPy {scipy.__version__}."
    )
    if study.replicates or "seed" in study.model_fields_set:
        yield f"The random seed was {study.seed} (`seed`)."
    if study.replicates:
        yield "Exact reproduction needs that version of NumPy, but not the same number of cores."
    for name, checksum in data.items():
        yield f"The SHA-256 checksum of the data file {code(name)} is {code(checksum)}."
    if study.keep_inputs and any(is_users(spec.kind) for spec in study.specs):
        yield "The source of our own classes is kept with the results, in `provenance.json`."
