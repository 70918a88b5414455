"""The titles and the header of a design file of lists or pairs, as told apart from its data."""

import re
from typing import NamedTuple

from gridpool.files.designs.cells import GLANCE, DesignCells
from gridpool.files.designs.forms import FORMS, OTHER, Form, ask_for_form, row_error
from gridpool.files.designs.names import has_digit, mostly_distinct, pattern, role_of_header
from gridpool.files.workbooks import Line

_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{2,4}$")


class Parts(NamedTuple):
    """The lines of a file of lists or pairs, divided into its titles and its data."""

    titles: list[Line]
    body: list[Line]
    #: The forms that the header allows; empty if there is no header.
    headed_as: list[Form]


def split_off_titles(file: DesignCells, form_given: bool) -> Parts:
    lower_half = file.lines[len(file.lines) // 2 :]
    usual = _patterns(lower_half[:GLANCE] + lower_half[-GLANCE:])
    widths = {len(cells) for _, cells in lower_half}
    titles: list[Line] = []
    for at, (number, cells) in enumerate(file.lines):
        wordy = any(" " in cell or not has_digit(cell) for cell in cells if cell)
        foreign = usual.isdisjoint(map(pattern, cells))
        headed_as = _headed_as(cells) if foreign or role_of_header(cells[0]) else []
        if headed_as:
            return Parts(titles, file.lines[at + 1 :], headed_as)
        if len(cells) > 1 and not file.spaced and any(map(role_of_header, cells)):
            if len(cells) in widths and not (form_given and len(cells) == 2):
                message = (
                    "this header is not understood. A table needs a column headed sample, and a "
                    "column headed pool. Lists need only those, as in pool,samples."
                )
                raise row_error(file.path, number, message)
        elif not (foreign and (wordy or _DATE.match(cells[0]))):
            break
        elif len(cells) > 1 and len(cells) in widths and not (form_given or file.spaced):
            message = "this looks like a header. Head the columns sample and pool. Or: "
            forms = [form for form in FORMS if form.kind != "matrix"]
            raise row_error(file.path, number, message + ask_for_form(forms))
        titles.append((number, cells))
    body = file.lines[len(titles) :]
    if len(body) > 2:
        _check_belongs(file, body[0], body[1:], form_given)
        _check_belongs(file, body[-1], body[:-1], form_given)
    return Parts(titles, body, [])


def _patterns(lines: list[Line]) -> set[str]:
    return {pattern(cell) for cell in {cell for _, cells in lines for cell in cells if cell}}


def _headed_as(cells: list[str]) -> list[Form]:
    """The forms that fit a header such as pool,samples or name,pool 1,pool 2."""
    first, *others = (role_of_header(cell.rstrip("0123456789")) for cell in cells)
    listed = others[0] if len(set(others)) == 1 else None
    if listed is None:
        return []
    kinds = ("unnamed",) if first == listed else ("pairs", "lists")
    return [form for form in FORMS if form.kind in kinds and form.owner == OTHER[listed]]


def _check_belongs(file: DesignCells, line: Line, others: list[Line], form_given: bool) -> None:
    """Refuse a first or last row such as `Run 3`, which has a word that no other row has."""
    number, cells = line
    alone = len(cells) == 1 and all(len(other) > 1 and cells[0] not in other for _, other in others)
    # Among named lists, it is a pool with no sample if it is named like the other rows.
    if (
        alone
        and not cells[0].isdecimal()
        and {pattern(other[0]) for _, other in others} == {pattern(cells[0])}
    ):
        return
    if alone and not form_given:
        message = f"'{cells[0]}' stands alone. If it is a title or a note, remove it. If not: "
        forms = [form for form in FORMS if form.kind == "unnamed"]
        raise row_error(file.path, number, message + ask_for_form(forms))
    words = [cell for cell in cells if cell and not has_digit(cell)]
    usual = _patterns(others) if words else set()
    strange = [word for word in words if pattern(word) not in usual]
    if not strange:
        return
    usual_width = any(len(other) == len(cells) for _, other in others)
    is_name = strange == cells[:1] and mostly_distinct([other[0] for _, other in others])
    if not (usual_width and (is_name or (form_given and usual != {"#"}))):
        message = (
            f"'{strange[0]}' is unlike the names in the other rows. If the row is a title or a "
            "note, remove it. If not, name it like the others."
        )
        raise row_error(file.path, number, message)
