"""Designs as pairs, or as a row for each sample or pool that lists what belongs to it.

The same rows often fit several forms. One is chosen only if no other gives a likely design.
"""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path

from gridpool.errors import InputError, require, warn
from gridpool.files.designs.cells import GLANCE, DesignCells, skipped_titles
from gridpool.files.designs.forms import (
    FORMS,
    OTHER,
    DesignFile,
    Form,
    Transfer,
    ask_for_form,
    assemble,
    check_size,
    grouped_by_pool,
    numbered,
    row_error,
)
from gridpool.files.designs.names import (
    has_digit,
    look_swapped,
    mostly_distinct,
    natural_key,
    pattern,
    share_counting,
)
from gridpool.files.designs.titles import split_off_titles
from gridpool.files.spellings import FILLERS
from gridpool.files.workbooks import Line

_LIST_FORMS = [form for form in FORMS if form.kind != "matrix"]
_MARKS = re.compile(r"[,;|]")
_MARKS_OR_SPACES = re.compile(r"[,;|: ]+")
_WHOLE_NUMBER = re.compile(r"([0-9]+)\.0+")
#: With a larger exponent, it is a barcode that a spreadsheet has rounded.
_WITH_EXPONENT = re.compile(r"[0-9](\.[0-9]+)?[eE]\+0[0-5]")


def list_design(file: DesignCells, form: Form | None, max_transfers: int) -> DesignFile:
    path = file.path
    titles, body, headed_as = split_off_titles(file, form_given=form is not None)
    require(body, f"{path}: no rows below the header. List the samples and their pools.")
    check_size(path, sum(len(cells) - 1 for _, cells in body), max_transfers)
    if form and headed_as and form not in headed_as:
        raise InputError(f"{path}: its header does not fit {form.name}. {ask_for_form(headed_as)}")
    _check_first_cells(path, body)
    body = _without_padding(path, _opened(body), form)
    check_size(path, sum(len(cells) - 1 for _, cells in body), max_transfers)
    if form is None and headed_as:
        form = next(fit for fit in headed_as if fit.kind != "pairs" or _are_pairs(body))
    form = form or _only_likely_form(path, body)

    if form.kind == "unnamed":
        _warn_of_empty_rows(path, body, form)
    transfers = _transfers(path, body, form)
    require(transfers, f"{path}: no pool has a sample. List each pool's samples after its name.")
    check_size(path, len(transfers), max_transfers)
    read_as = form.meaning + skipped_titles(titles)
    if form.kind == "pairs":
        return assemble(path, transfers, read_as, pools_in_turn=grouped_by_pool(transfers))
    if form.owner == "pool":
        samples = sorted(dict.fromkeys(t.sample for t in transfers), key=natural_key)
        listed = [cells[0] for _, cells in body] if form.kind == "lists" else []
        return assemble(path, transfers, read_as, samples, pools_in_turn=True, with_empty=listed)
    pools = sorted(dict.fromkeys(t.pool for t in transfers), key=natural_key)
    return assemble(path, transfers, read_as, pools=pools)


def _warn_of_empty_rows(path: Path, body: list[Line], form: Form) -> None:
    """Where rows are known only by their place, an empty one may stand for an empty list."""
    gaps = [row + 1 for (row, _), (below, _) in pairwise(body) if below > row + 1]
    if gaps:
        warn(
            f"{path}, row {gaps[0]}: the empty row is not counted as a {form.owner}. "
            f"If it is one, start each row with its {form.owner}'s name."
        )


def _check_first_cells(path: Path, body: list[Line]) -> None:
    """In `k1 P1,P4` the first cell is more than a name."""
    words = [_MARKS_OR_SPACES.split(cells[0]) for _, cells in body[:GLANCE]]
    # A surname is no such part: `Lee, Ann` is one name.
    tails = [parts[-1] for parts in words if len(parts) > 1]
    joined = sum(has_digit(tail) or len(tail) == 1 for tail in tails) > len(words) / 2
    if joined and len(words) > 1 and mostly_distinct([parts[0] for parts in words]):
        number, cells = body[0]
        message = (
            f"'{cells[0]}' may be one name or several. "
            "Use one separator throughout, and names without spaces or commas."
        )
        raise row_error(path, number, message)


