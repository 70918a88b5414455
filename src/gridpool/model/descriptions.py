"""The words for a built-in part and its parameters, which are read from its docstring.

The summary, methods, figures, plans and flags all take them from there. A docstring is in no job's
key, so new words outdate no simulation.
"""

import inspect
import re
from typing import Any, NamedTuple

#: A parameter whose noun has more letters than this goes by its own name in a legend.
_LONGEST_LABEL = 32


class ParameterWords(NamedTuple):
    """A parameter's entry under `Args:`, as "The NOUN, in UNIT. … If left out, it is VALUE."

    Only the noun is needed. Anything that the entry does not give is empty.
    """

    text: str
    #: With its article, for a sentence.
    noun: str
    #: For a legend, an axis or a list of values.
    label: str
    unit: str
    if_left_out: str


def what_it_does(maker: Any) -> str:
    """From the docstring's first sentence that begins with "It", to the end of that paragraph.

    That is the rest of a sentence whose subject is the part. It is empty if there is none.
    """
    about = inspect.cleandoc(maker.__doc__ or "").partition("Args:")[0]
    found = re.search(r"(?s)\.\s+It (.+?)(?:\n\n|$)", about)
    return " ".join(found[1].split()) if found else ""


def from_round(parameter: str, number: int) -> str:
    """The name of the value that an assay's parameter has from that round on."""
    return f"{parameter}_from_round_{number}"


def parameter_and_round(name: str) -> tuple[str, int]:
    """The reverse of `from_round`. Any other name is that of a value from the first round on."""
    found = re.fullmatch(r"(.+)_from_round_([0-9]+)", name)
    return (found[1], int(found[2])) if found else (name, 1)


def words_for(maker: Any, name: str) -> ParameterWords:
    """Those of a parameter of a class or function, or of its parent. None has no words."""
    parameter, number = parameter_and_round(name)
    if number > 1:
        words, when = words_for(maker, parameter), f" from round {number}"
        return words._replace(noun=words.noun and words.noun + when, label=words.label + when)
    entry = re.compile(rf"(?m)^    {re.escape(name)}: (.+(?:\n        .+)*)")
    owners = getattr(maker, "__mro__", [maker]) if maker else []
    entries = (entry.search(inspect.cleandoc(owner.__doc__ or "")) for owner in owners)
    text = next((" ".join(match[1].split()) for match in entries if match), "")
    first_sentence = text.partition(". ")[0].removesuffix(".")
    noun, _, unit = first_sentence.partition(", in ")
    is_short = noun.startswith("The ") and len(noun) <= _LONGEST_LABEL
    label = noun.removeprefix("The ") if is_short else name
    if_left_out = text.partition("If left out, it is ")[2].removesuffix(".")
    return ParameterWords(text, noun[:1].lower() + noun[1:], label, unit, if_left_out)
