"""What the cells and headers of an export mean: numbers, results, controls and kinds of column."""

import math
import re
from enum import Enum
from functools import lru_cache
from unicodedata import normalize

from gridpool.files import spellings
from gridpool.files.tables import fold, folded, unescape

_NEGATIVE, _NO_CT = folded(spellings.NEGATIVE), folded(spellings.NO_CT)
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")
_DASHES = ("-", "--", "–", "—")


class BinaryResult(Enum):
    """A pool's result where nothing is measured: positive, negative or in doubt."""

    POSITIVE = "positive"
    NEGATIVE = "negative"
    IN_DOUBT = "in doubt"


POSITIVE, NEGATIVE, IN_DOUBT = BinaryResult


def _spelt(result: str) -> str:
    """One spelling for a result. Unlike in a header, signs count, unless they join two words."""
    signed = re.sub("[−–—‐‑－]", "-", unescape(result).casefold().replace("＋", "+"))
    return re.sub(r"(?<=[^\W\d])[-_/](?=[^\W\d])|[\s.()]", "", signed)


#: Of two meanings of a word, the later holds.
_OUTCOMES = {
    _spelt(word): meaning
    for meaning, words in (
        (POSITIVE, (*spellings.POSITIVE, *spellings.PRESENT)),
        (NEGATIVE, (*spellings.NEGATIVE, *spellings.ABSENT)),
        (IN_DOUBT, spellings.IN_DOUBT),
    )
    for word in words
}


@lru_cache(maxsize=1024)
def outcome(text: str) -> BinaryResult | None:
    """What a result says. None if it is empty, or is no known result.

    >>> [outcome(text).value for text in ("Not Detected", "+", "1.0", "Invalid")], outcome("-1")
    (['negative', 'positive', 'positive', 'in doubt'], None)
    """
    if is_number(text):
        return {0.0: NEGATIVE, 1.0: POSITIVE}.get(to_number(text))
    if is_unsure(text):
        return IN_DOUBT
    return None if any(map(str.isdigit, text)) else _OUTCOMES.get(_spelt(text))


def is_unsure(text: str) -> bool:
    """Whether it says that a test failed, as `Invalid` and `IC inhibited` do."""
    return bool(re.search(spellings.UNSURE, text.casefold().replace("_", " ")))


def is_number(text: str) -> bool:
    return not math.isnan(to_number(text))


@lru_cache(maxsize=4096)
def to_number(text: str) -> float:
    """The number in a cell, with a decimal point or comma. Not a number for any other text."""
    text = unescape(text).replace("−", "-")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan


@lru_cache(maxsize=4096)
def is_negative(text: str) -> bool:
    """Whether it is empty, or one of the ways to write that nothing amplified on any scale."""
    is_word = unescape(text) in ("", *_DASHES) or word_in(text) in _NEGATIVE | _NO_CT
    return is_word or to_number(text) in (0, -1)


def is_reading(text: str) -> bool:
    """Whether it is empty, a number, a word for a negative, or a result such as positive."""
    return is_number(text) or is_negative(text) or bool(outcome(text))


def word_in(text: str) -> str:
    """The text as words are compared. A spreadsheet's #N/A is no N/A, and neg? is no negative."""
    return text if text.startswith("#") or "?" in text else fold(text)


_CT_HEADERS = folded(spellings.CT_HEADERS)
_CT_WORD = re.compile(
    rf"(?<![^\W\d_])({'|'.join(spellings.CT_WORDS).lower()}|c[( ]t\)?|[cс]т"
    rf"|{'|'.join(spellings.CT_IN_FULL).lower().replace(' ', '[ _]?')})"
    r"([ _.-]?(values?|werte?))?(?![^\W\d_])",
    re.IGNORECASE,
)
#: A long number after such a word, as in POS-0231, makes it a specimen's id.
_CONTROL_WORDS = {
    kind: re.compile(rf"(.+ )?({words})( ?\d\d?)?|({words}) \D.*")
    for kind, words in spellings.CONTROL_WORDS.items()
}
#: A header with more words than this is a sentence, and no one word says what it heads.
_MOST_WORDS = 4