def _opened(body: list[Line]) -> list[Line]:
    """The rows with one name a cell. A list may be in one cell, as in P1<TAB>k1,k2,k3."""
    two_cells = all(len(cells) <= 2 for _, cells in body)
    in_one_cell = two_cells and mostly_distinct([cells[0] for _, cells in body])
    opened = []
    for number, cells in body:
        listed = [cell for cell in cells[1:] if cell]
        if in_one_cell and listed:
            listed = _names_in(listed[0])
        names = [cells[0], *listed]
        opened.append((number, [_plain(name) for name in names]))
    return opened


def _names_in(cell: str) -> list[str]:
    if _MARKS.search(cell):
        return [name.strip() for name in _MARKS.split(cell) if name.strip()]
    # Spaces split `k1 k2` and `A B`, but not `Pool 1` or `Ann Lee`.
    words = cell.split()
    if all(has_digit(word) or len(word) == 1 for word in words):
        return words
    return words if len(words) > 3 else [cell]


def _plain(name: str) -> str:
    """A data frame writes 4 as 4.0 in a column that has gaps, and numpy as 4.0e+00."""
    if _WITH_EXPONENT.fullmatch(name) and float(name).is_integer():
        return str(int(float(name)))
    whole = "." in name and _WHOLE_NUMBER.fullmatch(name)
    return whole[1] if whole else name


def _without_padding(path: Path, body: list[Line], form: Form | None) -> list[Line]:
    """A program that needs rows of one length fills the short ones with 0.

    Where names count from 0, that name also starts a list, or the rows are not in rising order.
    """
    width = max(len(cells) for _, cells in body)
    shortest = 2 if form and form.kind == "unnamed" else 3
    if width < shortest:
        return body
    stripped = []
    for number, cells in body:
        end = max((at for at, cell in enumerate(cells) if cell != "0"), default=0)
        stripped.append((number, cells[: end + 1]))
    padded = [number for number, cells in body if len(cells) > 1 and cells[-1] == "0"]
    # The first cell may be the row's own name, which says nothing about the list.
    lists = [cells if shortest == 2 else cells[1:] for _, cells in stripped]
    if not padded or any("0" in names for names in lists):
        return body

    is_repeated = any(len(cells) < width - 1 for _, cells in stripped)
    are_numbers = all(name.isdecimal() for names in lists for name in names)
    rise = all(names == sorted(names, key=natural_key) for names in lists)
    where = f"{path}, row {padded[0]}: the 0 that ends the row"
    are_even = all(len(cells) == width for _, cells in body)
    if are_even and (is_repeated or not are_numbers or (rise and len(padded) < len(body))):
        warn(f"{where} is taken as padding. If it is a name, move it to the front of its list.")
        return stripped
    warn(f"{where} is taken as a name. If it only pads short rows, leave those cells empty.")
    return body


def _are_pairs(body: list[Line]) -> bool:
    return all(len(cells) == 2 for _, cells in body)


def _only_likely_form(path: Path, body: list[Line]) -> Form:
    if all(len(cells) == 1 for _, cells in body):
        raise InputError(
            f"{path}: has one column. A table needs a column headed sample, and a column headed "
            f"pool. Or: {ask_for_form(form for form in FORMS if form.kind == 'unnamed')}"
        )
    kinds = _possible_kinds(body)
    possible = [form for form in _LIST_FORMS if form.kind in kinds]
    likely = [form for form in possible if _is_likely(body, form)]
    if len(likely) == 1:
        return likely[0]
    if likely:
        raise InputError(f"{path} can be read in more than one way. {ask_for_form(likely)}")
    raise InputError(
        f"{path}, from row {body[0][0]}: cannot tell the samples from the pools. Head two columns "
        f"sample and pool. Or: {ask_for_form(possible or _LIST_FORMS)}"
    )


