"""The sentences that state an answer's assumptions: the assay, loads, population and guarantee."""

from collections.abc import Sequence
from contextlib import suppress

from gridpool.analysis.measures.confidence import OUTBREAK_FACTOR
from gridpool.errors import InputError
from gridpool.report.prose import percent
from gridpool.study.limits import measured_values, most_missed
from gridpool.study.rows import abilities_of_population
from gridpool.study.schema import Study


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
