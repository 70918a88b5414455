"""The sentences that state an answer's assumptions: the assay, loads, population and guarantee."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from gridpool.analysis.measures.confidence import OUTBREAK_FACTOR
from gridpool.errors import InputError
from gridpool.model.loads import SARS_COV_2
from gridpool.report.prose import given_percent, joined, percent
from gridpool.study.effective import with_defaults
from gridpool.study.limits import measured_values, most_missed
from gridpool.study.parts import PartSpec
from gridpool.study.rows import abilities_of_population
from gridpool.study.schema import Study

#: More values of a parameter than this are given as a range.
_MOST_LISTED = 4


def model_sentences(study: Study) -> Iterator[str]:
    """The assay, the loads and the population, with the defaults of their parameters."""
    if study.has_binary_tests and study.ideal_assay:
        yield "The tests are binary, and make no error."
    else:
        yield assay_sentence(study.assay.kind, _parameters(study.assay))
    if not study.has_binary_tests:
        yield loads_sentence(study.loads.kind, _parameters(study.loads), values_in_file(study))
    if study.population.kind == "independent":
        yield "Samples are positive independently of one another."
    else:
        yield f"The population is {_named(study.population.kind, _parameters(study.population))}."


def assay_sentence(kind: str, parameters: Mapping[str, Any]) -> str:
    """
    >>> assay_sentence("binary", {"sensitivity": (0.9, 0.95), "specificity": 0.98})
    'The assay is binary, with sensitivity = 0.9 or 0.95 and specificity = 0.98.'
    """
    if kind == "ideal":
        return "The assay is ideal: a pool reads its largest load, with no error."
    if kind != "qpcr":
        return f"The assay is {_named(kind, parameters)}."
    features = [
        f"a cutoff of Ct {_values(parameters['cutoff'])}",
        f"noise of {_values(parameters['noise_sd'])} cycles",
    ]
    handling = {name: _values(parameters[name], True) for name in ("dropout", "contamination")}
    if set(handling.values()) == {"0%"}:
        features.append("no handling errors")
    else:
        features += [f"{name} of {value}" for name, value in handling.items()]
    return f"The assay is qPCR with {joined(features)}."


def loads_sentence(kind: str, parameters: Mapping[str, Any], measured: int = 0) -> str:
    """`measured` is the number of values in a file of Ct values."""
    shift = _values(parameters.get("shift", 0))
    shifted = "" if shift == "0" else f", shifted by {shift} cycles"
    if kind == "uniform":
        return "The loads of positives are uniform on the K levels."
    if kind == "ct_mixture":
        components = tuple(map(tuple, parameters.get("components", SARS_COV_2)))
        mixture = f"the Gaussian mixture {_values(components)}"
        mixture = "the default mixture for SARS-CoV-2" if components == SARS_COV_2 else mixture
        return f"The Ct values of positives follow {mixture}{shifted}."
    if kind == "ct_file":
        values = f"the {measured:,} values" if measured else "the values"
        return (
            f"The Ct values of positives are drawn from {values} in {parameters['path']}{shifted}."
        )
    return f"The load model is {_named(kind, parameters)}."


def guarantee_sentence(study: Study, are_exact: Sequence[bool] = (False,)) -> str:
    """What certification has shown, of each optimum by itself and not of all at once.

    `are_exact` says of each optimum whether its exact rates meet the limits.
    """
    if all(are_exact):
        return "The designs meet the limits by their exact rates."
    which = "The designs were"
    if any(are_exact):
        which = "The designs that have exact rates meet the limits by those. The others were"
    return (
        f"{which} certified on fresh replicates: for each scheme, decoder and setting, the "
        "chance of certifying one that exceeds a limit is at most 1%, provided that "
        f"{provisos(study)}."
    )


def provisos(study: Study) -> str:
    """What the guarantee assumes, as a clause."""
    loads = "" if study.has_binary_tests else ", the loads"
    provided = f"the prevalence, the population{loads} and the assay are as stated"
    with suppress(InputError):  # the file of a stored study's class may be gone
        populations = {model.parts.population for model in study.models}
        if not all(abilities_of_population(one).has_one_kind_of_batch for one in populations):
            provided += (
                f", and no rare kind of batch has more than {OUTBREAK_FACTOR} times the mean "
                "number of positives"
            )
    return provided


def values_in_file(study: Study) -> int:
    """The number of measured Ct values that the misses depend on; 0 if on none."""
    with suppress(InputError):  # the file of a stored study may be gone
        return measured_values(study.models[0])
    return 0


def sample_sentence(values: int, missed: float, design: str = "this design") -> str:
    """How far a miss rate over so many measured Ct values may be from that over all patients."""
    return (
        f"The rates and the limits are for these {values:,} Ct values alone. With so many, "
        f"{design} could miss up to {percent(most_missed(values, missed))} of all such patients, "
        f"and not {percent(missed)} (a one-sided 99% confidence limit)."
    )


def _parameters(spec: PartSpec) -> dict[str, Any]:
    written = spec.resolved()
    with suppress(InputError):
        written = with_defaults(spec)
    return {name: value for name, value in written.items() if name != "kind" and value is not None}


def _named(kind: str, parameters: Mapping[str, Any]) -> str:
    values = [f"{name} = {_values(value)}" for name, value in parameters.items()]
    return f"{kind}, with {joined(values)}" if values else kind


def _values(value: Any, as_percent: bool = False) -> str:
    """A number, the numbers that a study sweeps, or anything else as a study file would have it."""
    numbers = value if isinstance(value, tuple) else (value,)
    if not (numbers and all(type(one) in (int, float) for one in numbers)):
        return str(value).replace("(", "[").replace(")", "]") if numbers is value else str(value)
    words = [given_percent(one) if as_percent else f"{one:g}" for one in numbers]
    if len(words) > _MOST_LISTED:
        return f"{words[0]} to {words[-1]}"
    return joined(words, "or")
