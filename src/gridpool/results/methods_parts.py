"""A study's schemes, population, loads, assay and decoders, in the words of a methods section.

A kind or a parameter that has no words here, such as a user's own, goes by its name alone.
"""

import json
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gridpool.errors import InputError
from gridpool.results.prose import joined
from gridpool.study import values
from gridpool.study.auto import Auto
from gridpool.study.catalogue import with_bounds
from gridpool.study.effective import with_defaults
from gridpool.study.parts import is_users
from gridpool.study.specs import LABELLED, PartSpec

_ROLES = {
    "schemes": "scheme",
    "decoders": "decoder",
    "population": "population",
    "loads": "load model",
    "assay": "assay",
}
#: What each built-in kind does. It follows the kind's name in a sentence.
WHAT_IT_DOES = {
    "grid": "places n² samples in a square, and pools its rows, its columns and L − 2 families of "
    "diagonals, so that no two samples share more than one pool",
    "rectangle": "places the samples in n rows of prime length, and pools across the rows in L "
    "directions, so that no two samples share more than one pool",
    "random": "puts each sample in L pools of about n, which are chosen once, at random",
    "hyper": "gives the samples the sets of L pools in turn, in an order that keeps the pools' "
    "sizes even (Hong et al., 2022)",
    "reed_solomon": "takes each sample's L pools from a codeword of a Reed–Solomon code",
    "bernoulli": "puts each sample in each pool independently, anew for every batch",
    "near_constant": "draws L pools for each sample with replacement, anew for every batch",
    "file": "takes its pools from a layout file",
    "single": "tests every sample by itself",
    "dorfman": "tests pools of n samples, and then each member of a positive pool",
    "three_stage": "tests pools of n samples, splits each positive pool into subpools, and then "
    "tests each member of a positive subpool",
    "halving": "tests pools of n samples, and halves each positive pool, down to single samples",
    "sterrett": "tests the members of a positive pool of n one at a time until one is positive, "
    "and then pools the rest and goes on in the same way",
    "master_array": "tests n² samples as one pool, then the rows and columns of their array if it "
    "is positive, and then the samples that those point to (Kim et al., 2007)",
    "deconvolution": "tests pools of n samples, makes the positive pools the rows of arrays, pools "
    "across those rows, and decodes both rounds together",
    "by_risk": "tests each risk class apart, either singly or in a rectangle with its own n and L",
    "independent": "makes each sample positive with probability p, independently of the others",
    "fixed": "has p × the batch size positives in every batch, rounded to a whole number and "
    "placed at random",
    "risk": "puts each sample in a risk class that is known before testing, and makes it positive "
    "independently, with the classes' risks scaled to an overall prevalence of p",
    "uniform": "draws a positive's load uniformly from the K levels 1/K, 2/K, …, 1",
    "ct_mixture": "draws a positive's cycle threshold (Ct) from a mixture of Gaussians",
    "ct_file": "draws a positive's cycle threshold (Ct) from a file of measured values",
    "ideal": "reads the largest load in a pool, with no error",
    "qpcr": "reads the Ct of the mean concentration of a pool's members, plus Gaussian noise, and "
    "counts a Ct at or above the cutoff as negative",
    "diluted": "reads the largest load in a pool, if that is above a limit of detection which "
    "grows with the pool's size",
    "gaussian": "reads the largest load in a positive pool, plus Gaussian noise",
    "binary": "reads only whether a pool has a positive, and errs independently for each pool",
    "paper": "is Joly and Mallein's Algorithm 1, which calls a sample positive if the smallest "
    "reading among its pools is above zero and occurs at least twice",
    "retest": "follows Joly and Mallein's Algorithm 1, but tests a sample singly if the smallest "
    "reading among its pools is above zero and occurs only once",
    "comp": "calls a sample positive unless it is in a negative pool (COMP)",
    "suspects": "tests a sample singly unless it is in a negative pool",
    "dd": "calls a sample positive if it alone can explain the reading of one of its pools (DD)",
    "definite": "calls a sample positive if it alone can explain the reading of one of its pools, "
    "and tests the other samples singly unless they are in a negative pool",
    "scomp": "starts from the samples that alone can explain a pool, and adds those that explain "
    "the most of the remaining pools (SCOMP)",
    "posterior": "estimates each sample's probability of being positive by belief propagation, "
    "and calls it positive if that reaches a threshold",
}
#: What the parameters of the built-in kinds are: by name, or by kind and name.
_MEANINGS = {
    "n": "the pool size",
    "L": "the number of pools for each sample",
    "items": "the batch size",
    "pools": "the number of pools",
    "field": "the size of the field",
    "density": "the probability of being in a pool",
    "seed": "the seed of the design",
    "subpool": "the size of a subpool",
    "group": "the number of positive pools in an array",
    "directions": "the number of second-round pools for each sample",
    "path": "the file",
    "classes": "the classes' shares and relative risks",
    "components": "the components' weights, means and standard deviations",
    "shift": "the shift of all Ct values",
    "qpcr.noise_sd": "the standard deviation of the noise in cycles",
    "noise_sd": "the standard deviation of the noise",
    "cutoff": "the cutoff",
    "dropout": "the probability that a sample is left out of a pool",
    "contamination": "the probability that a pool is contaminated",
    "per_doubling": "the rise of that limit for each doubling",
    "sensitivity": "the sensitivity",
    "specificity": "the specificity",
    "tolerance": "the largest difference between readings that count as equal",
    "threshold": "the threshold",
    "prevalence": "the assumed prevalence",
    "retest_above": "the probability from which a sample is tested singly",
}
#: The clauses for values that are no numbers. Any other None plays no part.
_CLAUSES: dict[bool | None, dict[str, str]] = {
    None: {
        "rectangle.items": "a batch had n full rows",
        "random.items": "a batch had n² samples",
        "items": "a batch had about 1,000 samples, in whole pools",
        "prevalence": "it assumed the prevalence p",
        "retest_above": "it asked for no single tests",
    },
    True: {"use_risk": "it used any known risk class of a sample"},
    False: {"use_risk": "it ignored the samples' risk classes"},
}
#: A list of more values than this is given as a range, if it is one.
_MOST_LISTED = 6

