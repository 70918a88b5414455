"""The writer of methods.md: a study, described as the methods section of a paper would.

It is made from the study alone, and says all that is needed to write the study file again.
"""

import platform
from collections.abc import Iterator, Mapping

import numpy as np
import scipy

from gridpool import __version__
from gridpool.model.loads import SARS_COV_2, CtMixture
from gridpool.results.assumptions import guarantee_sentence, measured_values
from gridpool.results.methods_parts import (
    as_sentence,
    code,
    in_full,
    in_percent,
    part_sentences,
    took,
)
from gridpool.results.prose import joined
from gridpool.study.auto import Auto
from gridpool.study.catalogue import Catalogue
from gridpool.study.effective import with_defaults
from gridpool.study.parts import is_users
from gridpool.study.scenarios import Scenario
from gridpool.study.schema import AtLeast, Study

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
_SIZES = {"n": "the pool size n", "L": "the number L of pools for each sample"}
_RULES = {
    "estimate": "by its simulated rates",
    "confident": "by one-sided 99% upper confidence limits of those rates",
    "exact": "by its exact rates, where a formula gives them",
}


def methods_text(study: Study, catalogue: Catalogue, data: Mapping[str, str]) -> str:
    """The text as Markdown. `data` has the checksum of each data file that the study read."""
    sections = {
        "Model": [_model(study)],
        "Schemes and decoders": [_schemes(study, catalogue), _decoders(study, catalogue)],
        "Choice of designs": [
            _limits(study),
            _scenarios(study),
            _search(study) if study.is_searched else _lists(study),
            _guarantee(study),
        ],
        "Software and random numbers": [_software(study, data)],
    }
    blocks = [f"# Methods of the study {code(study.name)}"]
    for heading, paragraphs in sections.items():
        blocks += [f"## {heading}", *filter(None, map(" ".join, paragraphs))]
    cited = [_SOFTWARE, _PAPER, *([_MIXTURE] if _has_default_mixture(study) else [])]
    blocks += ["## References", "\n".join(f"{at}. {one}" for at, one in enumerate(cited, start=1))]
    return "\n\n".join(blocks) + "\n"


def _model(study: Study) -> Iterator[str]:
    yield (
        "We studied pooled testing by Monte-Carlo simulation with gridpool [1], which builds on "
        "the method of Joly and Mallein [2]. A negative sample has a load of zero, and a positive "
        "one has a load above zero."
    )
    yield f"The prevalence p {took(study.grid.p, in_percent)}."
    yield from part_sentences(study.population)
    yield from part_sentences(study.loads)
    if study.uniform:
        continuous = ", where ∞ stands for loads that are uniform on (0, 1]"
        yield f"K {took(study.grid.K)}{continuous if np.isinf(study.grid.K[-1]) else ''}."
    if _has_default_mixture(study):
        yield "That mixture describes SARS-CoV-2 [3]."
    if measured := measured_values(study):
        yield f"The file has {measured:,} values, and all rates are for those values alone."
    yield from part_sentences(study.assay)
    yield "Every test of every round went through this assay."
    if len(study.models) * len(study.grid.p) > 1:
        yield "Each combination of these values is one setting."


def _has_default_mixture(study: Study) -> bool:
    if study.loads.built_in is not CtMixture:
        return False
    return np.array_equal(with_defaults(study.loads)["components"], SARS_COV_2)


def _schemes(study: Study, catalogue: Catalogue) -> Iterator[str]:
    taken = {name for spec in catalogue.schemes for name in spec.from_grid}
    axes = {name: getattr(study.grid, name) for name in _SIZES}
    common = [
        f"{_SIZES[name]} {took(axis)}"
        for name, axis in axes.items()
        if name in taken or isinstance(axis, Auto)
    ]
    if all(axis == Auto() for axis in axes.values()):
        common = [f"{joined([*_SIZES.values()])} were searched, within each scheme's default range"]
    if len(labels := {spec.label: None for spec in study.schemes}) > 1:
        yield f"We compared the schemes {joined([*map(code, labels)])}."
    if common:
        yield as_sentence(common)
        yield "That is common to all the schemes, unless other values are given below."
    for at, spec in enumerate(study.schemes):
        yield from part_sentences(spec, catalogue.schemes[at], study.schemes[:at])
    if catalogue.is_searched or catalogue.skipped:
        as_many = ", or one with at least as many pools as samples," if taken else ""
        yield f"Values that give no design{as_many} were passed over."


def _decoders(study: Study, catalogue: Catalogue) -> Iterator[str]:
    used = {decoder.label for scheme in catalogue.simulated for decoder in scheme.decoders}
    own = {scheme.label: None for scheme in catalogue.simulated}
    for scheme in catalogue.simulated:
        if scheme.decoders:
            own.pop(scheme.label, None)
    # A decoder that no scheme uses still has its columns in the tables.
    decoders = [spec for spec in study.decoders if spec.label in used or spec.numeric]
    for at, spec in enumerate(decoders):
        yield from part_sentences(spec, earlier=decoders[:at])
    if own:
        yield f"No decoder is needed for {joined([*map(code, own)], 'or')}."
    if used:
        yield "Decoders were made for the load model and the assay of the setting."