class Column(Enum):
    """What a header says of the cells below it. Each kind has the words that show it, in rank."""

    NO_AMPLIFICATION = spellings.NO_AMPLIFICATION
    APPROVAL = spellings.APPROVALS
    FLAG = spellings.FLAGS
    CT = _CT_WORD.pattern
    CALL = spellings.CALLS
    DESCRIPTION = spellings.DESCRIPTIONS
    UNKNOWN = ".*"


def words_of(text: str) -> str:
    """The text in lower case, with a space between its words and before its numbers.

    >>> words_of("MeltTemp_1"), words_of("Tm2 (°C)")
    ('melt temp 1', 'tm 2 c')
    """
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d])(?=\d)", " ", normalize("NFKC", text))
    return re.sub(r"[\W_]+", " ", apart.casefold().translate(str.maketrans("ст", "ct"))).strip()


@lru_cache(maxsize=4096)
def has_word(pattern: str, header: str) -> bool:
    return bool(re.search(rf"\b({pattern})\b", words_of(header)))


@lru_cache(maxsize=1024)
def column_under(header: str) -> Column:
    """The kind of column that has this header.

    >>> [column_under(header).name for header in ("Cq 2", "Cq Conf", "Ct Comment", "BADROX")]
    ['CT', 'DESCRIPTION', 'FLAG', 'UNKNOWN']
    """
    if fold(header) in _CT_HEADERS:
        return Column.CT
    is_about_ct = has_word(Column.CT.value, header) and has_word(spellings.NOT_A_CT, header)
    if is_about_ct or has_word(spellings.SPREADS, header):
        return Column.DESCRIPTION
    kind = next((kind for kind in Column if has_word(kind.value, header)), Column.UNKNOWN)
    is_sentence = len(words_of(header).split()) > _MOST_WORDS
    return Column.UNKNOWN if kind is Column.DESCRIPTION and is_sentence else kind


def is_caption(text: str) -> bool:
    """Whether it starts a line that sums up or describes a run, as Mean and Slope do."""
    is_description = re.fullmatch(spellings.DESCRIPTIONS, words_of(text)) and not text[-1].isdigit()
    return bool(is_description) or fold(text) in folded(spellings.STATISTICS)


def heading_of(header: str) -> str:
    """What the header of a column of Ct values adds to Ct, which is a target, a dye or a unit.

    >>> [heading_of(cell) for cell in ("Ct (N1)", "gene_A_Cq_value", "Ct Mean", "No Ct", "Ct")]
    ['N1', 'gene_A', '', '', '']
    """
    if len(header) > 40 or re.search("[,;|\t]", header) or column_under(header) is not Column.CT:
        return ""
    if fold(header) in _CT_HEADERS or is_reading(header) or has_word(spellings.MEANS, header):
        return ""
    return _CT_WORD.sub("", header).strip(" _.-:()[]")


def number_beside_ct(text: str) -> float:
    """The number in a cell such as `25.1` or `Ct 25.1`. Not a number for any other."""
    return to_number(_CT_WORD.sub("", text).strip(" =:"))


def is_ct_header(header: str) -> bool:
    """Whether it heads the Ct of single wells, and not their mean."""
    return fold(header) in _CT_HEADERS or bool(heading_of(header))


def subject_of(header: str) -> str:
    """The target that a header is about, if any: RP for `RP`, `Ct RP` and `RP Result`."""
    bare = re.sub(r"(?i)^(result|call)[ _]+|[ _]+(result|call)$", "", header)
    return heading_of(header) or bare


def is_internal_control(target: str) -> bool:
    """Whether the target has a usual name of one, by itself or in brackets."""
    names = [target, *re.findall(r"\((.*?)\)", target)]
    return any(re.fullmatch(spellings.INTERNAL_CONTROLS, fold(name)) for name in names)


@lru_cache(maxsize=1024)
def control_named(label: str, by_word: bool = True) -> str:
    """The kind of control or standard that has such a name or task. Empty for a specimen's.

    >>> control_named("SARS-CoV-2 PC"), control_named("NEG"), control_named("POS-0231")
    ('positive control', 'no-template control', '')
    """
    words = re.sub(r"[\W_]+", " ", label.casefold()).strip() if by_word else ""
    named = [
        kind for kind, names in spellings.CONTROL_NAMES.items() if re.fullmatch(names, fold(label))
    ]
    named += [kind for kind, pattern in _CONTROL_WORDS.items() if pattern.fullmatch(words)]
    return named[0] if named else ""