Writer = Callable[[float], str]


def code(text: object) -> str:
    """A name or a user's text as a Markdown code span, within which nothing is markup.

    >>> code("a_b"), code("`a")
    ('`a_b`', '`` `a ``')
    """
    line = str(text).replace("\n", "\\n")
    fence = "`" * (1 + max(map(len, re.findall("`+", line)), default=0))
    return f"{fence} {line} {fence}" if fence[1:] else f"`{line}`"


def in_full(value: float) -> str:
    """A number with all its digits.

    >>> in_full(40.0), in_full(10**6), in_full(0.00125), in_full(math.inf)
    ('40', '1,000,000', '0.00125', '∞')
    """
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    return f"{int(value):,}" if value % 1 == 0 and abs(value) < 1e16 else repr(value)


def in_percent(share: float) -> str:
    return f"{100 * share:.13g}%"


def series(axis: Sequence[float], write: Writer = in_full) -> str:
    """All the values of an axis, or a range that gives exactly those.

    >>> series((2, 5, 10)), series(range(2, 15))
    ('2, 5 and 10', '2 to 14 in steps of 1')
    >>> series((3, 5, 7, 11, 13, 17, 19))
    'the primes from 3 to 19'
    """
    if len(axis) > _MOST_LISTED and math.isfinite(axis[-1]):
        ends, step = f"{write(axis[0])} to {write(axis[-1])}", float(f"{axis[1] - axis[0]:.10g}")
        ranges: dict[str, dict[str, Any]] = {
            f"{ends} in steps of {write(step)}": {"step": step},
            f"the primes from {ends}": {"primes": True},
            f"{len(axis):,} points from {ends} on a logarithmic scale": {
                "points": len(axis),
                "log": True,
            },
        }
        for words, typed in ranges.items():
            with suppress(InputError):
                spanned = values.axis({"from": axis[0], "to": axis[-1], **typed})
                if [values.as_typed(one) for one in spanned] == list(axis):
                    return words
    return joined([write(one) for one in axis])


def took(axis: Sequence[float] | Auto, write: Writer = in_full) -> str:
    """What a parameter was, as the rest of a sentence that begins with its name."""
    if not isinstance(axis, Auto):
        return f"was {series(axis, write)}" if len(axis) == 1 else _several(series(axis, write))
    if axis.low is not None and axis.high is not None:
        return f"was searched from {write(axis.low)} to {write(axis.high)}"
    if axis.low is not None:
        return f"was searched from {write(axis.low)} upward"
    return "was searched" if axis.high is None else f"was searched up to {write(axis.high)}"