def _possible_kinds(body: list[Line]) -> list[str]:
    firsts = [cells[0] for _, cells in body]
    first_is_name = _first_is_name(body)
    kinds = []
    if _are_pairs(body):
        kinds.append("pairs")
    # A name that is repeated by mistake must be refused, and not make the rows unnamed.
    elif first_is_name or len(set(firsts)) == len(firsts) or share_counting(firsts) > 0.6:
        kinds.append("lists")
    if not first_is_name and all(len(set(cells)) == len(cells) for _, cells in body):
        kinds.append("unnamed")
    return kinds


def _first_is_name(body: list[Line]) -> bool:
    """Whether the first cells are plainly of another kind than what follows them."""
    firsts = [cells[0] for _, cells in body]
    listed = Counter(name for _, cells in body for name in cells[1:])
    if not listed.keys().isdisjoint(firsts):
        return False
    if len(set(firsts)) == len(firsts) and min(listed.values()) > 1:
        return True
    first_patterns, listed_patterns = set(map(pattern, set(firsts))), set(map(pattern, listed))
    if first_patterns & listed_patterns or min(len(first_patterns), len(listed_patterns)) > 1:
        return False
    # An unnamed sample's R1,C1 are of two kinds as well, but there most Rs meet most Cs.
    met = {(cells[0], cells[1]) for _, cells in body if len(cells) > 1}
    seconds = {second for _, second in met}
    return mostly_distinct(firsts) or len(met) <= len(set(firsts)) * len(seconds) / 2


def _is_likely(body: list[Line], form: Form) -> bool:
    """A design has more samples than pools, and nothing that belongs to every row."""
    if form.kind == "unnamed":
        owners = set(numbered(len(body)))
        listed = Counter(name for _, cells in body for name in cells)
    else:
        owners = {cells[0] for _, cells in body}
        listed = Counter(name for _, cells in body for name in cells[1:])
    if min(listed.values()) >= len(owners):
        return False
    if form.kind == "unnamed" and max(listed.values()) >= len(owners):
        return False
    samples, pools = (owners, set(listed)) if form.owner == "sample" else (set(listed), owners)
    return len(samples) > len(pools) and not look_swapped(samples, pools)


def _transfers(path: Path, body: list[Line], form: Form) -> list[Transfer]:
    transfers = []
    row_of: dict[str, int] = {}
    for position, (number, cells) in enumerate(body, start=1):
        owner, *listed = [str(position), *cells] if form.kind == "unnamed" else cells
        if fault := _fault(form, owner, listed, row_of.get(owner)):
            raise row_error(path, number, f"read as {form.meaning}, {fault}")
        row_of[owner] = number
        for name in listed:
            sample, pool = (owner, name) if form.owner == "sample" else (name, owner)
            transfers.append(Transfer(sample, pool, number))
    return transfers


def _fault(form: Form, owner: str, listed: list[str], earlier_row: int | None) -> str:
    """What is wrong with a row, and the remedy."""
    other_form = "or name another form with --form (in a study, the key form)."
    if not owner or "" in listed:
        return "the first cell is empty. Fill it in, or remove the row."
    if not listed and form.name != "pool-lists":
        return f"'{owner}' has no {OTHER[form.owner]}. Give it one, remove the row, {other_form}"
    if form.kind == "pairs":
        return f"the row has more than two names. Keep two, {other_form}" if listed[1:] else ""
    if earlier_row:
        return f"'{owner}' is also on row {earlier_row}. Give each one row, {other_form}"
    for name in listed:
        if name.casefold() in FILLERS or _MARKS.search(name):
            return f"'{name}' is not one name. Give each name a cell, and leave spare cells empty."
    return ""
