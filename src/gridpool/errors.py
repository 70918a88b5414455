"""The error and the warning for bad input, and the helpers that show them as short messages."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The error for bad input, whose message names what is wrong, where, and the remedy."""


class InputWarning(UserWarning):
    """The warning for input that was accepted, but may not be what was meant."""


@contextmanager
def as_messages(quiet: bool = False) -> Iterator[None]:
    """Print each distinct warning, and exit with a message on bad input."""
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        try:
            yield
        except InputError as error:
            sys.exit(f"error: {error}")
        finally:
            for text in () if quiet else dict.fromkeys(str(w.message) for w in caught or ()):
                say(f"warning: {text}")


@contextmanager
def errors_in(place: str) -> Iterator[None]:
    """Say where bad input was met, such as in which file or under which key."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown word: the nearest choice, or all of them.

    >>> suggest("replicats", ["seed", "replicates"])
    "Did you mean 'replicates'?"
    """
    known = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), known, n=1)
    if near:
        return f"Did you mean '{known[near[0]]}'?"
    return f"Choose from: {', '.join(known.values())}."


def listing(names: Iterable[str], most: int = 8) -> str:
    """
    >>> listing("abcd", most=2)
    'a, b and 2 more'
    """
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def say(*lines: str) -> None:
    """Print on the error stream, where all that is not a command's answer goes."""
    print(*lines, sep="\n", file=sys.stderr, flush=True)


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def require(condition: object, message: str) -> None:
    if not condition:
        raise InputError(message)
