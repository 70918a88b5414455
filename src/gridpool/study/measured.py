"""The allowance for loads that are drawn from a sample of measured Ct values.

A design is simulated on the patients of the sample, but its limits must hold for all patients.
"""

import math
from dataclasses import replace

from gridpool.model.abilities import AssayAbilities
from gridpool.model.loads import CtValues
from gridpool.study.limits import Limits
from gridpool.study.rows import Model

#: That of the one-sided limit for the share of all patients who are missed.
CONFIDENCE = 0.99
#: The ε of a sample that is too small for the study's own. No design can be shown to meet it.
_OUT_OF_REACH = 1e-12
_BISECTIONS = 50


def measured_values(model: Model) -> int:
    """The number of measured Ct values that the model's misses depend on, or else 0."""
    if not isinstance(loads := model.parts.loads.build(), CtValues):
        return 0
    assay = AssayAbilities.of(model.parts.assay.build())
    sees_every_load = assay.reads_largest and not assay.hides_up_to
    return 0 if sees_every_load else loads.values.size


def most_missed(values: int, missed: float) -> float:
    """The most that a design may miss of all patients, if it misses this share of so many.

    It is Clopper and Pearson's upper limit, for a count of `missed` × `values` out of `values`.

    >>> round(most_missed(30, 0), 3)
    0.142
    """
    from scipy.special import betaincinv

    count = min(missed, 1) * values
    return float(betaincinv(count + 1, values - count, CONFIDENCE)) if count < values else 1.0


def values_needed(epsilon: float) -> int:
    """The fewest values that can show a design to meet ε, which must then miss none of them.

    >>> values_needed(0.04)
    113
    """
    return math.ceil(math.log(1 - CONFIDENCE) / math.log1p(-epsilon))


def among_the_measured(limits: Limits, values: int) -> Limits:
    """What a design must achieve on so many measured values, to meet the limits for all patients.

    >>> round(among_the_measured(Limits(0.1, 0.01), 400).epsilon, 3)
    0.065
    """
    if not values:
        return limits
    allowed, too_many = 0.0, limits.epsilon
    for _ in range(_BISECTIONS):
        middle = (allowed + too_many) / 2
        if most_missed(values, middle) < limits.epsilon:
            allowed = middle
        else:
            too_many = middle
    return replace(limits, epsilon=max(allowed, _OUT_OF_REACH))
