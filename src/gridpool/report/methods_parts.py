"""A study's schemes, population, loads, assay and decoders, in the words of a methods section.

A kind or a parameter that has no words here, such as a user's own, goes by its name alone.
"""

import json
import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gridpool.errors import InputError
from gridpool.model.abilities import ranges_of
from gridpool.report.prose import joined
from gridpool.study import values
from gridpool.study.catalogue import with_bounds
from gridpool.study.effective import with_defaults
from gridpool.study.parts import LABELLED, PartSpec, is_users
from gridpool.study.schema import Study
from gridpool.study.values import Auto

_ROLES = {"schemes": "scheme", "decoders": "decoder", "loads": "load model"}
_SAFELY = (
    "under the safety rules of `gridpool decode`. These call a sample positive if it is alone in a "
    "positive pool, and leave it inconclusive if the pools cannot tell it from others or it could "
    "account for an unexplained pool"
)
#: What each built-in kind does. It follows the kind's name in a sentence.
WHAT_IT_DOES = {
    "grid": "places n² samples in a square, and pools its rows, its columns and L − 2 families of "
    "diagonals, so that no two samples share more than one pool",
    "rectangle": "places the samples in n rows, and pools across the rows in L directions, so that "
    "no two samples share more than one pool. A row's length is the smallest prime that is at "
    "least n, L and any given batch size divided by n",
    "random": "puts each sample in L pools of about n, which are chosen once, at random",
    "hyper": "gives the samples the sets of L pools in turn, in an order that keeps the pools' "
    "sizes even (Hong et al., 2022)",
    "reed_solomon": "takes each sample's L pools from a codeword of a Reed–Solomon code",
    "fitted": "puts each sample in L of the pools, by the first of the rectangle, Reed–Solomon, "
    "HYPER and random designs that has those sizes and gives no two samples the same pools",
    "bernoulli": "puts each sample in each pool independently, anew for every batch",
    "near_constant": "draws L pools for each sample with replacement, anew for every batch",
    "file": "takes its pools from a layout file",
    "single": "tests every sample by itself",
    "dorfman": "tests pools of n samples, and then each member of a positive pool (Dorfman, 1943)",
    "three_stage": "tests pools of n samples, splits each positive pool into subpools, and then "
    "tests each member of a positive subpool",
    "halving": "tests pools of n samples, and halves each positive pool, down to single samples",
    "sterrett": "tests the members of a positive pool of n one at a time until one is positive, "
    "and then pools the rest and goes on in the same way",
    "master_array": "tests n² samples as one pool, then the rows and columns of their array if it "
    "is positive, and then the samples that those point to (Kim et al., 2007)",
    "deconvolution": "first tests pools of n samples. The members of several positive pools then "
    "form the rows of an array, whose pools cut across those rows. Both rounds are decoded "
    "together",
    "by_risk": "handles each risk class separately, by single tests or as the scheme `rectangle` "
    "does, with its own n and L. The limits apply to all classes together",
    "independent": "makes each sample positive with probability p, independently of the others",
    "fixed": "has p × the batch size positives in every batch, rounded to a whole number and "
    "placed at random",
    "risk": "puts each sample in a risk class that is known before testing, and makes it positive "
    "independently, with the classes' risks scaled to an overall prevalence of p",
    "uniform": "draws a positive's load uniformly from the K levels 1/K, 2/K, …, 1",
    "ct_mixture": "draws a positive's cycle threshold (Ct) from a mixture of Gaussians",
    "ct_file": "draws a positive's cycle threshold (Ct) from a file of measured values",
    "ideal": "reads the largest load in a pool, with no error",
    "qpcr": "reads −log₂ of the mean of 2^−Ct over a pool's members, plus Gaussian noise, and "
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
    "posterior": "estimates each sample's probability of being positive by damped belief "
    "propagation under the setting's load model and assay, and calls the sample positive if that "
    "reaches a threshold",
    "safe_posterior": "calls a sample positive if its probability by belief propagation reaches a "
    f"threshold, {_SAFELY}",
    "safe": f"applies another decoder, {_SAFELY}",
}
#: What the parameters of the built-in kinds are: by name, or by kind and name.
_MEANINGS = {
    "n": "the pool size n",
    "master_array.n": "the side n of an array",
    "L": "the number L of pools per sample",
    "items": "the batch size",
    "pools": "the number of pools",
    "field": "the size of the field",
    "density": "the probability of being in a pool",
    "seed": "the seed of the design",
    "subpool": "the size of a subpool",
    "group": "the number of positive pools in an array",
    "directions": "the number of second-round pools per sample",
    "path": "the file",
    "form": "the form of the file",
    "column": "the column of Ct values",
    "target": "the PCR target",
    "sheet": "the worksheet",
    "classes": "the classes, as (share, relative risk),",
    "components": "the components, as (weight, mean, standard deviation),",
    "shift": "the shift of all Ct values",
    "qpcr.noise_sd": "the standard deviation of the noise, in cycles,",
    "noise_sd": "the standard deviation of the noise",
    "cutoff": "the cutoff",
    "dropout": "the probability that a sample is left out of a pool",
    "contamination": "the probability that a pool is contaminated",
    "per_doubling": "the rise of that limit for each doubling",
    "sensitivity": "the sensitivity",
    "specificity": "the specificity",
    "safe.decoder": "that decoder",
    "tolerance": "the tolerance within which two readings agree",
    "threshold": "the threshold",
    "prevalence": "the assumed prevalence",
    "retest_above": "the probability from which a sample below the threshold is tested singly",
}
#: The clauses for values that need words of their own. Any other None plays no part.
_CLAUSES: dict[tuple[str, float | None], str] = {
    ("rectangle.items", None): "a batch filled all n rows",
    ("random.items", None): "a batch had n² samples",
    ("items", None): "a batch had the fewest whole pools that hold 1,000 samples",
    ("prevalence", None): "the assumed prevalence was p",
    ("retest_above", None): "no sample was retested after decoding",
    ("tolerance", 0): "two readings counted as the same only if they were exactly equal",
    ("use_risk", True): "each sample's known risk served as its prior probability",
    ("use_risk", False): "the samples' known risks were ignored",
    ("skip_implied", True): "the second half of a positive pool was taken to be positive without a "
    "test if the first half was negative",
    ("skip_implied", False): "both halves of a positive pool were tested",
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
        points = f"{len(axis):,} points from {ends} on a logarithmic scale"
        ranges: dict[str, dict[str, Any]] = {
            f"{ends} in steps of {write(step)}": {"step": step},
            f"the primes from {ends}": {"primes": True},
            points: {"points": len(axis), "log": True},
        }
        for words, typed in ranges.items():
            with suppress(InputError):
                spanned = values.axis({"from": axis[0], "to": axis[-1], **typed})
                if [values.as_typed(one) for one in spanned] == list(axis):
                    return words
    return joined([write(one) for one in axis])


def took(axis: Sequence[float], write: Writer = in_full) -> str:
    """What a parameter was, as the rest of a sentence that begins with its name."""
    words = series(axis, write)
    if len(axis) == 1:
        return f"was {words}"
    return f"ran over {words}" if "from" in words else f"took the values {words}"


def described(spec: PartSpec, study: Study, earlier: Sequence[PartSpec] = ()) -> str:
    """What a part does, and each parameter's value. A scheme must come from the catalogue.

    If one of the `earlier` parts is of the same kind, only the differences are given.
    """
    role, name = _ROLES.get(spec.role, spec.role), spec.part({}).class_name
    has_label = spec.role in LABELLED and spec.label != name
    part = f"{role} {code(name)}" + (f", labelled {code(spec.label)}," if has_label else "")
    clauses = _clauses(spec, study)
    if first := next((one for one in earlier if one.kind == spec.kind), None):
        before = _clauses(first, study)
        clauses = {key: f"{code(key)} was not set" for key in before} | clauses
        if changed := [words for key, words in clauses.items() if words != before.get(key)]:
            return f"A further {part} differed from the first only in that {_listed(changed)}."
        return f"A further {part} had the same parameters as the first."
    does = WHAT_IT_DOES.get(name, "is built into gridpool")
    if is_users(spec.kind):
        does = f"is a class of our own, from the file {code(spec.part({}).source_name)}"
    had = _listed([*clauses.values()])
    return f"The {part} {does}." + (f" {had[0].upper()}{had[1:]}." if had else "")


def _listed(clauses: Sequence[str]) -> str:
    """Semicolons part the clauses if those hold commas of their own."""
    mark = "; " if clauses[2:] and any(", " in one for one in clauses) else ", "
    return f"{mark}and ".join(filter(None, [mark.join(clauses[:-1]), *clauses[-1:]]))


def _clauses(spec: PartSpec, study: Study) -> dict[str, str]:
    """By parameter. Only those that the study gave have their keys, as only they can be columns."""
    whole = with_defaults(spec) | with_bounds(spec).auto
    keys = {name: name for name in spec.resolved()} | {n: f"grid.{n}" for n in spec.from_grid}
    if spec.role == "schemes" and spec.options.get("seed") == study.seed:
        del keys["seed"]  # which it took from the study
    if spec.built_in and study.population.kind in ("independent", "fixed"):
        whole = {name: one for name, one in whole.items() if name != "use_risk" or name in keys}
    names = sorted(whole, key=lambda name: (name != "n", name != "L"))
    names = [name for name in names if name not in ("kind", "label")]
    clauses = {name: clause(spec, name, whole[name], keys.get(name, "")) for name in names}
    return {name: words for name, words in clauses.items() if words}


def clause(spec: PartSpec, name: str, value: Any, key: str = "") -> str:
    """What a parameter was, with its `key` unless it is a default. Empty if it plays no part."""
    is_ours, is_axis = not is_users(spec.kind), bool(key) and isinstance(value, tuple)
    if is_axis and len(value) == 1:
        (value,), is_axis = value, False
    names = [f"{spec.kind}.{name}", name] if is_ours else []
    subject = next(filter(None, map(_MEANINGS.get, names)), f"the parameter {code(name)}")
    write: Writer = (lambda ct: f"Ct {in_full(ct)}") if "cutoff" in names else in_full
    if value is None or isinstance(value, int | float):
        if words := next((_CLAUSES[one, value] for one in names if (one, value) in _CLAUSES), ""):
            return f"{words} ({code(f'{key}: {json.dumps(value)}')})" if key else words
        if is_ours and value is None:
            return ""
    if isinstance(value, Auto):
        words = f"was searched from {write(value.low or 0)} to {write(value.high or 0)}"
        if key and ranges_of(spec.maker()).get(name) == value:  # no bound need be typed
            return f"{subject} {words} ({code(f'{key}: auto')})"
    elif is_axis or type(value) in (int, float):
        words = took(value if is_axis else [value], write)
    elif is_ours and name in ("classes", "components"):
        words = "were " + joined([f"({', '.join(map(in_full, row))})" for row in value])
    else:
        words = f"was {_written(value)}"
    if not key:
        return f"{subject} {words}" if is_ours else f"{subject} {words} by default"
    return f"{subject} {words}" + (f" ({code(key)})" if code(key) not in subject else "")


def _written(value: Any) -> str:
    """As a study file would have it."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, str):
        return code(value)
    with suppress(TypeError, ValueError):
        return code(json.dumps(value, ensure_ascii=False))
    return f"an object of the class {code(type(value).__name__)}"