def _limits(study: Study) -> Iterator[str]:
    axes, limits = study.limits, study.limits.each[0]
    yield (
        "For each scheme, decoder and setting, we sought the design with the fewest tests per "
        "sample, over all rounds, among those with a false negative rate below ε and a false "
        "positive rate below η. These rates are the mean numbers of missed positives and of false "
        "calls, over the expected numbers of positives and of negatives."
    )
    yield f"The limit ε {took(axes.epsilon, in_percent)}, and η {took(axes.eta, in_percent)}."
    further = [
        f"{kind.wording.format(in_percent(limits.values[kind.key]))} ({code(kind.key)})"
        for kind in limits.on_rates
        if kind.key in dict(limits.further)
    ]
    for size in limits.on_sizes:
        most = limits.values[size.key]
        words = size.wording.format(in_full(most)).replace("(s)", "" if most == 1 else "s")
        further.append(f"have at most {words} ({code(size.key)})")
    if further:
        text = f"A design also had to {joined(further)}."
        yield text.replace("PPV", "positive predictive value")


def _scenarios(study: Study) -> Iterator[str]:
    if not study.scenarios:
        return
    yield (
        "We also simulated scenarios in which the truth differs from the setting, while the scheme "
        "and the decoder stay as they were made for that setting."
    )
    for scenario in study.scenarios:
        yield f"In the scenario {code(scenario.name)}, {joined([*_changes(scenario)])}."
        were = "were" if scenario.required else "were not"
        yield f"Designs {were} required to meet the limits there."
    if study.required_scenarios:
        yield "Designs were ranked by their cost in the setting itself."


def _changes(scenario: Scenario) -> Iterator[str]:
    if scenario.p:
        yield f"the true prevalence was {in_percent(scenario.p)}"
    if scenario.p_factor != 1:
        yield f"the true prevalence was {in_full(scenario.p_factor)} times p"
    for role, parameter, value in scenario.changes:
        owner = "load model" if role == "loads" else role
        yield f"the {owner}'s {code(parameter)} was {in_full(value)}"


def _lists(study: Study) -> Iterator[str]:
    yield (
        f"Every combination of the listed values was simulated on {in_full(study.replicates)} "
        "independent batches (replicates)."
    )
    rules = joined([f"{words} ({code(rule)})" for rule, words in _RULES.items()])
    yield f"Each design was judged in three ways: {rules}."
    if study.certify:
        yield (
            "The candidates were then certified in order of cost, with a budget of "
            f"{in_full(int(study.certify))} simulated samples for any one design."
        )
    yield f"The designs that we report are those of the rule {code(study.shown_rule)}."


def _search(study: Study) -> Iterator[str]:
    yield (
        "The designs were found by a pattern search over the values above, which simulates the "
        "most promising designs and their neighbours, with ever smaller steps and more batches. "
        "It may end at a local optimum. Its best designs were then certified."
    )
    budget = f"{in_full(int(study.certify))} simulated samples for any one design"
    if isinstance(study.certify, AtLeast):
        yield f"The budget for that was {budget}, or more if a search chose so (`certify: true`)."
    elif study.certify:
        yield f"The budget for that was set to {budget}."
    else:
        yield "We set no budget, so each search chose its own numbers of batches."


def _guarantee(study: Study) -> Iterator[str]:
    if study.is_certified:
        yield guarantee_sentence(study)
        if study.required_scenarios:
            yield "That chance covers the setting and all the required scenarios together."
        yield (
            "The guarantee rests on approximate confidence limits, and does not say that a "
            "certified design is the cheapest. Such a design's rates come from a test that stopped "
            "once it passed, and so are slightly optimistic."
        )
    else:
        yield (
            "The designs were not certified on fresh replicates, so one that was chosen by "
            "simulation may exceed a limit by chance. All rates assume the model above."
        )
    yield (
        "Standard errors come from the variation between batches, and the confidence intervals of "
        "error rates allow for errors that come in clumps."
    )


def _software(study: Study, data: Mapping[str, str]) -> Iterator[str]:
    yield (
        f"The random seed was {study.seed}. We used gridpool {__version__} with Python "
        f"{platform.python_version()}, NumPy {np.__version__} and SciPy {scipy.__version__}. The "
        "results do not depend on the number of cores or on the split into jobs, but another "
        "version of NumPy may give other random numbers."
    )
    for name, checksum in data.items():
        yield f"The SHA-256 checksum of the data file {code(name)} is {code(checksum)}."
    if any(is_users(spec.kind) for spec in study.specs):
        yield "The source of our own classes is kept with the results, in `provenance.json`."