def _several(words: str) -> str:
    return f"took the values {words}" if words[0] in "-0123456789" else f"ran over {words}"


def part_sentences(
    spec: PartSpec, in_study: PartSpec | None = None, earlier: Sequence[PartSpec] = ()
) -> Iterator[str]:
    """What the part does, the parameters that the study gave it, and then its defaults.

    The two are told apart because only the former are columns of the tables. `in_study` is a scheme
    once it has taken what it lacks from the study: n, L and the seed.
    `earlier` are the parts that have been described already.
    """
    yield _introduction(spec, any(one.kind == spec.kind for one in earlier))
    given = [_clause(spec, name, value) for name, value in spec.options.items()]
    given += [f"{_subject(spec, name)} {took(axis)}" for name, axis in spec.axes.items()]
    given += [f"{_subject(spec, name)} {took(one)}" for name, one in with_bounds(spec).auto.items()]
    if any(given):
        yield as_sentence([*filter(None, given)])

    whole = in_study or spec
    if whole.from_grid:
        ranges = [
            f"{in_full(bounds.low or 0)} to {in_full(bounds.high or 0)} for {name}"
            for name, bounds in whole.auto.items()
            if name in whole.from_grid
        ]
        within = f", here from {joined(ranges)}" if ranges else ""
        yield f"It took the common {joined(whole.from_grid)}{within}."

    written = spec.resolved().keys() | set(whole.from_grid)
    defaults = {name: value for name, value in with_defaults(whole).items() if name not in written}
    if kept := [words for name in defaults if (words := _clause(spec, name, defaults[name], True))]:
        last = f", and {kept.pop()}" if kept[1:] else ""
        yield f"By default, {', '.join(kept)}{last}."


def as_sentence(clauses: Sequence[str]) -> str:
    """Clauses may hold lists of their own, so semicolons part them."""
    text = "; ".join(clauses)
    return f"{text[0].upper()}{text[1:]}."


def _introduction(spec: PartSpec, is_repeated: bool) -> str:
    role, name = _ROLES[spec.role], spec.part({}).class_name
    has_label = spec.role in LABELLED and spec.label != name
    label = f", labelled {code(spec.label)}," if has_label else ""
    if is_repeated:
        return f"We also used the {role} {code(name)}{label} with other parameters."
    if is_users(spec.kind):
        file = code(spec.part({}).source_name)
        return f"The {role} {code(name)}{label} is a class of our own, from the file {file}."
    return f"The {role} {code(name)}{label} {WHAT_IT_DOES.get(name, 'is built into gridpool')}."


def _words_for(table: Mapping[str, str], spec: PartSpec, name: str) -> str | None:
    return None if is_users(spec.kind) else table.get(f"{spec.kind}.{name}", table.get(name))


def _subject(spec: PartSpec, name: str, is_default: bool = False) -> str:
    """A parameter that the study gave is named as a study file names it."""
    meaning = _words_for(_MEANINGS, spec, name)
    if not meaning:
        return f"its parameter {code(name)}"
    return meaning if is_default or meaning == f"the {name}" else f"{meaning} ({code(name)})"


def _clause(spec: PartSpec, name: str, value: Any, is_default: bool = False) -> str:
    """For a parameter with one value. It is empty if the parameter plays no part."""
    is_ours = not is_users(spec.kind)
    if is_ours and value is None:
        return _words_for(_CLAUSES[None], spec, name) or ""
    if isinstance(value, bool) and (words := _words_for(_CLAUSES[value], spec, name)):
        return words if is_default else f"{words} ({code(name)})"
    subject = _subject(spec, name, is_default)
    if is_ours and name in ("classes", "components"):
        rows = [f"({', '.join(map(in_full, row))})" for row in value]
        return f"{subject} were {joined(rows)}"
    return f"{subject} was {_written(value)}"


def _written(value: Any) -> str:
    """A number as in prose, and anything else as a study file would have it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return in_full(value)
    if isinstance(value, str):
        return code(value)
    with suppress(TypeError, ValueError):
        return code(json.dumps(value, ensure_ascii=False))
    return f"an object of the class {code(type(value).__name__)}"
