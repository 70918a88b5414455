"""Readings laid out as the plate is: a line for each row of wells, and a cell for each well."""

from string import ascii_uppercase

from gridpool.errors import InputError, listing, warn
from gridpool.files.flags import control_named
from gridpool.files.source import Source, choose_sheet
from gridpool.files.tables import InputRow, InputTable
from gridpool.files.values import BinaryResult, is_reading, outcome
from gridpool.files.workbooks import Line

#: The rows and columns of the plates that are known without labels.
_SHAPES = ((8, 12), (16, 24))
_FEWEST_COLUMNS = 3


def labelled_grids(source: Source, header: str) -> InputTable | None:
    """The wells of each grid that has its columns numbered and its rows lettered."""
    found = {key: _grids(source, lines) for key, lines in source.readings.items()}
    found = {key: rows for key, rows in found.items() if rows}
    if not found:
        return None
    key = choose_sheet(list(found), source.path) if source.text is None else next(iter(found))
    _warn_of_stray_lines(source, source.readings[key], found[key])
    return InputTable(source.path, {"well": "well", "value": header}, found[key])


def _warn_of_stray_lines(source: Source, lines: list[Line], wells: list[InputRow]) -> None:
    """Name the lines that hold readings, and yet belong to no grid.

    Above the first grid a title may hold a number, so a line there must be full of them.
    """
    read = {row.number for row in wells}
    full = max(_FEWEST_COLUMNS, len(wells) / len(read) / 2)
    stray = []
    for at, (number, cells) in enumerate(lines):
        if number in read or starts_grid(lines, at):
            continue
        # A map of the plate may name a control POS or NEG.
        readings = [cell for cell in cells if _holds_a_reading(cell) and not control_named(cell)]
        has_doubt = BinaryResult.IN_DOUBT in map(outcome, readings)
        if has_doubt or len(readings) >= (1 if number > min(read) else full):
            stray.append(str(number))
    if stray:
        warn(
            f"{source.path}: skipped row {listing(stray)}, which is in no grid of readings. "
            "A grid's rows are lettered from A, with none left out."
        )


def _holds_a_reading(cell: str) -> bool:
    """A formula that failed stands for one."""
    return bool(cell) and (is_reading(cell) or cell.startswith("#"))


def bare_grid(source: Source, header: str) -> InputTable | None:
    """The wells of a file that ends in a whole plate's readings, with no labels."""
    splits = [source.only_sheet()] if source.text is None else source.readings.values()
    for lines in splits:
        body = [line for line in lines if all(map(is_reading, line[1]))]
        for height, width in _SHAPES:
            if len(body) != height or body[-1][0] - body[0][0] != height - 1:
                continue
            if all(len(cells) >= width and not any(cells[width:]) for _, cells in body):
                rows = [
                    InputRow(number, {"well": f"{letter}{column + 1}", "value": cells[column]})
                    for letter, (number, cells) in zip(ascii_uppercase, body, strict=False)
                    for column in range(width)
                ]
                return InputTable(source.path, {"well": "well", "value": header}, rows)
    return None


def starts_grid(lines: list[Line], at: int) -> bool:
    return bool(_numbered_columns(lines, at))


def _numbered_columns(lines: list[Line], at: int) -> range:
    """Where the line counts 1, 2, 3 and so on, above a line that starts with A."""
    if at + 1 >= len(lines):
        return range(0)
    below = lines[at + 1][1]
    letter = next(index for index, cell in enumerate(below) if cell)
    if below[letter].upper() != "A":
        return range(0)
    numbers = [cell.lstrip("0") for cell in lines[at][1][letter + 1 :] if cell]
    if len(numbers) < _FEWEST_COLUMNS or numbers != [str(i + 1) for i in range(len(numbers))]:
        return range(0)
    return range(letter + 1, letter + 1 + len(numbers))


def _grids(source: Source, lines: list[Line]) -> list[InputRow]:
    """A grid of names, such as a map of the plate, is passed over."""
    wells: list[InputRow] = []
    count, end = 0, 0
    for at in range(len(lines)):
        if not (columns := _numbered_columns(lines, at)):
            continue
        titles = [cells for _, cells in lines[end:at][-1:]] + [lines[at][1][: columns.start]]
        title = " ".join(cell for cells in titles for cell in cells if cell)
        rows = _wells(source, lines[at + 1 :], columns)
        end = at + 1 + len(rows) // len(columns)
        filled = [row["value"] for row in rows if row["value"]]
        if sum(map(_holds_a_reading, filled)) >= len(filled) / 2:
            count += 1
            wells += [row.having(table=f"table {count}", title=title) for row in rows]
    return wells


def _wells(source: Source, lines: list[Line], columns: range) -> list[InputRow]:
    rows = []
    for letter, (number, cells) in zip(ascii_uppercase, lines, strict=False):
        cells = cells + [""] * (columns.stop - len(cells))
        if cells[columns.start - 1].upper() != letter:
            break
        # Some plate readers end each line with a word.
        if any(cell and is_reading(cell) for cell in cells[columns.stop :]):
            raise InputError(
                f"{source.path}, row {number}: more readings than the plate has columns. If "
                "numbers have decimal commas, save the file with semicolons or tabs."
            )
        for column, at in enumerate(columns, start=1):
            rows.append(InputRow(number, {"well": f"{letter}{column}", "value": cells[at]}))
    return rows
